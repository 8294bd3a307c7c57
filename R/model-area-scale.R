# Puts direct estimates, with usable variances, on the model's scale.

to_arcsine <- function(p) {
  2 * asin(sqrt(p))
}

back_transform <- function(x, transform) {
  switch(transform, none = x, log = exp(pmin(x, 300)), arcsine = sin(pmin(pmax(x, 0), pi) / 2)^2)
}

# The estimate with `y` and `variance` on the model's scale. The variance may be absent if
# `optional`.
on_model_scale <- function(estimate, transform, optional = FALSE) {
  y <- estimate$y
  given <- !is.null(estimate$variance)
  if (transform == "log") {
    check_values(
      y, is.na(y) | y > 0, estimate$name, "data", "positive numbers for `transform = \"log\"`"
    )
  }
  if (transform == "arcsine" || (!given && !is.null(estimate$n_eff))) {
    check_values(
      y, is.na(y) | (y >= 0 & y <= 1), estimate$name, "data", "proportions",
      "Other outcomes need a variance and another `transform`."
    )
  }
  result <- list(
    name = estimate$name,
    y = switch(transform, none = y, log = log(y), arcsine = to_arcsine(y))
  )
  if (optional && !given && is.null(estimate$n_eff)) {
    return(result)
  }
  # A variance that is zero up to rounding error is zero.
  own <- (estimate$variance %||% NA) / switch(transform, none = 1, log = y^2, arcsine = y * (1 - y))
  own <- rep_len(
    replace(
      own,
      !is.finite(own) | own <= 1e-12 * stats::median(own[own > 0 & is.finite(own)], na.rm = TRUE),
      NA
    ),
    length(y)
  )
  implied <- implied_variance(estimate, own, transform)
  variance <- if (transform == "arcsine") {
    ifelse(is.na(implied), own, implied)
  } else {
    ifelse(is.na(own), implied, own)
  }
  if (all(is.na(variance))) {
    stop_saefuse(
      "values", "No area has a positive variance or `n_eff` for ", code(estimate$name), "."
    )
  }
  mended <- !is.na(y) & (is.na(variance) | (given & is.na(own)) | (!given & y %in% 0:1))
  if (any(mended)) {
    note(
      "The estimate ", code(estimate$name), " has a zero or missing variance in ",
      listing(estimate$labels[mended]), ". It is not taken as exact: using ",
      if (anyNA(variance[mended])) {
        "the largest variance of the other areas."
      } else {
        "the variance that the effective size implies."
      }
    )
  }
  c(result, list(variance = replace(variance, is.na(variance), max(variance, na.rm = TRUE))))
}

# The proportion over all areas, kept off 0 and 1 by half a unit on each side.
pooled_proportion <- function(p, size) {
  known <- !is.na(p * size)
  (sum((p * size)[known]) + 0.5) / (sum(size[known]) + 1)
}

# The variance that each effective size implies, with the unit variance pooled over areas.
implied_variance <- function(estimate, own, transform) {
  size <- rep_len(estimate$n_eff %||% NA, length(own))
  size[size %in% 0] <- NA
  if (transform == "arcsine" || all(is.na(size))) {
    return(1 / size)
  }
  if (any(!is.na(own * size))) {
    return(sum(own * size^2, na.rm = TRUE) / sum(size[!is.na(own)], na.rm = TRUE) / size)
  }
  if (!all(estimate$y >= 0 & estimate$y <= 1, na.rm = TRUE)) {
    return(NA * size)
  }
  p <- pooled_proportion(estimate$y, size)
  p * (1 - p) / size / if (transform == "log") p^2 else 1
}

# Replaces each arcsine by its tangent at a smoothed estimate, which is unbiased for rare outcomes.
linearise_arcsine <- function(spec, direct, others, always) {
  size <- 1 / spec$prob$variance[!is.na(direct$y)]
  p <- pooled_proportion(direct$y, 1 / spec$prob$variance)
  bias <- length(size) * abs(1 - 2 * p) / (4 * sqrt(p * (1 - p))) / sum(size)
  if (!always && bias * sqrt(sum(size)) < 1 / 3) {
    return(spec)
  }
  if (!always) {
    note(
      "Expected counts are small, so the arcsine transform is linearised ",
      "to remove its bias. See `linearise`."
    )
  }
  spec$prob <- working_estimate(spec, spec$prob, direct$y)
  if (spec$method != "covariate" && length(others)) {
    spec$others[[1]] <- working_estimate(spec, spec$others[[1]], others[[1]]$y)
  }
  spec
}

working_estimate <- function(spec, estimate, p) {
  spec$method <- "fay_herriot"
  overall <- pooled_proportion(p, 1 / estimate$variance)
  limits <- c(0.1 * overall, 1 - 0.1 * (1 - overall))
  smooth <- overall
  for (round in 1:4) {
    estimate$y <- to_arcsine(smooth) + (p - smooth) / sqrt(smooth * (1 - smooth))
    spec$prob <- estimate
    if (round < 4) {
      smooth <- pmin(
        pmax(
          back_transform(suppressMessages(run_eblup(area_problem(spec), "reml"))$means, "arcsine"),
          limits[1]
        ),
        limits[2]
      )
    }
  }
  estimate
}
