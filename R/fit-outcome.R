# Fits a regression on units, and keeps what its predictions need of the samples.

# The `posterior` and `blueprint`, and the first sample's `rows` as the model saw them.
fit_outcome <- function(inputs, request, prior, control) {
  published <- request$method %in% published_methods
  basis <- if (published) inputs$basis else outcome_basis(inputs, request$family)
  if (request$two_part) {
    check_amounts(inputs)
    inputs <- with_filled_zeros(inputs)
  }
  box_cox <- choose_transform(inputs, basis, request$transform, request$settings$shift)
  modelled <- transform_outcomes(inputs, box_cox)
  model <- if (published) {
    published_posterior(modelled, request$method, control)
  } else if (length(request$categories)) {
    fit_splits(modelled, basis, request, prior, control)
  } else if (request$two_part) {
    fit_two_parts(modelled, basis, request, prior, control)
  } else {
    calibrated_posterior(specify_model(modelled, basis, request, prior, control), inputs, control)
  }
  model$rows$modelled <- modelled$data$y
  model$rows$log_jacobian <- apply_box_cox(inputs$data$y, box_cox, "log_slope") *
    (inputs$data[["positive"]] %||% 1)
  borrows <- if (!published && borrows_covariates(inputs, request$family)) c("areas", "places")
  normal <- request$family == "gaussian" && request$method %in% c("calibrated", "exact")
  finish <- if (normal) unit_finish(inputs) else new_finish()
  model$blueprint <- new_blueprint(
    basis, inputs$reading, transform_name(box_cox), box_cox, borrows, finish = finish
  )
  model
}

# An outcome that is never negative in the samples has no negative mean. One that ends at 1 is a
# share.
unit_finish <- function(inputs) {
  ends <- range(vapply(outcome_samples(inputs), function(sample) range(sample$y), c(0, 1)))
  range <- if (ends[1] < 0) "any" else if (ends[2] == 1) "proportion" else "positive"
  new_finish(range, widened = TRUE)
}

# The draws of cells, about half a second's work, from which they share a pool of random numbers.
least_pooled <- 1e8

calibrated_posterior <- function(specification, inputs, control) {
  with_sample_sums(sample_posterior(specification, control), specification, inputs, control)
}

# The `model` with its panels' sums, and whether its cells are so many that they share a pool,
# and like ones are merged.
with_sample_sums <- function(model, specification, inputs, control) {
  if (inputs$grouping == "cell") {
    size <- specification$terms$sd_cell$levels * draw_count(control)
    model$posterior$effects$pooled <- has_many_small_cells(specification, size) ||
      length(inputs$population$area) * draw_count(control) > least_pooled
    model$posterior$effects$merged <- model$posterior$effects$pooled
  }
  model$rows$panels <- lapply(specification$samples[-1], panel_sums, model$posterior, inputs$count)
  model
}

fit_two_parts <- function(inputs, basis, request, prior, control) {
  specification <- specify_model(inputs, basis, request, prior, control)
  model <- calibrated_posterior(amounts_only(specification), inputs, control)
  occurrence <- sample_posterior(
    occurrence_specification(inputs, basis, request, prior, control),
    branch_control(control, "occurrence")
  )
  occurrence$posterior$details <- list(
    power = occurrence$rows$power, offsets = colnames(model$rows$x) == "(offset)"
  )
  models <- list(occurrence = occurrence, amount = model)
  models$occurrence$rows$area <- models$amount$rows$area <- inputs$data$area
  model$posterior <- two_part_posterior(models, inputs$grid, control)
  model$rows$x <- specification$samples[[1]]$x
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

# The `posterior` and `rows` of a regression on units, as calibrated_posterior() gives them.
fit_splits <- function(inputs, basis, request, prior, control) {
  outcome <- inputs$outcome
  shared <- shares_effects(request, outcome)
  specify <- function(j) {
    own <- with_each_sample(inputs, split_sample, outcome$order, j)
    specify_model(own, basis, request, prior, control)
  }
  models <- each_once(if (shared) {
    specifications <- lapply(split_numbers(outcome), specify)
    check_draws_size(length(specifications[[1]]$terms[["sd_cell"]]$key) / 2, control)
    fitted <- ordinal_splits(specifications, outcome, control)
    Map(with_sample_sums, fitted, specifications, list(inputs), list(control))
  } else {
    apart <- lapply(split_numbers(outcome), function(j) {
      calibrated_posterior(specify(j), inputs, branch_control(control, "split", j))
    })
    with_common_factor(apart, inputs$data$area, inputs$grid, NULL, control)
  })
  posteriors <- lapply(models, function(model) {
    replace(model$posterior, "records", list(list(sample = model$rows[c("power", "panels")])))
  })
  list(posterior = chain_posterior(posteriors, outcome, shared), rows = models[[1]]$rows)
}
