# The calibrated method of sae_unit().

fit_calibrated <- function(inputs, family, prior, control) {
  areas <- length(inputs$labels)
  known <- terms_within(inputs, c(names(inputs$by_area), names(inputs$population$frame)))
  by_unit <- any(known & !terms_within(inputs, names(inputs$by_area)))
  note_unused_terms(inputs, names(known)[!known], by_unit)
  frames <- c(input_frames(inputs), if (!by_unit) list(areas = inputs$by_area))
  basis <- design_basis(keep_terms(inputs$formulas$model, names(known)[known]), frames)
  if (by_unit) {
    check_area_means_table(inputs, basis)
  }
  z <- if (!by_unit) design_matrix(basis, inputs$by_area, "data")
  prob <- inputs$data
  prob$x <- if (by_unit) design_matrix(basis, prob$frame, "data") else z[prob$area, , drop = FALSE]
  prob$weight <- effective_weights(prob, areas, x = prob$x)
  nonprob <- inputs$nonprob
  if (!is.null(nonprob)) {
    nonprob$weight <- adjusted_weights(nonprob$weight, nonprob$area, areas)
    nonprob$x <- if (by_unit) design_matrix(basis, nonprob$frame, "nonprob")
    nonprob$b <- design_matrix(
      design_basis(inputs$formulas$bias, input_frames(inputs, "nonprob")), nonprob$frame, "nonprob"
    )
  }
  note_few_areas(length(unique(prob$area)), areas)
  both <- !is.null(nonprob) && areas > 1
  priors <- engine_priors(prior, areas > 1, if (both) "sd_bias", both, family == "gaussian")
  samples <- lapply(list(prob, nonprob), function(sample) {
    if (by_unit || is.null(sample)) sample else area_rows(sample, z)
  })
  model <- if (family == "gaussian") {
    scale <- outcome_scale(prob$y, prob$weight, inputs$outcome$name)
    sample_fusion(fusion_problem(samples[[1]], samples[[2]], areas, scale, priors, z), control)
  } else {
    sample_binary_fusion(samples[[1]], samples[[2]], areas, priors, z, prior, control)
  }
  details <- list(
    prob_weight = prob$weight,
    nonprob = if (!is.null(nonprob)) nonprob_summary(nonprob, model, areas)
  )
  c(model, list(basis = basis, x = prob$x, details = details))
}

note_unused_terms <- function(inputs, unused, by_unit) {
  if (length(unused) && (is.null(inputs$nonprob) || by_unit)) {
    note(
      "Without population values, ", code(unused), " cannot enter the outcome model",
      if (is.null(inputs$nonprob)) {
        ". Add them to `population` to use them."
      } else {
        ", and act through the propensity weights alone."
      }
    )
  }
  if (length(inputs$labels) == 1 && !is.null(inputs$nonprob) && !by_unit) {
    note(
      "With one area and no population covariates, `nonprob` adds nothing ",
      "unless `bias = ~0` declares it unbiased."
    )
  }
}

# A function of a mean is not the mean of the function.
check_area_means_table <- function(inputs, basis) {
  if (length(inputs$population$area) > length(inputs$labels)) {
    return(invisible())
  }
  terms <- term_columns(basis$terms)
  varying <- vapply(terms, function(used) sum(!used %in% names(inputs$by_area)), 1)
  linear <- vapply(
    names(terms),
    function(label) all(all.names(str2lang(label)) %in% c(terms[[label]], ":", "scale")), NA
  )
  categorical <- vapply(
    terms,
    function(used) {
      any(vapply(inputs$data$frame[setdiff(used, names(inputs$by_area))], is.factor, NA))
    },
    NA
  )
  bent <- varying > 1 | (varying == 1 & !linear) | categorical
  if (any(bent)) {
    warn_saefuse(
      "means", "`population` has one row for each area, so ", code(names(terms)[bent]),
      " is taken at that row for all its units.",
      remedy = "Give a census or a table of cells, or put the term's own area mean in a column."
    )
  }
}

# A sample as one row for each of its areas.
area_rows <- function(sample, z) {
  moments <- group_moments(sample[["b"]], sample$y, sample$weight, sample$area, nrow(z))
  present <- which(moments$totals > 0)
  last <- ncol(moments$means)
  b <- moments$means[present, -last, drop = FALSE]
  colnames(b) <- colnames(sample[["b"]])
  list(
    x = z[present, , drop = FALSE],
    b = b,
    y = moments$means[present, last],
    area = present,
    weight = moments$totals[present],
    squares = moments$within[last, last]
  )
}

# Each area's effective size and spread in the non-probability sample, for discounts and
# percentiles.
nonprob_summary <- function(nonprob, model, areas) {
  moments <- function(y) group_moments(NULL, y, nonprob$weight, nonprob$area, areas)
  own <- moments(nonprob$y)
  fitted <- if (!is.null(nonprob[["x"]])) nonprob$x %*% colMeans(model$effects$coefficients)
  list(
    size = own$totals,
    squares = own$squares,
    residual_squares = if (!is.null(fitted)) moments(nonprob$y - fitted)$squares
  )
}
