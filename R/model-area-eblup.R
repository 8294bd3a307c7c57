# REML and maximum likelihood for sae_area(). Their areas have a joint normal
# distribution, held as means, own variances and loadings on shared factors.

run_eblup <- function(problem, estimator) {
  data <- problem$data
  estimates <- sum(data$prob$size > 0, data$nonprob$size > 0)
  if (
    estimates <= ncol(data$prob$means) - 1 + !is.null(data$priors$sd_group) ||
      sum(data$prob$size > 0) < 2
  ) {
    stop_saefuse(
      "empty", "There are too few areas: ", count_of(estimates, "estimate"), " for the terms ",
      code(c(colnames(problem$basis$map), bias_names(problem$bias_map))), " and the variances.",
      remedy = "Use fewer terms, or the Bayes estimator with `select` and `linearise` FALSE."
    )
  }
  result <- engine("eblup", c(data, list(restricted = estimator == "reml")))
  scale <- problem$scale
  result$means <- scale$centre + scale$unit * result$means
  result$own_variance <- scale$unit^2 * result$own_variance
  result$loadings <- scale$unit * result$loadings
  result
}

eblup_model <- function(problem, estimator, control) {
  result <- run_eblup(problem, estimator)
  scales <- fusion_scales(problem, t(result$scales))
  zero <- setdiff(colnames(scales)[scales == 0], "nonprob_slope")
  if (length(zero)) {
    note(
      code(zero),
      " is estimated at zero. The mean squared errors take its variance at one standard error, ",
      "so intervals stay usable."
    )
  }
  if (result$correction < 1) {
    note(
      "The non-probability estimates are mostly noise, so their slopes are corrected for only ",
      round(100 * result$correction), "% of it."
    )
  }
  own <- seq_along(result$coefficients)
  estimate <- fusion_coefficients(problem, t(result$coefficients))
  # How the coefficients move with each shared factor.
  root <- fusion_coefficients(
    replace(problem, "scale", list(list(centre = 0, unit = problem$scale$unit))),
    chol(result$covariance)[, own, drop = FALSE]
  )
  factors <- standard_normals(nrow(root$all), branch_control(control, "parameters"))
  point <- cbind(estimate$reported, scales)
  parameters <- point[rep(1, nrow(factors)), , drop = FALSE]
  parameters[, own] <- parameters[, own] + factors %*% root$reported
  list(
    parameters = parameters,
    coefficient_count = length(own),
    independent = TRUE,
    details = list(
      normal = result[c("means", "own_variance", "loadings")],
      point = rlang::set_names(point[1, ], colnames(point)),
      covariance = crossprod(root$reported),
      coefficients = estimate$all[1, ],
      root = root$all
    )
  )
}

# Moves the areas to the covariates `z`. Areas past the fitted ones are predicted afresh.
shift_normal <- function(fit, z) {
  details <- fit$details
  fitted <- nrow(details$z)
  new <- nrow(z) - fitted
  extend <- function(x) rbind(x, matrix(0, new, ncol(x)))
  change <- z - extend(details$z)
  fit$normal <- list(
    means = c(details$normal$means, numeric(new)) + drop(change %*% details$coefficients),
    own_variance = c(
      details$normal$own_variance,
      rep(
        max(details$point["sd_area"]^2, details$normal$own_variance[details$point["sd_area"] == 0]),
        new
      )
    ),
    loadings = extend(details$normal$loadings) + change %*% t(details$root)
  )
  fit
}
