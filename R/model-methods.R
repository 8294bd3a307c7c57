# What differs between the models. Shared code calls these generics and never asks which model a
# fit has. The methods here suit a regression on units; each model's own are in its files.

# The model's `title`, its `options` and what its `data` hold, as the printout gives them.
describe_model <- function(fit) UseMethod("describe_model")

#' @export
describe_model.saefuse_fit <- function(fit) {
  list(
    options = c(fit$method, sub("_", " ", fit$family)),
    data = count_of(sum(fit$areas$n), "sampled unit"),
    population = describe_population(fit$population),
    label = fit$method
  )
}

# The method in a reader's words, for legends and report(): its short `name`, its `samples` unless
# the survey is alone, the sentences of its `text`, and what it `assumes`.
describe_method <- function(fit) UseMethod("describe_method")

#' @export
describe_method.saefuse_fit <- function(fit) {
  list(name = gsub("_", " ", fit$method), text = paste0("The model is ", fit$model, "."))
}

# Sets `target`, the rows that predictions average over, for the fit's `population`.
set_target <- function(fit) UseMethod("set_target")

# The draws of a statistic in each domain, or their summaries if `summary` asks.
predict_domains <- function(fit, domains, statistic, summary = NULL) UseMethod("predict_domains")

# Adds effects for areas that the fit did not have.
add_area_effects <- function(fit, count) UseMethod("add_area_effects")

#' @export
add_area_effects.saefuse_fit <- function(fit, count) {
  check_draws_size(nrow(fit$areas), fit$control)
  fit$effects$area <- cbind(
    fit$effects$area, new_area_effects(fit, ncol(fit$effects$area) + seq_len(count))
  )
  fit
}

# The domains of `by` formulas whose columns vary inside areas.
finer_domains <- function(fit, by) UseMethod("finer_domains")

#' @export
finer_domains.saefuse_fit <- function(fit, by) {
  stop_by(fit, by, names(fit$attributes))
}

# Whether the model gives each area's distribution, and so its percentiles.
has_distribution <- function(fit) UseMethod("has_distribution")

#' @export
has_distribution.saefuse_fit <- function(fit) FALSE

# The sample size `n` and the direct `estimate` and `variance` of a statistic in each domain.
domain_direct <- function(fit, domains, statistic) UseMethod("domain_direct")

#' @export
domain_direct.saefuse_fit <- function(fit, domains, statistic) {
  direct <- if (domains$kind == "areas" && is_additive(statistic)) {
    direct_from_areas(fit, domains, statistic)
  } else {
    direct_from_units(fit, domains, statistic)
  }
  if (statistic$name == "total" && fit$population$source == "weights") {
    direct[c("estimate", "variance")] <- estimated_totals(fit$sample, domains)
  }
  direct
}

# Draws of the discount in each of `areas`, which have a non-probability sample of `size`. `tag`
# follows the names of that sample's parameters.
discount_draws <- function(fit, areas, size, tag) UseMethod("discount_draws")

# The calibrated method's: a non-probability mean's sampling variance over that plus its bias's.
#' @export
discount_draws.saefuse_fit <- function(fit, areas, size, tag) {
  if (fit$family == "binomial") {
    size <- size * colMeans(fit$draws * (1 - fit$draws))[areas]
  }
  ratio <- parameter_or(fit, paste0("sd_bias", tag), 0) /
    parameter_or(fit, paste0("sigma_nonprob", tag), 1)
  1 / (1 + outer(ratio^2, size))
}

# Residuals in standard deviations.
standard_residuals <- function(fit) UseMethod("standard_residuals")

#' @export
standard_residuals.saefuse_fit <- function(fit) {
  mean <- fitted_means(fit)
  square <- mean(fit$effects$dispersion^2)
  variance <- switch(
    fit$family,
    gaussian = square,
    binomial = mean * (1 - mean),
    poisson = mean,
    gamma = square * mean^2,
    mean + square * mean^2
  )
  (fit$sample$modelled - mean) / sqrt(variance / fit$sample$precision)
}

# Each observation's fitted mean on the model's scale.
fitted_means <- function(fit) UseMethod("fitted_means")

#' @export
fitted_means.saefuse_fit <- function(fit) {
  request <- list(quantity = "mean", summary = summary_request(0.5, "equal"))
  engine("pointwise", c(observation_model(fit), request), fit$control)$estimate
}

# The coefficients' `mean` and `covariance`.
coefficient_moments <- function(fit) UseMethod("coefficient_moments")

#' @export
coefficient_moments.saefuse_fit <- function(fit) {
  draws <- parameter_matrix(fit)[, seq_len(fit$coefficient_count), drop = FALSE]
  list(mean = colMeans(draws), covariance = stats::cov(draws))
}

# Each parameter's estimate and interval.
parameter_table <- function(fit, level) UseMethod("parameter_table")

#' @export
parameter_table.saefuse_fit <- function(fit, level) {
  values <- summarise_draws(parameter_matrix(fit), fit$control, summary_request(level, "hdi"))
  data.frame(
    fit$diagnostics["parameter"], values[c("estimate", "sd", "lower", "upper")],
    fit$diagnostics[c("rhat", "ess_bulk")]
  )
}
