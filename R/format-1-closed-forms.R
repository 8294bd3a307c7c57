# A fit saved in format 1 keeps the percentiles, poverty measures and log-scale means that it had.
# They come from mixtures in closed form, with one shape of errors for all fitted values.

has_closed_form <- function(fit, statistic) {
  isTRUE(fit[["closed_form"]]) && statistic$name %in% c("mean", "quantile", "below", "gap") &&
    is.null(statistic$line)
}

closed_form_draws <- function(fit, domains, statistic, summary) {
  published <- fit$method != "calibrated"
  rows <- domain_rows(if (published || fit$conditional) spread_target(fit) else fit$target, domains)
  request <- list(
    effects = fit$effects, rows = engine_rows(rows), domain = rows$domain,
    errors = if (published) engine("errors", list()) else histogram_errors(fit),
    sizes = domains$size, logarithmic = fit$transform == "log", statistic = statistic$name,
    value = statistic$value, summary = summary
  )
  engine("indicators", request, fit$control)
}

histogram_errors <- function(fit) {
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
  engine("errors", request, branch_control(fit$control, "spread"))
}
