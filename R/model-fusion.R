# The Gaussian model for two samples, which sae_unit() and sae_area() share.

# Standardises the samples for the engine. A sample has rows `x`, `y`, `area` and `weight`, any
# `squares` already taken out within areas, and for `nonprob` the bias terms `b`. With area
# covariates `z` (one row for each area) the rows are areas, and the slope multiplies the whole
# area mean. With `known` variances the weights are precisions. The last covariates may have
# error variances, in the columns of `noise`.
fusion_problem <- function(
  prob, nonprob, areas, scale, priors, z = NULL, known = FALSE, noise = NULL
) {
  basis <- model_basis(rbind(prob$x, nonprob$x), separate = length(colnames(noise)))
  scale <- scale_for_basis(scale, basis)
  prob$x <- prob$x %*% basis$map
  bias_map <- matrix(0, 0, 0)
  if (!is.null(nonprob)) {
    nonprob$x <- nonprob$x %*% basis$map
    bias_map <- bias_basis(nonprob$b, prob$x, nonprob$x)
    nonprob$x <- cbind(nonprob$x, nonprob$b %*% bias_map)
    prob$x <- cbind(prob$x, matrix(0, nrow(prob$x), ncol(bias_map)))
  }
  standardise <- function(sample) {
    list(
      x = sample$x, y = (sample$y - scale$centre) / scale$unit, area = sample$area,
      weight = if (known) sample$weight * scale$unit^2 else sample$weight,
      squares = if (!known) (sample[["squares"]] %||% 0) / scale$unit^2
    )
  }
  noisy <- intersect(colnames(noise), colnames(basis$map))
  request <- list(
    prob = standardise(prob), nonprob = if (!is.null(nonprob)) standardise(nonprob),
    areas = as.double(areas), z = if (!is.null(z)) z %*% basis$map,
    noise = if (length(noisy)) {
      sweep(noise[, noisy, drop = FALSE], 2, basis$map[cbind(noisy, noisy)]^2, `*`)
    },
    priors = priors, unit = scale$unit
  )
  list(request = request, basis = basis, bias_map = bias_map, scale = scale)
}

bias_names <- function(map) {
  sprintf("bias:%s", colnames(map))
}

# The engine's coefficients, the model's and then the bias's, on the outcome's own scale: `all`
# of the model's, and those `reported`.
fusion_coefficients <- function(standard, basis, bias_map, scale) {
  is_bias <- seq_len(ncol(standard)) > ncol(basis$map)
  all <- original_coefficients(standard[, !is_bias, drop = FALSE], basis, scale$centre, scale$unit)
  bias <- scale$unit * standard[, is_bias, drop = FALSE] %*% t(bias_map)
  bias <- bias[, colnames(bias_map), drop = FALSE]
  colnames(bias) <- bias_names(bias_map)
  list(all = all, reported = cbind(all[, colnames(basis$map), drop = FALSE], bias))
}

# The engine's scales that the model has, on the outcome's own scale.
fusion_scales <- function(scales, priors, unit, two_samples, by_size = FALSE) {
  has <- has_prior(priors)
  present <- c(
    sd_area = has[["sd_area"]], sd_bias = has[["sd_group"]], nonprob_slope = has[["slope_sd"]],
    sigma = has[["dispersion"]], sigma_nonprob = has[["dispersion"]] && two_samples,
    size_power = by_size
  )
  draws <- do.call(cbind, scales)
  in_units <- !colnames(draws) %in% c("nonprob_slope", "size_power")
  draws[, in_units] <- draws[, in_units] * unit
  draws[, present[colnames(draws)], drop = FALSE]
}

# Small areas' means usually vary more than large ones', and they have the least sample to show
# it. With their `sizes`, the areas' variance is proportional to a learned power of the size.
area_smallness <- function(sizes) {
  smallness <- log(stats::median(sizes, na.rm = TRUE) / sizes)
  smallness <- pmin(pmax(replace(smallness, is.na(smallness), 0), -most_smallness), most_smallness)
  if (length(sizes) > 3 && stats::sd(smallness) > 0.1) smallness
}

# The power holds for sizes up to e^1.5 times the median's, either way, and no further.
most_smallness <- 1.5

sample_fusion <- function(problem, control, sizes = NULL) {
  request <- c(problem$request, list(smallness = if (!is.null(sizes)) area_smallness(sizes)))
  result <- engine("fusion", request, control)
  coefficients <- fusion_coefficients(
    result$coefficients, problem$basis, problem$bias_map, problem$scale
  )
  scales <- fusion_scales(
    result$scales, request$priors, request$unit, !is.null(request$nonprob),
    !is.null(request$smallness)
  )
  sigma <- if ("sigma" %in% colnames(scales)) scales[, "sigma"]
  list(
    parameters = cbind(coefficients$reported, scales),
    coefficient_count = ncol(coefficients$reported),
    effects = new_effects("gaussian", coefficients$all, result$area_effects, dispersion = sigma),
    estimable = problem$basis$estimable
  )
}
