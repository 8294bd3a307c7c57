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
#' @inherit sae_selection references
#' @examples
#' selection_check(obese ~ 1, county_survey, area = ~county, weights = ~weight)
#' @export
selection_check <- function(formula, data, area, weights = NULL, bins = 5, ..., subset = NULL) {
  check_required()
  check_no_dots(...)
  check_count(bins, "bins", most = 100)
  inputs <- read_selection_inputs(formula, data, area, weights, rlang::enquo(subset))
  sample <- inputs$data
  if (length(sample$table$weight_name) == 0) {
    stop_saefuse("argument", "The check needs `weights`, or a survey design.")
  }
  count <- inputs$count
  trials <- sample$trials
  probability <- trials / sample$weight
  total <- function(x) group_sums(trials * x, sample$area, count)
  n <- total(1)
  positives <- total(sample$y)
  cut <- selection_bins(sample, count, bins)
  counts <- round(rbind(cut$bins$negative$count, cut$bins$positive$count))
  p_values <- engine("independence", list(counts = counts, table = cut$bins$set))
  areas <- data.frame(
    area = key_labels(inputs$keys),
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
