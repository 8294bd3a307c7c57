# How sae_selection() predicts. Its draws are independent and come from the seed, so a prediction
# makes them again.

# `observed` marks the areas whose sampled units are part of these populations.
run_selection <- function(problem, sample, sizes, observed, control) {
  weight <- observed_weights(sample, sizes, isTRUE(problem[["weighted"]]))
  observed <- rep_len(observed, length(sizes))[sample$area]
  problem$known <- known_part(sample$y, weight * observed, sample$area, sizes)
  extend <- function(values, fill) c(values, rep(fill, length(sizes) - length(values)))
  problem[c("positives", "sizes")] <- lapply(problem[c("positives", "sizes")], extend, 0)
  problem$area_set <- extend(problem[["area_set"]], .Machine$integer.max)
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
