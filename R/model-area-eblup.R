# REML and maximum likelihood for sae_area(). Their areas have a joint normal
# distribution, held as means, own variances and loadings on shared factors.

run_eblup <- function(problem, estimator) {
  request <- problem$request
  estimates <- length(request$prob$y) + length(request$nonprob$y)
  unknowns <- ncol(request$prob$x) + !is.null(request$priors$sd_group)
  if (estimates <= unknowns || length(request$prob$y) < 2) {
    stop_saefuse(
      "empty", "There are too few areas: ", count_of(estimates, "estimate"), " for the terms ",
      code(c(colnames(problem$basis$map), bias_names(problem$bias_map))), " and the variances.",
      remedy = "Use fewer terms, or the Bayes estimator with `select` and `linearise` FALSE."
    )
  }
  result <- engine("eblup", c(request, list(restricted = estimator == "reml")))
  scale <- problem$scale
  result$means <- scale$centre + scale$unit * result$means
  result$own_variance <- scale$unit^2 * result$own_variance
  result$loadings <- scale$unit * result$loadings
  result
}

# The coefficients' `estimate`, and the `root` by which they move with each shared factor.
eblup_coefficients <- function(problem, result) {
  original <- function(standard, centre) {
    scale <- list(centre = centre, unit = problem$scale$unit)
    fusion_coefficients(standard, problem$basis, problem$bias_map, scale)
  }
  list(
    estimate = original(t(result$coefficients), problem$scale$centre),
    root = original(chol(result$covariance)[, seq_along(result$coefficients), drop = FALSE], 0)
  )
}

# On the model's scale. REML's is that of orthonormal error contrasts, so it does not depend on how
# the covariates are coded.
eblup_likelihood <- function(problem, result, estimator, variances) {
  samples <- problem$request[c("prob", "nonprob")]
  x <- rbind(samples$prob$x, samples$nonprob$x)
  restricted <- estimator == "reml"
  count <- if (restricted) nrow(x) - ncol(x) else nrow(x)
  value <- result$log_likelihood + sum(log(c(samples$prob$weight, samples$nonprob$weight))) / 2 -
    count * (log(2 * pi) / 2 + log(problem$scale$unit))
  if (restricted) {
    value <- value + engine("half_log_determinant", list(x = x))
  }
  structure(value, df = ncol(x) + variances, nobs = count, class = "logLik")
}

eblup_model <- function(problem, estimator, control) {
  result <- run_eblup(problem, estimator)
  scales <- fusion_scales(result$scales, problem$request$priors, problem$scale$unit, FALSE)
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
  coefficients <- eblup_coefficients(problem, result)
  estimate <- coefficients$estimate
  root <- coefficients$root
  factors <- standard_normals(nrow(root$all), branch_control(control, "parameters"))
  point <- cbind(estimate$reported, scales)
  parameters <- point[rep(1, nrow(factors)), , drop = FALSE]
  parameters[, own] <- parameters[, own] + factors %*% root$reported
  list(
    parameters = parameters,
    coefficient_count = length(own),
    independent = TRUE,
    estimable = problem$basis$estimable,
    own = list(eblup = list(
      normal = result[c("means", "own_variance", "loadings")],
      point = rlang::set_names(point[1, ], colnames(point)),
      covariance = crossprod(root$reported),
      coefficients = estimate$all[1, ],
      root = root$all,
      likelihood = if (!is.null(problem$request$noise)) {
        "noisy"
      } else if (problem$linearised) {
        "linearised"
      } else {
        eblup_likelihood(problem, result, estimator, ncol(scales))
      }
    ))
  )
}

# The areas' distribution at the covariates `z`. Areas past the fitted ones are predicted afresh.
shifted_normal <- function(eblup, fitted_z, z) {
  new <- nrow(z) - nrow(fitted_z)
  extend <- function(x) rbind(x, matrix(0, new, ncol(x)))
  change <- z - extend(fitted_z)
  # When `sd_area` is near zero, a new area is still no surer than a fitted one.
  between <- max(eblup$point["sd_area"]^2, eblup$normal$own_variance)
  list(
    means = c(eblup$normal$means, numeric(new)) + drop(change %*% eblup$coefficients),
    own_variance = c(eblup$normal$own_variance, rep(unname(between), new)),
    loadings = extend(eblup$normal$loadings) + change %*% t(eblup$root)
  )
}
