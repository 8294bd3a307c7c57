# The calibrated method of sae_unit().

fit_calibrated <- function(inputs, family, prior, control) {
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
    nonprob$weight <- adjusted_weights(nonprob, nonprob$area, areas)
    nonprob$x <- if (by_unit) design_matrix(basis, nonprob$frame, "nonprob")
    nonprob$b <- design_matrix(check_no_offset(inputs$bias), nonprob$frame, "nonprob")
  }
  fit <- if (has_structure(inputs)) sample_unit_structure else sample_exchangeable
  model <- fit(prob, nonprob, z, replace(inputs, "basis", list(basis)), family, prior, control)
  model$own$nonprob <- if (!is.null(nonprob)) nonprob_summary(nonprob, model, areas)
  c(model, list(basis = basis, rows = list(x = prob$x, power = prob$weight)))
}

# Whether the population has the columns of each term.
population_terms <- function(inputs) {
  terms_within(inputs$basis, c(names(inputs$attributes), names(inputs$population$columns)))
}

# With area covariates `z` alone, the model is one of the areas' means, as area_rows() gives them.
sample_unit_structure <- function(prob, nonprob, z, inputs, family, prior, control) {
  if (!is.null(z) && !is.null(nonprob)) {
    nonprob$x <- z[nonprob$area, , drop = FALSE]
    nonprob$b[] <- group_means(nonprob$b, NULL, nonprob$weight, nonprob$area, nrow(z))$x[
      nonprob$area,
    ]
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
  if (length(unused) && (is.null(inputs[["nonprob"]]) || by_unit)) {
    note(
      "Without population values, ", code(unused), " cannot enter the outcome model",
      if (is.null(inputs[["nonprob"]])) {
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
  means <- function(y) group_means(NULL, y, nonprob$weight, nonprob$area, areas)
  own <- means(nonprob$y)
  fitted <- if (!is.null(nonprob[["x"]])) nonprob$x %*% colMeans(model$effects$coefficients)
  list(
    size = own$weight, squares = own$squares,
    residual_squares = if (!is.null(fitted)) means(nonprob$y - fitted)$squares
  )
}
