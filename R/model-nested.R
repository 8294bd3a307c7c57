# The model with area and group effects, which sae_cells(), sae_subarea() and a binary
# sae_unit() share.

# The centre and unit that make the priors independent of the outcome's scale.
link_scale <- function(rows, family, offset, name) {
  total <- sum(rows$weight)
  average <- sum(rows$weight * rows$y) / total
  switch(
    family,
    gaussian = outcome_scale(rows$y - offset, rows$weight, name),
    binomial = list(
      centre = stats::qlogis((total * average + 0.5) / (total + 1)) - mean(offset),
      unit = 1
    ),
    gamma = list(centre = log(average) - mean(offset), unit = 1),
    list(centre = log(average + 0.5 / total) - mean(offset), unit = 1)
  )
}

# Calls the engine on standardised columns.
run_nested <- function(problem, prior, control) {
  names <- c(colnames(problem$x), colnames(problem$z))
  problem$coefficient_sd <- ifelse(names == "(Intercept)", prior$intercept, prior$coefficients)
  problem$condense <- length(problem$y) > getOption("saefuse.exact_rows", 5e4)
  result <- engine("nested", problem, control)
  note_vague(result$coefficients, names, problem$coefficient_sd)
  result
}

note_vague <- function(draws, names, prior_sd) {
  vague <- apply(draws, 2, stats::sd) > 0.3 * prior_sd & prior_sd >= 2
  if (any(vague)) {
    note(
      "The data say little about ", code(names[vague]), ", so the prior matters. ",
      "The usual causes are separation (outcomes all alike in a category) ",
      "and too few units or areas."
    )
  }
}

# The Gaussian and gamma outcomes are rescaled; the others keep their centre as an offset.
standard_outcome <- function(y, offset, family, scale) {
  if (family == "gaussian") {
    return(list(y = (y - offset - scale$centre) / scale$unit, offset = 0 * offset))
  }
  shift <- if (family == "gamma") scale$centre + mean(offset) else 0
  list(y = y / exp(shift), offset = offset + scale$centre - shift)
}

reported_dispersion <- function(dispersion, family) {
  switch(
    family,
    gamma = list(shape = dispersion^-2),
    negative_binomial = list(size = dispersion^-2),
    list(sigma = dispersion)
  )
}

keeps_groups <- function(rows, control) {
  size <- max(rows$group) * draw_count(control)
  !isTRUE(rows[["redrawn"]]) && size <= getOption("saefuse.max_stored", 2e8)
}

# The nested sampler is the fast special case of the sparse one.
sample_groups <- function(
  rows, inputs, family, group_name, prior, control, default = sd_prior(), inna = FALSE
) {
  if (!has_structure(inputs)) {
    return(sample_nested(
      rows, length(inputs$labels), family, inputs$outcome$name, group_name, prior, control, default,
      inna
    ))
  }
  model <- list(
    basis = inputs$basis, family = family, prior = prior, group = group_name, default = default
  )
  sample_structured(c(rows, list(frame = inputs$data$frame)), NULL, inputs, model, control)
}

