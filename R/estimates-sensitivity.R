#' How estimates move with the selection bias
#'
#' When the outcome is in a non-probability sample alone, nothing in the data shows whether joining
#' depends on the outcome itself. This gives the estimates under each of several biases, without
#' fitting again. To carry a doubt into the intervals, use `sae_prior(selection_bias = )`.
#'
#' @param fit A fit whose outcome is in `nonprob` alone.
#' @param bias Numbers: how far the weighted sample's outcome lies above the population's, at the
#'   same covariates, in residual standard deviations. Each replaces the fit's own prior.
#' @param by,... Arguments of [estimates()]. For `plot()`, `...` is not used.
#' @param x A result of `sensitivity()`.
#' @return The table of [estimates()] for each `bias`, with that column first. `plot()` gives a
#'   ggplot, with a panel for each of the first 12 domains.
#' @examples
#' fit <- sae_unit(bmi ~ age + sex, data = NULL, area = ~county, nonprob = county_panel,
#'                 population = county_population)
#' sensitivity(fit)
#' plot(sensitivity(fit, by = ~region))
#' @export
sensitivity <- function(fit, bias = seq(-0.3, 0.3, by = 0.1), by = ~1, ...) {
  fit <- check_fit(fit)
  if (!fit$sample$opt_in) {
    stop_saefuse(
      "argument", "`fit` has its outcome in a probability sample, so it assumes no such thing.",
      remedy = "To allow for a biased survey, see `benchmark()`."
    )
  }
  if (lacks_direction(fit$request)) {
    stop_saefuse(
      "argument", "A multinomial outcome has no higher or lower for a bias to point to.",
      remedy = "Fit one category as a binary outcome, or give `sae_prior(selection_bias = )` an sd."
    )
  }
  if (is_benchmarked(fit)) {
    stop_saefuse("argument", "A benchmark fixes the level. Use the fit before `benchmark()`.")
  }
  if (!is.numeric(bias) || length(bias) == 0 || !all(is.finite(bias))) {
    stop_argument("bias", "finite numbers", bias)
  }
  options <- list(by = by, ...)
  one <- function(value) {
    fit$adjustments$selection$prior <- c(value, 0)
    fit$adjustments$selection$bias[] <- value
    cbind(bias = value, do.call(estimates, c(list(with_area_draws(fit)), options)))
  }
  bias <- zapsmall(unique(bias))
  tables <- c(list(one(bias[1])), suppressMessages(lapply(bias[-1], one)))
  several <- any(c("statistic", "category", "prob", "threshold") %in% names(tables[[1]])) &&
    anyDuplicated(tables[[1]]$area)
  structure(
    do.call(rbind, tables), class = c("saefuse_sensitivity", "data.frame"),
    label = if (!several) indicator_label(fit, chosen_statistic(fit, options))
  )
}
