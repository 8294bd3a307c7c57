# Percentiles, poverty measures and log-scale means for sae_unit().

indicator_draws <- function(fit, statistic, value, domains, summary = NULL) {
  published <- fit$method != "calibrated"
  target <- if (published && !fit$details$census && statistic != "quantile") {
    spread_target(fit)
  } else {
    fit$target
  }
  if (domains$kind == "rows") {
    domain <- domains$rows
  } else {
    domain <- domains$index[target$area]
    target$weight <- target$weight /
      pmax(group_sums(target$weight, target$area, nrow(fit$areas)), 1e-300)[target$area] *
      domains$weight[target$area]
  }
  rows <- which(!is.na(domain) & target$weight > 0)
  points <- compress_rows(
    fit,
    target$x[rows, , drop = FALSE],
    target$area[rows],
    target$weight[rows],
    domain[rows]
  )
  if (published && statistic == "quantile") {
    draws <- domain_means(fit, points, points$domain, rep(Inf, length(domains$labels))) +
      fit$effects$dispersion * stats::qnorm(value)
    draws <- back_transform(draws, fit$transform)
    return(if (is.null(summary)) draws else summarise_draws(draws, fit$control, summary))
  }
  model <- if (published) normal_errors(fit) else empirical_errors(fit)
  # Areas depart from the common shape independently, and units from their area's.
  piece <- group_index(list(points$domain, points$area))
  departure <- group_sums(
    group_sums(points$weight, piece, max(piece))^2,
    points$domain[first_rows(piece, max(piece))],
    length(domains$labels)
  )
  engine(
    "indicators",
    list(
      effects = fit$effects,
      rows = points[c("x", "area", "weight")],
      domain = points$domain,
      scale = model$scale,
      errors = model$errors,
      sizes = 1 / (1 / domains$size + departure * model$heterogeneity),
      logarithmic = fit$transform == "log",
      statistic = statistic,
      value = value,
      summary = summary
    ),
    fit$control
  )
}

# At most `points` rows for each area in each domain, which keep the spread of the fitted values.
compress_rows <- function(fit, x, area, weight, domain, points = 24) {
  piece <- group_index(list(domain, area))
  score <- drop(x %*% colMeans(fit$effects$coefficients))
  few <- tabulate(piece)[piece] <= points
  point <- group_index(list(
    piece,
    ifelse(few, -seq_along(piece), weighted_bins(score, weight, piece, points))
  ))
  first <- first_rows(point, max(point))
  merged <- group_moments(x, NULL, weight, point, length(first))
  sorted <- order(area[first])
  list(
    x = merged$means[sorted, , drop = FALSE],
    area = area[first][sorted],
    domain = domain[first][sorted],
    weight = (merged$totals / group_sums(weight, domain, max(domain))[domain[first]])[sorted]
  )
}

normal_errors <- function(fit) {
  breaks <- seq(-5, 5, by = 0.1)
  scale <- matrix(fit$effects$dispersion, draw_count(fit$control), nrow(fit$areas))
  list(
    errors = list(breaks = breaks, shares = diff(stats::pnorm(breaks)), size = Inf),
    scale = scale,
    heterogeneity = 0
  )
}

# The errors' shape, each area's scale, and how far areas depart from that shape.
# Errors are around the fitted values if the population's covariates are known
# unit by unit or cell by cell, and otherwise around the area's mean.
empirical_errors <- function(fit) {
  sample <- fit$sample
  areas <- nrow(fit$areas)
  weight <- fit$details$prob_weight
  y <- if (fit$transform == "log") log(sample$y) else sample$y
  conditional <- fit$details$census
  if (conditional) {
    y <- y - drop(sample$x %*% colMeans(fit$effects$coefficients))
  }
  size <- group_sums(weight, sample$area, areas)
  residual <- y - (group_sums(weight * y, sample$area, areas) / size)[sample$area]
  usable <- size[sample$area] > 1.5
  if (sum(usable) < 10 || all(abs(residual[usable]) < 1e-9 * stats::sd(y))) {
    note("Too few areas have several units to show the outcome's shape, so it is taken as normal.")
    return(normal_errors(fit))
  }
  own <- list(size = size, squares = group_sums(weight * residual^2, sample$area, areas))
  other <- fit$details[["nonprob"]]
  if (conditional && !is.null(other$residual_squares)) {
    other$squares <- other$residual_squares
  }
  units <- list(area = sample$area[usable], weight = weight[usable], residual = residual[usable])
  kurtosis <- stats::weighted.mean(units$residual^4, units$weight) /
    stats::weighted.mean(units$residual^2, units$weight)^2
  scale <- area_scales(fit, list(own, other), max(kurtosis, 2.5))
  standard <- deconvolved_residuals(fit, y, colMeans(scale))[usable]
  list(
    errors = error_histogram(standard, units$weight),
    scale = scale,
    heterogeneity = shape_heterogeneity(standard, units)
  )
}

