# What keeps a back-transformed fit on the scale of its own sample.

# The logarithm of the factor by which a fitted value may pass the sample's largest, before the
# regression's rise is damped.
fitted_beyond <- 0.25
# The draws that show the mean of the sample's rows.
calibration_draws <- 400

# finish_fit(), after any calibration. Both read the same errors from the residuals.
finish_calibrated <- function(fit) {
  regression <- inherits(fit$posterior, "saefuse_regression") && !is_published(fit)
  if (!is_simulated_mean(fit) || !regression) {
    return(finish_fit(fit))
  }
  mean <- new_statistic("mean")
  mean$simulation <- new_simulation(fit, list(mean))
  fit <- with_calibration(fit, mean$simulation$errors)
  finish_fit(fit, predict_domains(fit, every_area(fit), mean))
}

# The fit with its limits, and the `calibration` by which its prediction for the sample's own rows
# agrees with their weighted mean.
with_calibration <- function(fit, errors) {
  model <- without_exposure(census_model(fit))
  sample <- model$sample
  rows <- sample_rows(model, weight = sample$weight)
  if (!fit$prediction$conditional) {
    rows$x <- take(group_means(rows$x, NULL, rows$weight, rows$area, area_count(fit))$x, rows$area)
  }
  effects <- model$posterior$effects
  fitted <- (fixed_means(effects, rows) + colMeans(effects$area)[rows$area])[amount_rows(fit)]
  highest <- max(sample$modelled[amount_rows(fit)])
  fit$blueprint$finish[c("fitted", "knee")] <- list(
    beyond(min(max(fitted), highest), fitted_beyond, fit$blueprint$box_cox),
    beyond(highest, straight_beyond, fit$blueprint$box_cox)
  )
  model$blueprint <- fit$blueprint
  everyone <- rep(1L, length(sample$y))
  request <- c(census_parts(model, errors), list(
    population = c(engine_rows(rows), list(domain = everyone, finite = numeric(area_count(fit)))),
    observed = list(), domains = 1,
    draws = evenly_spaced(draw_count(fit$control), calibration_draws)
  ))
  direct <- direct_means(sample, sample$y, everyone, 1)
  request[c("direct", "variance")] <- list(direct$estimate, direct$variance)
  fit$blueprint$finish$calibration <- engine("census_calibration", request, fit$control)
  fit
}

# The value on the model's scale whose outcome is about exp(`logarithm`) times that of `value`.
beyond <- function(value, logarithm, box_cox) {
  if (is.null(box_cox)) Inf else value + logarithm * max(1 + box_cox$power * value, 0)
}
