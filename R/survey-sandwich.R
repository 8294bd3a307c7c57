# The variance of a mean or total whose weights are estimated (Chen, Li and Wu 2020). A sample's
# `design$propensity` has a part for each propensity model, which holds, on its standard basis:
#
#   rows, x               the sample's rows, and their covariates
#   slope, score, left    the slope of its log weight in x'θ, its factor in the estimating
#                         equation, and its chance of not joining
#   inverse, covariance   the inverse of the equation's slope, and the equation's variance

propensity_error <- function(fit, reference, sample, rows = seq_along(sample$area)) {
  x <- fit$standard$nonprob
  trials <- sample[["trials"]] %||% 1
  ones <- rep(1, nrow(x))
  left <- if (reference$scaled) pmax(1 - 1 / fit$weights, 0) else ones
  if (fit$link == "calibration") {
    error <- list(slope = ones, score = fit$weights)
    information <- crossprod(x, x * trials * fit$weights)
    scores <- fit$standard$prob
  } else {
    error <- list(slope = left, score = ones)
    scores <- fit$standard$prob / fit$reference
    information <- crossprod(scores, fit$standard$prob * reference$weight * (1 - 1 / fit$reference))
  }
  # A category in which everyone joins has no slope, and needs none.
  diag(information) <- diag(information) + 1e-9 * max(diag(information))
  own <- crossprod(x, x * trials * left * error$score^2)
  c(error, list(
    rows = rows, x = x, left = left, inverse = solve(information),
    covariance = own + reference_covariance(reference, scores)
  ))
}

# The covariance of a reference's weighted totals of `values`.
reference_covariance <- function(reference, values) {
  survey <- reference[["survey"]]
  if (is.null(survey)) {
    return(0)
  }
  survey[c("people", "trials")] <- NULL
  if (reference$rescaled) {
    values <- sweep(values, 2, drop(reference$weight %*% values) / sum(reference$weight))
  }
  rows <- reference[["rows"]] %||% seq_along(survey$area)
  all <- matrix(0, length(survey$area), ncol(values))
  all[rows, ] <- values * sum(reference$weight) / sum(survey$weight[rows])
  design_covariance(survey, all)
}

design_covariance <- function(sample, values) {
  whole <- sample$design[["whole"]]
  if (!is.null(whole)) {
    rlang::local_options(!!!whole$options)
    x <- matrix(0, whole$size, ncol(values))
    x[whole$rows, ] <- values
    return(survey_covariance(x, whole$object))
  }
  everyone <- rep(1L, nrow(values))
  variance <- function(k, l) direct_totals(sample, values[, k] + values[, l], everyone, 1)$variance
  sums <- matrix(0, ncol(values), ncol(values))
  for (k in seq_len(ncol(values))) {
    for (l in seq_len(k)) sums[k, l] <- sums[l, k] <- variance(k, l)
  }
  (sums - outer(diag(sums), diag(sums), `+`) / 4) / 2
}