# `rows` has `x`, `y`, `weight`, `area` and, for a two-fold model, `group`. `group_name` names
# the groups' standard deviation. `inna` asks for Chen and Nandram's approximation.
sample_nested <- function(
  rows, areas, family, outcome, group_name, prior, control, default = sd_prior(), inna = FALSE
) {
  is_offset <- colnames(rows$x) == "(offset)"
  offset <- rowSums(rows$x[, is_offset, drop = FALSE])
  x <- rows$x[, !is_offset, drop = FALSE]
  basis <- model_basis(x)
  scale <- link_scale(rows, family, offset, outcome)
  scale <- scale_for_basis(scale, basis)
  outcomes <- standard_outcome(rows$y, offset, family, scale)
  two_fold <- !is.null(rows$group)
  group <- rows$group %||% group_index(list(rows$area))
  groups <- max(group)
  priors <- engine_priors(
    prior, areas > 1, if (two_fold) group_name, FALSE, !family %in% c("binomial", "poisson"),
    default
  )
  problem <- list(
    family = family,
    weight = rows$weight,
    x = x %*% basis$map,
    z = matrix(0, areas, 0),
    priors = priors,
    y = outcomes$y,
    offset = outcomes$offset,
    group = group,
    group_area = rows$area[first_rows(group, groups)],
    own = rep(as.double(two_fold), groups),
    sloped = numeric(groups),
    keep_groups = two_fold && keeps_groups(rows, control),
    inna = inna,
    covariates = if (inna) x[, setdiff(colnames(basis$map), "(Intercept)"), drop = FALSE],
    unit = scale$unit
  )
  note_few_areas(length(unique(rows$area)), areas)
  result <- run_nested(problem, prior, control)
  coefficients <- original_coefficients(result$coefficients, basis, scale$centre, scale$unit)
  scales <- lapply(result$scales, `*`, scale$unit)
  reported <- do.call(
    cbind, c(scales[c("sd_area", "sd_group")], reported_dispersion(scales$dispersion, family))
  )
  colnames(reported)[2] <- group_name
  effects <- new_effects(
    family, cbind(coefficients, "(offset)" = if (any(is_offset)) 1),
    result$area_effects * scale$unit, scales$dispersion, scales$sd_group
  )
  if (two_fold && !problem$keep_groups) {
    effects$redraw <- rows[c("x", "y", "weight", "area", "group")]
  } else {
    effects$groups <- result$group_effects
  }
  list(
    parameters = cbind(
      coefficients[, colnames(basis$map), drop = FALSE],
      reported[, has_prior(priors)[c("sd_area", "sd_group", "dispersion")], drop = FALSE]
    ),
    coefficient_count = ncol(basis$map),
    effects = effects,
    estimable = basis$estimable,
    divergences = result$divergences
  )
}

# The logit model: an area's two samples are its groups, and only the second has a bias.
sample_binary_fusion <- function(prob, nonprob, areas, priors, z, prior, control) {
  x <- rbind(prob$x, nonprob$x)
  basis <- model_basis(x)
  x <- x %*% basis$map
  second <- seq_len(nrow(x)) > length(prob$y)
  bias_map <- if (is.null(nonprob)) {
    matrix(0, 0, 0)
  } else {
    bias_basis(nonprob$b, x[!second, , drop = FALSE], x[second, , drop = FALSE])
  }
  bias <- matrix(0, nrow(x), ncol(bias_map), dimnames = list(NULL, bias_names(bias_map)))
  if (!is.null(nonprob)) {
    bias[second, ] <- nonprob$b %*% bias_map
  }
  area <- c(prob$area, nonprob$area)
  group <- group_index(list(area, second))
  first <- first_rows(group, max(group))
  scale <- link_scale(prob, "binomial", 0)
  scale <- scale_for_basis(scale, basis)
  result <- run_nested(
    list(
      family = "binomial",
      y = pmin(c(prob$y, nonprob$y), 1),
      weight = c(prob$weight, nonprob$weight),
      offset = rep(scale$centre, nrow(x)),
      x = cbind(bias, if (is.null(z)) x),
      z = if (is.null(z)) matrix(0, areas, 0) else z %*% basis$map,
      group = group,
      group_area = area[first],
      own = as.double(second[first]),
      sloped = as.double(second[first]),
      priors = priors,
      unit = 1
    ),
    prior,
    control
  )
  is_bias <- seq_len(ncol(result$coefficients)) <= ncol(bias)
  standard <- result$coefficients[, order(is_bias), drop = FALSE]
  coefficients <- fusion_coefficients(standard, basis, bias_map, scale)
  scales <- list(
    sd_area = result$scales$sd_area, sd_bias = result$scales$sd_group,
    nonprob_slope = result$scales$slope
  )
  list(
    parameters = cbind(coefficients$reported, fusion_scales(scales, priors, 1, !is.null(nonprob))),
    coefficient_count = ncol(coefficients$reported),
    effects = new_effects("binomial", coefficients$all, result$area_effects),
    estimable = basis$estimable,
    divergences = result$divergences
  )
}
