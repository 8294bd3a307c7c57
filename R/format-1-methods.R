# What a fit from format 1 does otherwise than a new one.

# It keeps the percentiles, poverty measures and log-scale means that it had. They come from
# mixtures in closed form, with one shape of errors for all fitted values.
#' @export
closed_form.saefuse_mixtures <- function(fit, statistic) {
  own <- NextMethod()
  if (!is.null(own) || !statistic$name %in% c("mean", "quantile", "below", "gap")) {
    return(own)
  }
  summarise <- function(domains, summary) {
    spread <- is_published(fit) || fit$prediction$conditional
    rows <- domain_rows(if (spread) spread_target(fit) else fit_target(fit), domains)
    request <- list(
      effects = fit$posterior$effects, rows = engine_rows(rows), domain = rows$domain,
      errors = if (is_published(fit)) engine("errors", list()) else histogram_errors(fit),
      sizes = domains$size, logarithmic = fit$blueprint$transform == "log",
      statistic = statistic$name, value = statistic$value, summary = summary
    )
    engine("indicators", request, fit$control)
  }
  if (is.null(statistic$line)) summarise
}

histogram_errors <- function(fit) {
  sample <- fit$sample
  effects <- fit$posterior$effects
  y <- sample$modelled
  location <- colMeans(effects$area)
  if (fit$prediction$conditional) {
    y <- y - fixed_means(effects, sample)
  } else {
    fitted <- function(rows) {
      group_means(NULL, fixed_means(effects, rows), rows$weight, rows$area, length(location))
    }
    own <- fitted(fit_target(fit))
    location <- location + ifelse(own$weight > 0, own$y, fitted(sample)$y)
  }
  request <- list(
    sample = list(y = y, weight = sample$power, area = sample$area), location = location,
    nonprob = panel_spread(fit)
  )
  engine("errors", request, branch_control(fit$control, "spread"))
}

#' @export
loo_power.saefuse_unweighted <- function(fit) {
  warn_saefuse(
    "compare",
    "This fit was saved before leave-one-out measures allowed for weights, so its own do not.",
    remedy = "Fit it again."
  )
  rep(1, length(fit$sample$y))
}
