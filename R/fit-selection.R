# How sae_selection() predicts. Its draws are independent and come from the seed, so a prediction
# makes them again.

# `observed` marks the areas whose sampled units are part of these populations.
run_selection <- function(problem, sample, sizes, observed, control) {
  weight <- observed_weights(sample, sizes, isTRUE(problem[["weighted"]]))
  observed <- rep_len(observed, length(sizes))[sample$area]
  y <- outcome_columns(sample, length(problem[["order"]]))
  problem$known <- known_part(y, weight * observed, sample$area, sizes)
  extend <- function(x) rbind(as.matrix(x), matrix(0, length(sizes) - NROW(x), NCOL(x)))
  problem[c("positives", "sizes")] <- lapply(problem[c("positives", "sizes")], extend)
  sets <- problem[["area_set"]]
  problem$area_set <- c(sets, rep(.Machine$integer.max, length(sizes) - length(sets)))
  engine("selection", c(problem, list(population = sizes)), control)
}

#' @export
predict_domains.saefuse_bins <- function(fit, domains, statistic, summary = NULL) {
  problem <- fit$posterior$details
  run_selection(problem, fit$sample, domains$size, fit$prediction$observed, fit$control)$draws
}

#' @export
set_target.saefuse_bins <- function(fit) fit

#' @export
with_new_areas.saefuse_bins <- function(fit) fit
