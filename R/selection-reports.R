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
selection_check <- function(formula, data, area, weights = NULL, bins = 5) {
  check_required()
  check_count(bins, "bins", most = 100)
  inputs <- read_selection_inputs(formula, data, area, weights, NULL)
  sample <- inputs$data
  if (length(sample$table$weight_name) == 0) {
    stop_saefuse("argument", "The check needs unit records with `weights`, or a survey design.")
  }
  count <- length(inputs$labels)
  probability <- 1 / sample$weight
  sums <- group_sums(
    cbind(1, sample$y, sample$weight, probability * (1 - sample$y), probability * sample$y),
    sample$area,
    count
  )
  n <- sums[, 1]
  share <- sums[, 2] / n
  members <- split(seq_along(probability), factor(sample$area, seq_len(count)))
  areas <- data.frame(
    area = inputs$labels,
    n = n,
    positives = sums[, 2],
    proportion = share,
    cv = sqrt((1 - share) / (n * share)),
    fraction = n / sums[, 3],
    mean_0 = sums[, 4] / (n - sums[, 2]),
    mean_1 = sums[, 5] / sums[, 2],
    p_value = vapply(
      unname(members), function(rows) independence_test(sample$y[rows], probability[rows], bins), 1
    )
  )
  areas[-1] <- lapply(areas[-1], function(x) replace(x, !is.finite(x), NA))
  varies <- length(probability) > 2 &&
    stats::sd(sample$y) > 0 &&
    stats::sd(probability) > 1e-9 * mean(probability)
  test <- if (varies) {
    stats::cor.test(sample$y, probability / mean(probability))
  } else {
    list(estimate = NA_real_, p.value = NA_real_)
  }
  structure(
    list(areas = areas, correlation = unname(test$estimate), p_value = test$p.value),
    class = "saefuse_selection_check"
  )
}

independence_test <- function(y, probability, bins) {
  if (length(unique(y)) < 2) {
    return(NA_real_)
  }
  counts <- table(y, cut_probabilities(probability, bins)$bin)
  if (ncol(counts) < 2) {
    return(NA_real_)
  }
  approximate <- suppressWarnings(stats::chisq.test(counts, correct = FALSE))
  if (min(approximate$expected) >= 5) {
    return(approximate$p.value)
  }
  # The exact test gives up on tables too large for its workspace.
  min(1, tryCatch(stats::fisher.test(counts)$p.value, error = function(error) approximate$p.value))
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
  problem <- check_fit(fit, "selection")$details$problem
  if (is.null(problem[["bins"]])) {
    stop_saefuse("argument", "The ignorable model has no selection parameters.")
  }
  values <- engine(
    "selection", c(problem, list(summary = summary_request(level, interval))), fit$control
  )
  sizes <- rep(tabulate(problem$bin_pair), each = 2)
  pair <- rep((seq_along(sizes) + 1) %/% 2, sizes + 1)
  bin <- sequence(sizes + 1)
  is_mean <- bin > rep(sizes, sizes + 1)
  values[is_mean, ] <- values[is_mean, ] * problem$unit
  outcome <- rep(rep_len(0:1, length(sizes)), sizes + 1)
  row <- replace(match(pair, problem$bin_pair) + bin - 1, is_mean, NA)
  table <- data.frame(
    area = if (fit$method == "homogeneous") {
      "all"
    } else {
      fit$areas$area[match(pair, problem$area_pair)]
    },
    outcome = outcome,
    bin = bin,
    probability = problem$unit * problem$bins[cbind(row, 1 + 3 * outcome)],
    summary_columns(values)
  )
  list(theta = take_rows(table, which(!is_mean)), a = take_rows(table[-(3:4)], which(is_mean)))
}
