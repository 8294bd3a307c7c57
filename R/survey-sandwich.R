# The variance of a mean or total whose weights are estimated (Chen, Li and Wu 2020). A sample's
# `design$propensity` has a part for each propensity model, which holds, on its standard basis:
#
#   rows, x               the sample's rows, and their covariates
#   slope, score, left    the slope of its log weight in x'θ, its factor in the estimating
#                         equation, and its chance of not joining
#   inverse, covariance   the inverse of the equation's slope, and the equation's variance

propensity_error <- function(fit, reference, sample, rows = seq_along(sample$area)) {
  error <- engine("propensity_error", c(
    fit$standard, fit[c("weights", "reference", "link")],
    list(
      trials = engine_trials(sample), reference_weight = reference$weight,
      scaled = reference$scaled, rescaled = reference[["rescaled"]]
    )
  ))
  error$covariance <- error$covariance + reference_covariance(reference, error$reference_scores)
  c(error[names(error) != "reference_scores"], list(rows = rows, x = fit$standard$nonprob))
}

# The covariance of a reference's weighted totals of `values`.
reference_covariance <- function(reference, values) {
  survey <- reference[["survey"]]
  if (is.null(survey)) {
    return(0)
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
    x[whole$rows, ] <- values * (whole[["factor"]] %||% 1)
    return(survey_covariance(x, whole$object))
  }
  engine("design_covariance", c(survey_request(sample, NULL, NULL, 1), list(values = values)))
}
