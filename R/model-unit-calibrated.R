# The calibrated method of sae_unit().

fit_calibrated <- function(inputs, family, prior, control, by_size = FALSE) {
  areas <- length(inputs$labels)
  area_level <- terms_within(inputs$basis, names(inputs$attributes))
  known <- population_terms(inputs)
  by_unit <- any(known & !area_level) ||
    !all(names(bar_variables(inputs$basis)) %in% names(inputs$by_area))
  note_unused_terms(inputs, names(known)[!known], by_unit)
  basis <- known_terms(inputs$basis, names(known)[known])
  # The areas' covariates are checked when the population is predicted.
  z <- if (!by_unit) suppressWarnings(design_matrix(basis, inputs$by_area, "data"))
  prob <- inputs$data
  prob$x <- if (by_unit) design_matrix(basis, prob$frame, "data") else z[prob$area, , drop = FALSE]
  prob$weight <- effective_weights(prob, areas, prob$x, is.null(inputs[["nonprob"]]))
  nonprob <- inputs[["nonprob"]]
  if (!is.null(nonprob)) {
    own <- panel_areas(nonprob, areas)
    nonprob$weight <- adjusted_weights(nonprob, own$group, own$count)
    nonprob$x <- if (by_unit) design_matrix(basis, nonprob$frame, "nonprob")
    nonprob$b <- design_matrix(check_no_offset(inputs$bias), nonprob$frame, "nonprob")
  }
  rows <- list(x = prob$x, power = prob$weight)
  size <- if (by_size && is.null(prior$sd_area)) size_covariate(inputs, prob)
  if (!is.null(size)) {
    prob$x <- cbind(prob$x, size[prob$area, , drop = FALSE])
    if (!is.null(nonprob[["x"]])) nonprob$x <- cbind(nonprob$x, size[nonprob$area, , drop = FALSE])
    z <- if (!by_unit) cbind(z, size)
  }
  structured <- has_structure(inputs) || has_panels(nonprob)
  fit <- if (structured) sample_unit_structure else sample_exchangeable
  model <- fit(prob, nonprob, z, replace(inputs, "basis", list(basis)), family, prior, control)
  model$own$nonprob <- if (!is.null(nonprob)) nonprob_summary(nonprob, model, areas)
  c(with_size_effect(model, size), list(basis = basis, rows = rows))
}

# The fewest sampled areas that can show a trend with their sizes.
fewest_sized_areas <- 15

# Large areas make up most of a national figure, but are shrunk towards the many small ones. So the
# areas' effects get a slope in the logarithm of their size (Wang, Fuller and Qu 2008).
size_covariate <- function(inputs, prob) {
  sizes <- inputs$population$sizes
  sampled <- unique(prob$area)
  known <- !is.null(sizes) && !anyNA(sizes[sampled])
  if (!known || !is.null(inputs$periods) || length(sampled) < fewest_sized_areas) {
    return(NULL)
  }
  size <- log(sizes) - mean(log(sizes[sampled]))
  limits <- range(size[sampled])
  size <- cbind(size_slope = pmin(pmax(replace(size, is.na(size), 0), limits[1]), limits[2]))
  both <- cbind(prob$x, size[prob$area, , drop = FALSE])
  if (stats::sd(size[sampled]) > 0.1 && ncol(both) %in% independent_columns(both)) size
}

# The model with that slope moved from its coefficients into its areas' effects.
with_size_effect <- function(model, size) {
  if (is.null(size)) {
    return(model)
  }
  last <- ncol(model$effects$coefficients)
  model$effects$area <- model$effects$area + outer(model$effects$coefficients[, last], size[, 1])
  model$effects$coefficients <- model$effects$coefficients[, -last, drop = FALSE]
  is_slope <- colnames(model$parameters) == colnames(size)
  model$parameters <- model$parameters[, order(is_slope), drop = FALSE]
  model$coefficient_count <- model$coefficient_count - sum(is_slope)
  model$estimable <- if (!is.null(model$estimable)) {
    lapply(model$estimable, function(part) if (!is.null(part)) take(part, seq_len(last - 1)))
  }
  model
}