# Residuals around each area's posterior location, in units of its scale. The location
# is more precise than the area's own sample mean, which would flatten the skewness.
deconvolved_residuals <- function(fit, y, scale) {
  location <- colMeans(fit$effects$area)
  if (!fit$details$census) {
    means <- group_moments(fit$target$x, NULL, fit$target$weight, fit$target$area, length(location))
    own <- group_moments(
      fit$sample$x,
      NULL,
      fit$sample$weight,
      fit$sample$area,
      length(location)
    )$means
    own[means$totals > 0, ] <- means$means[means$totals > 0, ]
    location <- location + drop(own %*% colMeans(fit$effects$coefficients))
  }
  (y - location[fit$sample$area]) / scale[fit$sample$area]
}

# Draws of each area's standard deviation, from the two-sample model fitted to log variances.
area_scales <- function(fit, samples, kurtosis) {
  areas <- nrow(fit$areas)
  rows <- lapply(Filter(Negate(is.null), samples), function(sample) {
    area <- which(sample$size > 1.5)
    df <- sample$size[area] - 1
    variance <- sample$squares[area] / df
    pooled <- sum(sample$squares[area]) / sum(df)
    # A sample variance is close to a gamma variable with the shape that matches its own variance.
    shape <- 1 / ((kurtosis - 3) / sample$size[area] + 2 / df)
    one <- matrix(1, length(area), 1, dimnames = list(NULL, "(Intercept)"))
    list(
      x = one,
      b = one,
      area = area,
      weight = 1 / trigamma(shape),
      y = log(pmax(variance, 1e-3 * pooled)) - digamma(shape) + log(shape)
    )
  })
  other <- if (length(rows) == 2 && length(rows[[2]]$y) > 1 && all(is.finite(rows[[2]]$y))) {
    rows[[2]]
  }
  priors <- engine_priors(
    sae_prior(), areas > 1, if (!is.null(other)) "sd_bias", !is.null(other),
    default = sd_prior("half_normal")
  )
  problem <- fusion_problem(
    rows[[1]], other, areas, list(centre = mean(rows[[1]]$y), unit = 1), priors,
    matrix(1, areas, 1), known = TRUE
  )
  effects <- sample_fusion(problem, branch_control(fit$control, "spread"))$effects
  variances <- exp(effects$area + effects$coefficients[, 1])
  # Logarithms of variances are biased for heavy tails, so the pooled variance sets the level.
  df <- pmax(samples[[1]]$size - 1, 0)
  sqrt(variances * sum(samples[[1]]$squares) / sum(df * colMeans(variances)))
}

# A histogram with bins of equal weight, finer in the tails.
error_histogram <- function(errors, weight) {
  tail <- c(0.001, 0.0025, 0.005, 0.01)
  breaks <- unique(c(
    min(errors), weighted_quantile(errors, weight, c(tail, 1:49 / 50, rev(1 - tail))), max(errors)
  ))
  bin <- findInterval(errors, breaks, left.open = TRUE, all.inside = TRUE)
  list(
    breaks = breaks,
    shares = group_sums(weight, bin, length(breaks) - 1) / sum(weight),
    size = sum(weight)
  )
}

# How much an area's distribution function varies around the common shape, as a share of
# F(1 - F). It compares the areas' shapes with those of the same units dealt out evenly.
shape_heterogeneity <- function(errors, units) {
  area <- group_index(list(units$area))
  count <- max(area)
  size <- group_sums(units$weight, area, count)
  if (count < 2) {
    return(0)
  }
  variation <- function(errors) {
    errors <- errors - (group_sums(units$weight * errors, area, count) / size)[area]
    errors <- errors /
      sqrt(pmax(group_sums(units$weight * errors^2, area, count) / size, 1e-12))[area]
    probs <- c(0.15, 0.3, 0.5, 0.7, 0.85)
    below <- group_sums(
      units$weight * outer(errors, weighted_quantile(errors, units$weight, probs), `<=`),
      area,
      count
    ) /
      size
    mean(colSums(size * sweep(below, 2, probs)^2) / sum(size) / (probs * (1 - probs)))
  }
  # Multiples of an irrational number shuffle without touching R's random numbers.
  null <- vapply(
    sqrt(c(2, 3, 5, 7, 11, 13, 17, 19, 23, 29)),
    function(step) variation(errors[order((seq_along(errors)^2 * step) %% 1)]), 1
  )
  # The mean of the excess, given that it cannot be negative.
  z <- (variation(errors) - mean(null)) / max(stats::sd(null), 1e-12)
  max(stats::sd(null) * (z + exp(stats::dnorm(z, log = TRUE) - stats::pnorm(z, log.p = TRUE))), 0)
}
