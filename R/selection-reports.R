#' Is selection related to the outcome?
#'
#' Compares the selection probabilities (one over the weights) of positives and
#' negatives, as in Table 4.1 of Choi, Nandram and Kim (2021). Each area's test is
#' of independence between the outcome and the probability's bin: chi-squared, or
#' Fisher's exact test when an expected count is under 5. The tests treat units as independent.
#'
#' @inheritParams sae_selection
#' @param formula A formula: `y ~ 1`, with a binary outcome.
#' @return A list of class `saefuse_selection_check`. `areas` is a data frame with
#'   each area's `n`, `positives`, `proportion`, its `cv`, the sampling `fraction`,
#'   the mean probabilities of negatives and positives (`mean_0`, `mean_1`) and
#'   `p_value`. `correlation` is the biserial correlation of outcome and probability
#'   over all areas, and `p_value` tests that it is zero.
#' @examples
#' selection_check(obese ~ 1, county_survey, area = ~county, weights = ~weight)
#' @export
selection_check <- function(formula, data, area, weights = NULL, bins = 5, ..., subset = NULL) {
  check_required()
  check_no_dots(...)
  check_count(bins, "bins", most = 100)
  inputs <- read_selection_inputs(
    formula, data, area, weights, subset = subset_formula(rlang::enquo(subset))
  )
  sample <- inputs$data
  if (length(sample$table$weight_name) == 0) {
    stop_saefuse("argument", "The check needs `weights`, or a survey design.")
  }
  count <- length(inputs$labels)
  trials <- sample[["trials"]] %||% rep(1, length(sample$y))
  probability <- trials / sample$weight
  total <- function(x) group_sums(trials * x, sample$area, count)
  n <- total(1)
  positives <- total(sample$y)
  cut <- selection_bins(sample, count, bins)
  counts <- round(rbind(cut$bins$negative$count, cut$bins$positive$count))
  p_values <- engine("independence", list(counts = counts, table = cut$bins$set))
  areas <- data.frame(
    area = inputs$labels,
    n = n,
    positives = positives,
    proportion = positives / n,
    cv = sqrt((1 - positives / n) / positives),
    fraction = n / total(1 / probability),
    mean_0 = total(probability * (1 - sample$y)) / (n - positives),
    mean_1 = total(probability * sample$y) / positives,
    p_value = p_values[cut$area_set]
  )
  areas[-1] <- lapply(areas[-1], function(x) replace(x, !is.finite(x), NA))
  test <- engine("biserial", list(y = sample$y, x = probability, trials = trials))
  structure(c(list(areas = areas), lapply(test, nan_to_na)), class = "saefuse_selection_check")
}

#' @export
print.saefuse_selection_check <- function(x, ...) {
  tested <- !is.na(x$areas$p_value)
  cat(
    "Biserial correlation of outcome and selection probability: ", signif(x$correlation, 2),
    " (p-value ", format.pval(x$p_value, 2), ")\n", "Areas with a p-value under 0.05: ",
    sum(x$areas$p_value[tested] < 0.05), " of ", sum(tested), " tested; chance alone gives about ",
    signif(0.05 * sum(tested), 2), "\n\n", sep = ""
  )
  print_head(x$areas, 20, "`$areas`")
  invisible(x)
}

#' The selection model's bin shares and mean probabilities
#'
#' Summarises the distribution of selection probabilities in the population, for
#' negatives and positives, as in Tables 4.4 to 4.7 of Choi, Nandram and Kim (2021).
#'
#' @param fit A nonignorable fit from [sae_selection()].
#' @inheritParams estimates
#' @return A list of two data frames, with rows for each area (or `"all"` for the
#'   homogeneous model) and outcome. `theta` has the population's share in each
#'   bin, with the `probability` that stands for the bin, and `a` the mean selection probability.
#' @examples
#' fit <- sae_selection(obese ~ 1, county_survey, ~county, ~weight, method = "homogeneous")
#' selection_summary(fit)
#' @export
selection_summary <- function(fit, level = 0.95, interval = "hdi") {
  fit <- check_fit(fit, "selection")
  problem <- fit$problem
  bins <- problem[["bins"]]
  if (is.null(bins)) {
    stop_saefuse("argument", "The ignorable model has no selection parameters.")
  }
  values <- engine(
    "selection", c(problem, list(summary = summary_request(level, interval))), fit$control
  )
  # For each set and outcome, the engine lists the bins and then their mean.
  sizes <- rep(tabulate(bins$set), each = 2)
  set <- rep((seq_along(sizes) + 1) %/% 2, sizes + 1)
  bin <- sequence(sizes + 1)
  is_mean <- bin > rep(sizes, sizes + 1)
  outcome <- rep(rep_len(0:1, length(sizes)), sizes + 1)
  row <- match(set, bins$set) + bin - 1
  table <- data.frame(
    area = if (fit$method == "homogeneous") "all" else fit$areas$area[match(set, problem$area_set)],
    outcome = outcome, bin = bin,
    probability = problem$unit *
      ifelse(outcome == 1, bins$positive$probability[row], bins$negative$probability[row]),
    summary_columns(lapply(values, `*`, ifelse(is_mean, problem$unit, 1)))
  )
  means <- table[setdiff(names(table), c("bin", "probability"))]
  list(theta = take_rows(table, which(!is_mean)), a = take_rows(means, which(is_mean)))
}
