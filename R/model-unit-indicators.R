# Percentiles, poverty measures and log-scale means for sae_unit().

indicator_draws <- function(fit, domains, statistic, summary = NULL) {
  published <- fit$method != "calibrated"
  if (published && statistic$name == "quantile") {
    return(published_quantiles(fit, domains, statistic$value, summary))
  }
  errors <- if (published) engine("errors", list()) else empirical_errors(fit)
  # Errors around fitted values need the covariates' spread, which errors around a mean include.
  around_fit <- published || fit$conditional
  rows <- domain_rows(if (around_fit) spread_target(fit) else fit$target, domains)
  # Errors around an area's mean take every unit at that mean.
  at_mean <- if (!around_fit) fit$target$x[match(fit$sample$area, fit$target$area), , drop = FALSE]
  observed <- observed_units(fit, domains, sample_target(fit, at_mean %||% fit$sample$x))
  request <- list(
    observed = c(observed$rows, list(y = fit$sample$modelled[observed$rows$row])),
    known = observed$known, effects = fit$effects, rows = engine_rows(rows), domain = rows$domain,
    errors = errors, sizes = domains$size, logarithmic = fit$transform == "log",
    statistic = statistic$name, value = statistic$value, summary = summary
  )
  engine("indicators", request, fit$control)
}

# Nandram and Rao's section 3.3: the mean of the units' conditional quantiles.
published_quantiles <- function(fit, domains, prob, summary) {
  means <- domain_means(fit, domain_rows(fit$target, domains), rep(Inf, length(domains$labels)))
  draws <- back_transform(means + fit$effects$dispersion * stats::qnorm(prob), fit$transform)
  if (is.null(summary)) draws else summarise_draws(draws, fit$control, summary)
}

# The errors' shape and each area's scale. They are `conditional` on the covariates if the
# population is known unit by unit or cell by cell, and otherwise around the area's mean.
empirical_errors <- function(fit) {
  sample <- fit$sample
  y <- sample$modelled
  location <- colMeans(fit$effects$area)
  nonprob <- fit[["nonprob"]]
  if (fit$conditional) {
    y <- y - fixed_means(fit$effects, sample)
    nonprob$squares <- nonprob$residual_squares %||% nonprob$squares
  } else {
    fitted <- function(rows) {
      group_means(NULL, fixed_means(fit$effects, rows), rows$weight, rows$area, length(location))
    }
    own <- fitted(fit$target)
    location <- location + ifelse(own$weight > 0, own$y, fitted(sample)$y)
  }
  request <- list(
    sample = list(y = y, weight = sample$power, area = sample$area), location = location,
    nonprob = if (length(nonprob)) nonprob
  )
  errors <- engine("errors", request, branch_control(fit$control, "spread"))
  if (is.null(errors$scale)) {
    note("Too few areas have several units to show the outcome's shape, so it is taken as normal.")
  }
  errors
}
