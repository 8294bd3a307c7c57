# The one class of fit. docs/architecture.md lists its records and the rules for changing them.

fit_format <- 7L

# `model` has the `posterior`, the `blueprint` that reads later tables, the `sample`, and each
# area's `direct` estimate. finish_fit() then adds the population and its prediction.
new_fit <- function(request, inputs, model, control) {
  columns <- c(variable_columns(inputs$basis$variables), names(inputs$data$table$columns))
  formula <- request$formula
  own <- list(
    formula = deparse1(formula), outcome = inputs$outcome,
    scope = formula_scope(formula, c(all.vars(formula[[2]]), columns)),
    left_out = left_out_terms(inputs$basis, model)
  )
  warn_if_unconverged(model$posterior)
  assemble_fit(
    replace(request, names(own), own), control, model$blueprint,
    new_areas(inputs$keys, inputs$columns, inputs$periods, model$direct), model$sample,
    model$posterior
  )
}

# The terms of the formula, and the columns of its other terms, that have no coefficient.
left_out_terms <- function(basis, model) {
  terms <- setdiff(names(variables_by_term(basis)), names(variables_by_term(model$blueprint$basis)))
  as.character(c(terms, colnames(model$posterior$estimable$aliases)))
}

assemble_fit <- function(
  request, control, blueprint, areas, sample, posterior, population = NULL, prediction = NULL,
  adjustments = new_adjustments(), notes = with_notes(NULL)$notes
) {
  check_record("areas and sample", max(sample$area) <= nrow(areas$keys))
  fit <- list(
    format = fit_format, model = request$model, call = request$call,
    request = request[!names(request) %in% c("model", "call")], control = control,
    blueprint = blueprint, areas = areas, sample = sample, posterior = posterior,
    population = population, prediction = prediction, adjustments = adjustments, notes = notes
  )
  structure(fit, class = c(paste0("saefuse_", request$model), "saefuse_fit"))
}

# The stand-ins that a simulated census shares among its large areas: see the engine's `census/`.
census_stand_ins <- list(count = 125000, averages_spreads = TRUE)

# How any population becomes rows to predict: the model's frozen formula, the `reading` of its
# table, and the scale of the outcome. It `borrows` covariates that a population lacks from the
# samples of "areas" and "places", or not at all. If it `sorts_ties`, a census's order is moot. For
# `holds_out_all`, see the engine's `census/errors.rs`. With `implied_errors`, direct variances
# allow for sampled sub-areas and estimated sizes: see `estimates-direct.R`.
new_blueprint <- function(
  basis, reading, transform = "none", box_cox = NULL, borrows = NULL, sorts_ties = TRUE,
  finish = new_finish()
) {
  reading$sizing["formula"] <- list(NULL)
  reading$sampled <- NULL
  reading$variables <- used_variables(basis)
  list(
    basis = basis, reading = reading, transform = transform, box_cox = box_cox, borrows = borrows,
    sorts_ties = sorts_ties, finish = finish, holds_out_all = FALSE, implied_errors = TRUE,
    stand_ins = census_stand_ins
  )
}

# What takes a normal model's predictions to the outcome's own. They are kept in one of the
# `outcome_ranges`, grow in a straight line past a `knee` on the model's scale, count `whole_units`
# near the ends of a share, and are `widened` where the errors' variances differ. A census's errors
# then have a spread for each period and covariate. For the limit on its `fitted` values and its
# `calibration`, see `fit-calibration.R`.
new_finish <- function(range = "any", knee = Inf, whole_units = FALSE, widened = FALSE) {
  list(
    range = range, knee = knee, whole_units = whole_units, widened = widened, fitted = Inf,
    calibration = numeric()
  )
}

# The logarithm of the factor by which a back-transformed mean may pass the sample's largest,
# before it grows in a straight line.
straight_beyond <- 1

