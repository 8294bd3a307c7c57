# The model of a register's counts. Its estimates are the underlying rates, so no area is exact.

# The `posterior` and the `specification`, for what read_area_counts() has `given`.
count_posterior <- function(given, family, prior, control) {
  inputs <- given$inputs
  counted <- which(!is.na(given$count))
  model <- list(
    inputs = inputs, method = "fay_herriot", prior = with_default_priors(prior, family, TRUE),
    formulas = list(model = inputs$basis),
    prob = list(y = given$count, variance = rep(1, inputs$count)),
    correlation = error_correlation(new_sample(counted), inputs$grid, inputs$lags)
  )
  if (family == "negative_binomial" && !has_periods(inputs$periods)) {
    note(
      "The rates leave out the counts' extra variation, which one count for each area can hardly ",
      "tell from the areas' own effects. For each area's own rate, use `family = poisson()`."
    )
  }
  specification <- area_specification(model)
  rates <- cbind(specification$z, "(offset)" = 0)
  specification$z <- rates
  specification$z[counted, "(offset)"] <- log(given$exposure[counted])
  specification$samples$data$x <- take(specification$z, counted)
  specification[c("family", "known")] <- list(family, FALSE)
  # The overall rate, which the mean of the offsets would miss if exposures differ widely.
  rate <- (sum(given$count[counted]) + 0.5) / sum(given$exposure[counted])
  specification$scale <- list(centre = log(rate), unit = 1)
  fitted <- sample_posterior(specification, control, c("counts", "direct"))
  spread <- if (family == "poisson") 0 else mean(1 / fitted$posterior$parameters[, "size"])
  fitted$posterior$details <- list(
    z = rates, exact = integer(), unmeasured = integer(), departures = area_departures(),
    smoothed_se = sqrt(unit_variance("negative_binomial", given$count, spread)) / given$exposure
  )
  c(fitted, list(specification = specification))
}
