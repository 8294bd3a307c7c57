# Fits a regression on units, and keeps what its predictions need of the samples.

# The `posterior` and `blueprint`, and the first sample's `rows` as the model saw them.
fit_outcome <- function(inputs, request, prior, control) {
  published <- request$method %in% published_methods
  basis <- if (published) inputs$basis else outcome_basis(inputs, request$family)
  box_cox <- choose_transform(inputs, basis, request$transform, request$settings$shift)
  modelled <- transform_outcomes(inputs, box_cox)
  model <- if (published) {
    published_posterior(modelled, request$method, control)
  } else {
    calibrated_posterior(specify_model(modelled, basis, request, prior, control), inputs, control)
  }
  model$rows$modelled <- modelled$data$y
  model$rows$log_jacobian <- apply_box_cox(inputs$data$y, box_cox, "log_slope")
  borrows <- if (!published && borrows_covariates(inputs, request$family)) c("areas", "places")
  model$blueprint <- new_blueprint(basis, inputs$reading, transform_name(box_cox), box_cox, borrows)
  model
}

# The draws of cells, about half a second's work, from which they share a pool of random numbers.
least_pooled <- 1e8

calibrated_posterior <- function(specification, inputs, control) {
  model <- sample_posterior(specification, control)
  if (inputs$grouping == "cell") {
    size <- specification$terms$sd_cell$levels * draw_count(control)
    model$posterior$effects$pooled <- has_many_small_cells(specification, size) ||
      length(inputs$population$area) * draw_count(control) > least_pooled
  }
  model$rows$panels <- lapply(specification$samples[-1], panel_sums, model$posterior, inputs$count)
  model
}

panel_sums <- function(panel, posterior, areas) {
  squares <- function(y) group_means(NULL, y, panel$weight, panel$area, areas)$squares
  fitted <- if (!is.null(panel[["x"]])) fixed_means(posterior$effects, panel)
  new_panel(
    group_sums(panel$weight, panel$area, areas), sample_sizes(panel, panel$area, areas),
    squares(panel$y), if (!is.null(fitted)) squares(panel$y - fitted)
  )
}

regression_sample <- function(inputs, model, population, pool) {
  sample <- inputs$data
  pooled <- length(population$pooled) > 0
  estimated <- population$source == "weights"
  shared <- setdiff(c(names(population$columns), inputs$reading$varying), names(inputs$columns))
  columns <- Filter(is_simple, sample$table$columns[intersect(shared, names(sample$table$columns))])
  columns <- as_frame(lapply(columns, usable_column), sample$table$rows)
  means <- without_nulls(list(sample, stack_rows(lapply(inputs$panels, `[`, c("y", "weight")))))
  new_fitted_sample(sample, c(model$rows, sample[c("id", "everyone")], list(
    # A size that comes from other units' weights cannot say how much of an area is known.
    finite = !inputs$opt_in || !(estimated || pooled),
    opt_in = inputs$opt_in, weighting = inputs$weighting, pool = if (pooled) pool,
    frame = take_rows(sample$frame, 1L), columns = take_rows(columns, sample$table$kept),
    survey = if (estimated && !is.null(inputs$reference)) every_respondent(inputs$reference),
    overall_mean = mean(vapply(means, function(own) stats::weighted.mean(own$y, own$weight), 1))
  )))
}

# Two ways to predict have a posterior of their own kind. The papers' estimators do not keep the
# observed units.
with_door_details <- function(model, request, inputs) {
  posterior <- model$posterior
  if (request$method == "synthetic") {
    class(posterior)[1] <- "saefuse_synthetic"
  } else if (inputs$grouping == "subarea") {
    class(posterior)[1] <- "saefuse_bootstrap"
    variables <- names(used_variables(inputs$basis))
    posterior$details <- list(
      donor_effect = donor_effect(inputs$data, model$rows, posterior$effects, inputs$count),
      corrects_ratio = TRUE, calibrated = request$method != "inna",
      area_level = intersect(variables, names(inputs$by_area))
    )
    if (length(posterior$details$area_level) || has_offset(inputs$basis)) {
      model$sample$frame <- inputs$data$frame[variables]
    }
  }
  model$sample$finite <- model$sample$finite &&
    !request$method %in% c("synthetic", published_methods)
  replace(model, "posterior", list(posterior))
}