# Whether the population has the columns of each term.
population_terms <- function(inputs) {
  known <- c(names(inputs$attributes), names(inputs$population$columns))
  terms_within(inputs$basis, known) | !is.null(inputs$population[["pooled"]])
}

# With area covariates `z` alone, the model is one of the areas' means, as area_rows() gives them.
sample_unit_structure <- function(prob, nonprob, z, inputs, family, prior, control) {
  if (!is.null(z) && !is.null(nonprob)) {
    nonprob$x <- z[nonprob$area, , drop = FALSE]
    own <- panel_areas(nonprob, nrow(z))
    nonprob$b[] <- group_means(nonprob$b, NULL, nonprob$weight, own$group, own$count)$x[own$group, ]
  }
  model <- list(
    basis = inputs$basis, family = family, prior = area_prior(prior, is.null(nonprob), family),
    by_area = !is.null(z)
  )
  sample_structured(prob, nonprob, inputs, model, control)
}

sample_exchangeable <- function(prob, nonprob, z, inputs, family, prior, control) {
  areas <- length(inputs$labels)
  note_few_areas(length(unique(prob$area)), areas)
  both <- !is.null(nonprob) && areas > 1
  sizes <- if (is.null(nonprob) && is.null(prior$sd_area)) inputs$population$sizes
  prior <- area_prior(prior, is.null(nonprob), family)
  priors <- engine_priors(prior, areas > 1, if (both) "sd_bias", both, family == "gaussian")
  samples <- lapply(list(prob = prob, nonprob = nonprob), function(sample) {
    if (is.null(z) || is.null(sample)) sample else area_rows(sample, z)
  })
  if (family == "gaussian") {
    scale <- outcome_scale(prob$y, prob$weight, inputs$outcome$name)
    sample_fusion(
      fusion_problem(samples$prob, samples$nonprob, areas, scale, priors, z), control, sizes
    )
  } else {
    sample_binary_fusion(samples$prob, samples$nonprob, areas, priors, z, prior, control)
  }
}

# The terms that are left out still have a level, which an intercept or a factor must take up.
known_terms <- function(basis, labels) {
  intercept <- attr(basis$terms, "intercept") == 1 || !any(labels %in% names(basis$categories))
  keep_terms(basis, labels, intercept)
}

note_unused_terms <- function(inputs, unused, by_unit) {
  weighted <- !is.null(inputs[["nonprob"]]) || !is.null(inputs[["reference"]])
  if (length(unused) && (!weighted || by_unit)) {
    note(
      "Without population values, ", code(unused), " cannot enter the outcome model",
      if (!weighted) {
        ". Add them to `population` to use them."
      } else {
        ", and act through the propensity weights alone."
      }
    )
  }
  if (length(inputs$labels) == 1 && !is.null(inputs[["nonprob"]]) && !by_unit) {
    note(
      "With one area and no population covariates, `nonprob` adds nothing ",
      "unless `bias = ~0` declares it unbiased."
    )
  }
}

# A sample as one row for each of its areas.
area_rows <- function(sample, z) {
  means <- group_means(sample[["b"]], sample$y, sample$weight, sample$area, nrow(z))
  present <- which(means$weight > 0)
  b <- means$x[present, , drop = FALSE]
  colnames(b) <- colnames(sample[["b"]])
  list(
    x = z[present, , drop = FALSE], b = b, y = means$y[present], area = present,
    weight = means$weight[present], squares = sum(means$squares)
  )
}

# Each area's effective size and spread in the non-probability sample, for discounts and
# percentiles.
nonprob_summary <- function(nonprob, model, areas) {
  own <- panel_areas(nonprob, areas)
  squares <- function(y) {
    rowSums(matrix(group_means(NULL, y, nonprob$weight, own$group, own$count)$squares, areas))
  }
  fitted <- if (!is.null(nonprob[["x"]])) nonprob$x %*% colMeans(model$effects$coefficients)
  list(
    size = group_sums(nonprob$weight, nonprob$area, areas), squares = squares(nonprob$y),
    residual_squares = if (!is.null(fitted)) squares(nonprob$y - fitted),
    panel_sizes = panel_sums(nonprob, nonprob$weight, areas),
    panel_units = panel_sums(nonprob, nonprob[["trials"]] %||% rep(1, length(own$group)), areas)
  )
}
