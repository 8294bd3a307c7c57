#' The selection model's bin shares and mean probabilities
#'
#' Summarises the distribution of selection probabilities in the population, for
#' negatives and positives or for each category, as in Tables 4.4 to 4.7 of Choi, Nandram and Kim
#' (2021).
#'
#' @param fit A nonignorable fit from [sae_selection()].
#' @inheritParams estimates
#' @return A list of two data frames, with rows for each area (or `"all"` for the
#'   homogeneous model) and outcome. `theta` has the population's share in each
#'   bin, with the `probability` that stands for the bin, and `a` the mean selection probability.
#' @inherit sae_selection references
#' @examples
#' fit <- sae_selection(obese ~ 1, county_survey, ~county, ~weight, method = "homogeneous")
#' selection_summary(fit)
#' @export
selection_summary <- function(fit, level = 0.95, interval = "hdi") {
  fit <- check_fit(fit, "selection")
  problem <- fit$posterior$details
  bins <- problem[["bins"]]
  if (is.null(bins)) {
    stop_saefuse("argument", "The ignorable model has no selection parameters.")
  }
  values <- engine(
    "selection", c(problem, list(summary = summary_request(level, interval))), fit$control
  )
  # For each set and outcome, the engine lists the bins and then their mean.
  outcomes <- bins[names(bins) != "set"]
  sizes <- rep(tabulate(bins$set), each = length(outcomes))
  set <- rep((seq_along(sizes) - 1) %/% length(outcomes) + 1, sizes + 1)
  bin <- sequence(sizes + 1)
  is_mean <- bin > rep(sizes, sizes + 1)
  outcome <- rep(rep_len(seq_along(outcomes), length(sizes)), sizes + 1)
  names <- if (has_categories(fit)) fit$request$outcome$levels[rev(problem$order)] else 0:1
  probability <- do.call(cbind, pluck_each(outcomes, "probability"))
  row <- match(set, bins$set) + bin - 1
  own <- area_labels(fit)[match(set, problem$area_set)]
  table <- data.frame(
    area = if (fit$request$method == "homogeneous") "all" else own, outcome = names[outcome],
    bin = bin, probability = problem$unit * probability[cbind(ifelse(is_mean, 1, row), outcome)],
    summary_columns(lapply(values, `*`, ifelse(is_mean, problem$unit, 1)))
  )
  means <- table[setdiff(names(table), c("bin", "probability"))]
  list(theta = take_rows(table, which(!is_mean)), a = take_rows(means, which(is_mean)))
}