# The key table, with each area's constant `columns`, its sample size and its direct estimate.
new_areas <- function(keys, columns, periods, direct) {
  check_record("areas", c(nrow(columns), lengths(direct)) == nrow(keys))
  c(list(keys = keys, columns = columns, periods = periods), direct[c("n", "direct", "direct_se")])
}

direct_by_area <- function(inputs) {
  sample <- inputs$data
  direct <- direct_means(sample, sample$y, sample$area, inputs$count)
  variance <- measured_variance(direct, sample, sample$area, inputs$count)
  list(n = inputs$reading$sampled, direct = direct$estimate, direct_se = sqrt(variance))
}

# The sample that has the outcome, as the model saw it: its rows' covariates `x`, `group` and `mix`,
# their `modelled` outcome, and their `power` and `precision` in the likelihood. Its observations
# are units or areas, by its `level`, and are part of a `finite` population or not. Of the other
# samples it keeps the `panels`' sums by area, any `survey` that gives the areas' sizes, and the
# `pool` of rows that stands for a population. Its errors may have a `correlation` between periods.
# Areas keep any unit `records` that their estimates came from.
new_fitted_sample <- function(sample, parts) {
  own <- list(
    level = "units", finite = TRUE, opt_in = FALSE, x = NULL, group = NULL, mix = NULL,
    modelled = sample$y, log_jacobian = 0, power = sample$trials, precision = sample$trials,
    frame = NULL, columns = as_frame(list(), length(sample$y)), id = list(), everyone = NULL,
    panels = list(), survey = NULL, pool = NULL, weighting = list(kinds = character()),
    overall_mean = stats::weighted.mean(sample$y, sample$weight), correlation = new_correlation(),
    records = NULL
  )
  parts <- without_nulls(parts)
  own[names(parts)] <- parts
  check_record("sample", c(nrow(own$x), lengths(own[c("modelled", "power")])) == length(sample$y))
  c(bare_sample(sample), own)
}

# The fit's sampled units, or NULL if it has only a table of areas.
unit_records <- function(fit) {
  if (fit$sample$level == "units") fit$sample else fit$sample$records
}

# One part of the panels, summed over them.
panel_total <- function(fit, part) {
  Reduce(`+`, pluck_each(fit$sample$panels, part), 0)
}

# What is done to the model's predictions. `benchmark` lists the targets for means, and
# `constraints` the sums that they fix. Each of the `indicators` has targets of its own. `calls`
# asked for them all, and `widen` is their default. For `selection`, see `fit-opt-in.R`.
new_adjustments <- function(
  benchmark = data.frame(), constraints = list(), indicators = list(), calls = list(), widen = 0.5,
  selection = list()
) {
  check_record("adjustments", length(constraints) <= nrow(benchmark))
  list(
    benchmark = benchmark, constraints = constraints, indicators = indicators, calls = calls,
    widen = widen, selection = selection
  )
}

is_benchmarked <- function(fit) {
  nrow(fit$adjustments$benchmark) > 0 || length(fit$adjustments$indicators) > 0
}

area_count <- function(fit) {
  nrow(fit$areas$keys)
}

area_labels <- function(fit) {
  key_labels(fit$areas$keys)
}

listed_areas <- function(fit) {
  which(!is.na(fit$population$kind))
}

# The draws of a parameter, or a constant if the model lacks it.
parameter_or <- function(fit, name, otherwise) {
  draws <- fit$posterior$parameters
  if (name %in% colnames(draws)) draws[, name] else rep(otherwise, nrow(draws))
}

original_scale <- function(values, blueprint) {
  if (is.null(blueprint$box_cox)) {
    return(back_transform(values, blueprint$transform))
  }
  apply_box_cox(values, blueprint$box_cox, "inverse")
}

original_fit <- function(fit) {
  fit$prediction$original %||% fit
}

is_published <- function(fit) {
  inherits(fit$posterior, "saefuse_published")
}
