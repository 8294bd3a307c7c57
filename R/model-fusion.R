# The Gaussian model for two samples, which sae_unit() and sae_area() share.

# Standardises the samples and reduces them to the engine's area statistics. A sample has
# rows `x`, `y`, `area` and `weight`, any `squares` already taken out within areas, and for
# `nonprob` the bias terms `b`. With area covariates `z` (one row for each area) the rows are
# areas, and the slope multiplies the whole area mean. With `known` variances the weights are
# precisions.
fusion_problem <- function(prob, nonprob, areas, scale, priors, z = NULL, known = FALSE) {
  basis <- model_basis(rbind(prob$x, nonprob$x))
  scale <- scale_for_basis(scale, basis)
  prob$x <- prob$x %*% basis$map
  bias_map <- matrix(0, 0, 0)
  if (!is.null(nonprob)) {
    nonprob$x <- nonprob$x %*% basis$map
    bias_map <- bias_basis(nonprob$b, prob$x, nonprob$x)
    nonprob$x <- cbind(nonprob$x, nonprob$b %*% bias_map)
    prob$x <- cbind(prob$x, matrix(0, nrow(prob$x), ncol(bias_map)))
  }
  reduce <- function(sample) {
    weight <- if (known) sample$weight * scale$unit^2 else sample$weight
    moments <- group_moments(
      sample$x,
      (sample$y - scale$centre) / scale$unit,
      weight,
      sample$area,
      areas
    )
    if (!is.null(z)) {
      moments$means[, seq_len(ncol(basis$map))] <- z %*% basis$map
    }
    # The floor keeps the posterior proper when the model fits exactly.
    last <- length(moments$within)
    moments$within[last] <- moments$within[last] +
      (sample$squares %||% 0) / scale$unit^2 +
      1e-10 * sum(weight)
    list(size = moments$totals, means = moments$means, within = if (!known) moments$within)
  }
  data <- list(
    prob = reduce(prob),
    nonprob = if (!is.null(nonprob)) reduce(nonprob),
    priors = priors,
    sloped = if (is.null(z)) 0 else as.double(ncol(basis$map)),
    unit = scale$unit
  )
  list(data = data, basis = basis, bias_map = bias_map, scale = scale)
}

bias_names <- function(map) {
  sprintf("bias:%s", colnames(map))
}

# The engine's coefficients on the outcome's own scale: all of the model's, and those to report.
fusion_coefficients <- function(problem, standard) {
  own <- seq_len(ncol(problem$basis$map))
  scale <- problem$scale
  all <- original_coefficients(
    standard[, own, drop = FALSE],
    problem$basis,
    scale$centre,
    scale$unit
  )
  bias <- scale$unit *
    standard[, length(own) + seq_len(ncol(problem$bias_map)), drop = FALSE] %*% t(problem$bias_map)
  bias <- bias[, colnames(problem$bias_map), drop = FALSE]
  colnames(bias) <- bias_names(problem$bias_map)
  list(all = all, reported = cbind(all[, colnames(problem$basis$map), drop = FALSE], bias))
}

# Names the engine's scale columns, and keeps those that the model has.
fusion_scales <- function(problem, standard) {
  priors <- has_prior(problem$data$priors)
  present <- c(priors, priors[["dispersion"]] && !is.null(problem$data$nonprob))[seq_len(ncol(
    standard
  ))]
  colnames(standard) <- c(
    "sd_area", "sd_bias", "nonprob_slope", "sigma", "sigma_nonprob"
  )[seq_len(ncol(standard))]
  standard[, -3] <- standard[, -3] * problem$scale$unit
  standard[, present, drop = FALSE]
}

sample_fusion <- function(problem, control) {
  result <- engine("fusion", problem$data, control)
  coefficients <- fusion_coefficients(problem, result$parameters)
  scales <- fusion_scales(problem, result$parameters[, ncol(result$parameters) - 4:0, drop = FALSE])
  sigma <- if ("sigma" %in% colnames(scales)) scales[, "sigma"]
  list(
    parameters = cbind(coefficients$reported, scales),
    coefficient_count = ncol(coefficients$reported),
    effects = new_effects("gaussian", coefficients$all, result$area_effects, dispersion = sigma)
  )
}
