# The steps that sae_unit(), sae_cells() and sae_subarea() share, from tables to a fit.

fit_regression <- function(request, sources, layout, prior, nonprob_weights, control) {
  prior <- check_prior(prior)
  inputs <- read_inputs(sources, layout, request$categories %||% request$family)
  check_combination(request, inputs, layout, prior)
  check_draws_size(inputs$count * outcome_count(inputs$outcome), control)
  request <- with_offset_scale(with_chosen_parts(request, inputs), inputs$basis)
  inputs <- with_sample_weights(inputs, nonprob_weights)
  warn_uncovered_population(inputs)
  pool <- if (inputs$opt_in && inputs$grouping == "none") sample_pool(inputs)
  population <- pooled_population(sample_population(inputs), pool)
  if (length(population$pooled)) {
    inputs$population <- population
  }
  if (inputs$grouping != "subarea") {
    require_groups(inputs$basis, population$frame, inputs$population$name)
    inputs <- with_implied_design(inputs, population$frame)
  }
  counted <- with_people(inputs)
  model <- fit_outcome(if (models_people(inputs)) inputs else counted, request, prior, control)
  model$direct <- direct_by_area(counted)
  model$sample <- regression_sample(counted, model, population, pool)
  fit <- new_fit(request, counted, with_door_details(model, request, counted), control)
  fit <- with_population(fit, population)
  if (inputs$opt_in) {
    note_ignorable(inputs)
    fit$adjustments$selection <- opt_in_selection(fit, counted, prior)
  }
  warn_overdispersed(fit)
  warn_transformed_heap(fit)
  warn_far_mean(finish_calibrated(fit))
}
