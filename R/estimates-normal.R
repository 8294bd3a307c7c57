# Summaries without draws: for REML and ML fits, and for the independence formula.

# Each area's mean and variance on the outcome's scale, and its average slope in the modelled value.
back_transformed_moments <- function(means, sd, transform) {
  if (transform == "none") {
    return(list(mean = means, variance = sd^2, slope = 1))
  }
  nodes <- seq(-8, 8, by = 0.25)
  weights <- stats::dnorm(nodes) / sum(stats::dnorm(nodes))
  centre <- back_transform(means, transform)
  first <- second <- slope <- 0
  for (k in seq_along(nodes)) {
    gap <- back_transform(means + sd * nodes[k], transform) - centre
    first <- first + weights[k] * gap
    second <- second + weights[k] * gap^2
    slope <- slope + weights[k] * gap * nodes[k]
  }
  list(mean = centre + first, variance = second - first^2, slope = slope / sd)
}

# The back-transformed normal interval: the shortest one, or that with equal tails.
normal_interval <- function(means, sd, transform, summary) {
  outside <- 1 - summary$level
  splits <- if (summary$interval == "hdi" && transform != "none") {
    c(1e-4, 1:39 / 40, 1 - 1e-4)
  } else {
    0.5
  }
  best <- cbind(rep(-Inf, length(means)), Inf)
  for (split in splits) {
    limits <- back_transform(
      means + outer(sd, stats::qnorm(split * outside + c(0, summary$level))),
      transform
    )
    shorter <- limits[, 2] - limits[, 1] < best[, 2] - best[, 1]
    best[shorter, ] <- limits[shorter, ]
  }
  best
}

normal_summaries <- function(fit, statistic, domains, summary, independent) {
  if (!statistic %in% c("mean", "total") || domains$kind == "rows") {
    stop_saefuse(
      "argument", "`covariance = \"independent\"` applies to means and totals of groups of areas."
    )
  }
  inside <- which(!is.na(domains$index))
  weight <- area_weights(fit, statistic, domains)[inside]
  total <- function(x) group_sums(x, domains$index[inside], length(domains$labels))
  normal <- fit$normal
  if (is.null(normal)) {
    own <- summarise_draws(fit$draws, fit$control, summary)
    areas <- list(mean = own[, 1], variance = own[, 2]^2)
  } else {
    sd <- sqrt(normal$own_variance + rowSums(normal$loadings^2))
    areas <- back_transformed_moments(normal$means, sd, fit$transform)
  }
  estimate <- total(weight * areas$mean[inside])
  variance <- total(weight^2 * areas$variance[inside])
  if (!independent) {
    shared <- weight * (areas$slope * normal$loadings)[inside, , drop = FALSE]
    variance <- variance + rowSums(total(shared)^2) - total(rowSums(shared^2))
  }
  limits <- normal_interval(estimate, sqrt(variance), "none", summary)
  if (statistic == "mean" && outcome_range(fit)[1] == 0) {
    limits[] <- pmin(pmax(limits, 0), outcome_range(fit)[2])
  }
  alone <- which(
    !duplicated(domains$index[inside]) & !duplicated(domains$index[inside], fromLast = TRUE)
  )
  if (!is.null(normal) && length(alone)) {
    limits[domains$index[inside[alone]], ] <- weight[alone] *
      normal_interval(normal$means[inside[alone]], sd[inside[alone]], fit$transform, summary)
  }
  cbind(estimate, sqrt(variance), limits, 0)
}

# The values that an area's mean can take.
outcome_range <- function(fit) {
  if (fit$family == "binomial" || fit$transform == "arcsine") {
    c(0, 1)
  } else if (fit$family != "gaussian" || fit$transform == "log") {
    c(0, Inf)
  } else {
    c(-Inf, Inf)
  }
}
