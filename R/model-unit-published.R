# The published methods of sae_unit().

fit_published <- function(inputs, method, control) {
  areas <- length(inputs$labels)
  basis <- design_basis(
    inputs$formulas$model,
    Filter(
      function(frame) all(all.vars(inputs$formulas$model) %in% names(frame)),
      input_frames(inputs)
    )
  )
  samples <- lapply(
    rlang::set_names(intersect(c("data", "nonprob"), names(inputs))),
    function(name) {
      sample <- inputs[[name]]
      list(
        x = design_matrix(basis, sample$frame, name),
        y = sample$y,
        area = sample$area,
        weight = adjusted_weights(sample$weight, sample$area, areas)
      )
    }
  )
  if (!is.null(inputs$data$design$cluster)) {
    note("The published methods ignore clustering. `method = \"calibrated\"` allows for it.")
  }
  standard <- model_basis(rbind(samples$data$x, samples$nonprob$x))
  check_enough_units(length(samples$data$y), ncol(standard$map))
  scale <- outcome_scale(samples$data$y, samples$data$weight, inputs$outcome$name)
  scale <- scale_for_basis(scale, standard)
  scaled <- lapply(samples, function(s) {
    replace(s, c("x", "y"), list(s$x %*% standard$map, (s$y - scale$centre) / scale$unit))
  })
  variant <- published_variant(method, is.null(inputs$nonprob), areas)
  note_few_areas(length(unique(samples$data$area)), areas)
  result <- engine(
    "published",
    list(
      prob = scaled$data,
      nonprob = scaled$nonprob %||% list(x = NULL),
      areas = as.double(areas),
      method = variant,
      area_means = if (variant == "structural") paired_means(scaled, areas)
    ),
    control
  )
  own <- seq_len(ncol(standard$map))
  coefficients <- original_coefficients(
    result$parameters[, own, drop = FALSE],
    standard,
    scale$centre,
    scale$unit
  )
  extra <- published_parameters(
    result$parameters[, -own, drop = FALSE],
    variant,
    inputs,
    scale$unit
  )
  effects <- new_effects(
    "gaussian",
    coefficients,
    result$area_effects * scale$unit,
    extra[, "sigma"]
  )
  if (variant == "mixture") {
    effects$mixture <- unname(extra[, 3:8])
  }
  dropped <- c("sd_area"[areas == 1], "share_ordinary", "discount"[is.null(inputs$nonprob)])
  list(
    parameters = cbind(
      coefficients[, colnames(standard$map), drop = FALSE],
      extra[, !colnames(extra) %in% dropped, drop = FALSE]
    ),
    coefficient_count = length(own),
    effects = effects,
    basis = basis,
    x = samples$data$x,
    precision = samples$data$weight,
    details = list(
      area_x = published_area_means(inputs, samples, basis),
      ranges = if (variant == "structural") structural_ranges(result$ranges, scale$unit)
    )
  )
}

structural_ranges <- function(ranges, unit) {
  matrix(
    ranges * c(unit, 1), 2,
    dimnames = list(c("nonprob_shift", "nonprob_slope"), c("lower", "upper"))
  )
}

check_enough_units <- function(units, coefficients) {
  if (units < coefficients + 3) {
    stop_saefuse(
      "empty", "`data` has ", count_of(units, "usable row"), ", too few for ",
      count_of(coefficients, "coefficient"), " with flat priors.",
      remedy = "Use fewer terms."
    )
  }
}

published_variant <- function(method, alone, areas) {
  if (alone && method != "mixture") {
    if (method != "power") {
      note(
        "Without `nonprob`, `method = \"", method,
        "\"` is the model of the probability sample alone."
      )
    }
    return("pooled")
  }
  if (method == "power" && areas == 1) "common" else method
}

# The two samples' means in the areas that have both.
paired_means <- function(samples, areas) {
  moments <- lapply(samples, function(s) group_moments(NULL, s$y, s$weight, s$area, areas))
  both <- moments$data$totals > 0 & moments$nonprob$totals > 0
  if (sum(both) < 3) {
    stop_saefuse(
      "empty", "`method = \"structural\"` needs 3 or more areas with both samples, but there are ",
      sum(both), "."
    )
  }
  cbind(moments$data$means[both], moments$nonprob$means[both])
}

published_parameters <- function(draws, variant, inputs, unit) {
  hierarchy <- c(
    "discount_mean", "discount_dispersion",
    paste0("discount[", inputs$labels[sort(unique(inputs$nonprob$area))], "]")
  )
  kinds <- c("ordinary", "mild", "severe")
  colnames(draws) <- c(
    "sigma", "sd_area",
    switch(
      variant,
      common = "discount",
      power_size = c("discount_intercept", "discount_slope"),
      power = hierarchy,
      structural = c("nonprob_shift", "nonprob_slope", hierarchy),
      mixture = c(paste0("share_", kinds), paste0("sigma_", kinds), "discount")
    )
  )
  in_units <- grepl("^(sigma|sd_area|nonprob_shift)", colnames(draws))
  draws[, in_units] <- draws[, in_units] * unit
  draws
}

# The paper's covariate means, from the probability sample (equation 2). NULL if `population`
# has them.
published_area_means <- function(inputs, samples, basis) {
  areas <- length(inputs$labels)
  if (!is.null(inputs$population) && all(terms_within(inputs, names(inputs$population$frame)))) {
    check_area_means_table(inputs, basis)
    return(NULL)
  }
  overall <- drop(inputs$data$weight %*% samples$data$x) / sum(inputs$data$weight)
  means <- matrix(overall, areas, length(overall), byrow = TRUE)
  for (sample in rev(samples)) {
    moments <- group_moments(sample$x, NULL, sample$weight, sample$area, areas)
    means[moments$totals > 0, ] <- moments$means[moments$totals > 0, ]
  }
  known <- attr(samples$data$x, "assign") %in% which(terms_within(inputs, names(inputs$by_area)))
  if (any(known)) {
    frame <- take_rows(inputs$data$frame, rep(1L, areas))
    frame[names(inputs$by_area)] <- inputs$by_area
    means[, known] <- design_matrix(basis, frame, "population")[, known]
  }
  means
}
