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
  problem <- fit$posterior$details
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
  own <- area_labels(fit)[match(set, problem$area_set)]
  table <- data.frame(
    area = if (fit$request$method == "homogeneous") "all" else own, outcome = outcome, bin = bin,
    probability = problem$unit *
      ifelse(outcome == 1, bins$positive$probability[row], bins$negative$probability[row]),
    summary_columns(lapply(values, `*`, ifelse(is_mean, problem$unit, 1)))
  )
  means <- table[setdiff(names(table), c("bin", "probability"))]
  list(theta = take_rows(table, which(!is_mean)), a = take_rows(means, which(is_mean)))
}
