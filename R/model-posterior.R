# The posterior record, and how a specification gets one.

# `kind` says how it predicts, through the generics of `fit-prediction.R`. The first
# `coefficient_count` columns of `parameters` are coefficients. `effects` are the draws that the
# engine's predictions read, and `details` are the kind's own. A chain of categories also has its
# `splits`: see `fit-splits.R`. The draws are `independent` if no Markov chain made them, and
# `approximate` if some come from the engine's `structured/independent.rs`.
new_posterior <- function(
  kind, parameters, coefficient_count, control, effects = list(), terms = list(), estimable = NULL,
  divergences = 0, independent = FALSE, details = list(),
  diagnostics = convergence_table(parameters, control), approximate = FALSE
) {
  check_record("posterior", nrow(parameters) == draw_count(control), !is.null(colnames(parameters)))
  posterior <- list(
    parameters = parameters, coefficient_count = coefficient_count, diagnostics = diagnostics,
    divergences = divergences, independent = independent, effects = effects, terms = terms,
    estimable = estimable, details = details, splits = list(), approximate = approximate
  )
  structure(posterior, class = c(paste0("saefuse_", kind), "saefuse_posterior"))
}

# The draws that predictions need, under the names that the engine reads.
new_effects <- function(family, coefficients, area, dispersion = NULL) {
  list(
    family = family,
    coefficients = unname(coefficients),
    area = area,
    dispersion = dispersion %||% rep(1, nrow(area)),
    sd_group = numeric(nrow(area)),
    crossed = matrix(0, nrow(area), 0)
  )
}

# The `posterior` of a specification, and the probability sample's `rows` as the model sees them.
sample_posterior <- function(specification, control, kind = "regression") {
  sampler <- choose_sampler(specification)
  merged <- sampler == "collapsed" || (sampler == "nested" && !has_variance(specification))
  design <- standard_design(specification, merged)
  sparse <- if (has_single_counts(specification)) sample_single_counts else sample_sparse
  run <- switch(
    sampler, collapsed = sample_collapsed, nested = sample_nested, thresholds = sample_thresholds,
    sparse
  )
  result <- run(design, specification, control)
  if (sampler != "collapsed") {
    note_vague(result$coefficients, design$names, coefficient_priors(design$names, specification))
  }
  coefficients <- design_coefficients(result$coefficients, design)
  scales <- scale_parameters(result, specification, design$scale$unit)
  is_trend <- uses_sizes(specification$terms[["sd_area"]]$trend) & design$names == "size_slope"
  parameters <- cbind(
    take_columns(coefficients$reported, !is_trend), scales,
    take_columns(coefficients$reported, is_trend)
  )
  fitted <- fitted_effects(result, coefficients$all, specification, design$scale$unit)
  approximate <- isTRUE(result[["independent"]])
  posterior <- new_posterior(
    kind, parameters, sum(!is_trend), control, fitted$effects, fitted$terms,
    estimable_part(design$basis$estimable, ncol(without_offset(specification$samples[[1]]$x))),
    result$divergences, approximate, approximate = approximate
  )
  list(posterior = posterior, rows = fitted$rows)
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

# Without the trend in the areas' sizes, which is part of their effects.
estimable_part <- function(estimable, count) {
  if (!is.null(estimable)) take_each(estimable, seq_len(count))
}

# The draws of the parameters other than coefficients, on the outcome's own scale.
scale_parameters <- function(result, specification, unit) {
  terms <- specification$terms
  tags <- panel_tags(specification$samples[-1])
  scales <- list()
  for (name in names(terms)) {
    scales[[name]] <- unit * result$sd[[name]] / (terms[[name]][["size"]] %||% 1)
    for (share in terms[[name]][["share"]]) scales[[share]] <- result$share[[name]]
  }
  if (has_slopes(specification)) {
    scales[paste0("nonprob_slope", tags)] <- result$slopes
  }
  if (has_variance(specification)) {
    name <- dispersion_names[[specification$family]]
    power <- if (specification$family == "gaussian") 1 else -2
    names <- paste0(name, c("", sprintf("_nonprob%s", tags)))
    scales[names] <- lapply(result$dispersions[seq_along(names)], function(d) (unit * d)^power)
  }
  if (uses_sizes(terms[["sd_area"]]$spread)) {
    scales$size_power <- result$size_power
  }
  do.call(cbind, lapply(scales, as.vector))
}

# The engine's `effects`, the `terms` with their kept draws, and the probability sample's `rows`.
fitted_effects <- function(result, coefficients, specification, unit) {
  sample <- specification$samples[[1]]
  own <- seq_along(sample$area)
  terms <- specification$terms
  rows <- list(x = sample$x, power = sample$weight, correlation = specification$correlation)
  area <- result$area
  for (term in Filter(function(term) uses_sizes(term$trend), terms_of(terms, "place"))) {
    last <- ncol(coefficients)
    area <- area + outer(coefficients[, last], size_scores(term$trend, specification$sizes))
    coefficients <- take_columns(coefficients, -last)
  }
  effects <- new_effects(
    specification$family, cbind(coefficients, if ("(offset)" %in% colnames(sample$x)) 1), area,
    if (has_variance(specification)) unit * as.vector(result$dispersions[[1]])
  )
  crossed <- names(terms_of(terms, "crossed"))
  for (name in crossed) {
    terms[[name]]$columns <- ncol(effects$crossed) + seq_len(nrow(terms[[name]]$keys))
    effects$crossed <- cbind(effects$crossed, result$kept[[name]] / terms[[name]]$size)
  }
  if (length(crossed)) {
    columns <- lapply(terms[crossed], function(term) term$columns[term$index[own]])
    values <- lapply(terms[crossed], crossed_values, sample$frame, "data")
    mixed <- add_mixes(effects, columns, values)
    effects <- mixed$effects
    rows$mix <- mixed$mix
  }
  for (name in names(terms_of(terms, "group"))) {
    rows$group <- take(terms[[name]]$index, own)
    effects$sd_group <- unit * result$sd[[name]]
    effects$groups <- if (specification$stored) result$kept[[name]]
    effects$redraw <- if (!specification$stored) {
      c(sample[c("x", "y", "weight", "area")], list(group = rows$group, mix = rows[["mix"]]))
    }
  }
  terms <- Map(fitted_term, terms, names(terms), MoreArgs = list(result, specification))
  list(effects = effects, rows = rows, terms = terms)
}

# A term without its rows, and with the `draws` of the levels that it keeps apart.
fitted_term <- function(term, name, result, specification) {
  if (inherits(term, c("saefuse_place", "saefuse_walk")) || !is.null(term[["of_area"]])) {
    term$draws <- result[["kept"]][[name]] %||% matrix(0, nrow(result$area), 0)
  }
  if (inherits(term, "saefuse_place")) {
    term$keys <- take_rows(term$keys, kept_levels(term, specification))
  }
  term[c("index", "value", "level", "from", "to")] <- NULL
  replace(term, "name", name)
}

# The terms of a model whose areas are independent, and whose own sampler is not one of those here.
independent_areas <- function(keys, control) {
  list(sd_area = new_term(
    "place", nrow(keys), NULL, name = "sd_area", keys = take_rows(keys, integer()),
    draws = matrix(0, draw_count(control), 0), trend = size_scale(), spread = size_scale()
  ))
}

# A panel's `units` and effective `size` in each area, with the `squares` of its outcome and of its
# residuals there.
new_panel <- function(size, units = NULL, squares = 0 * size, residual_squares = NULL) {
  list(
    size = size, units = units %||% rep(NA, length(size)), squares = squares,
    residual_squares = residual_squares %||% squares
  )
}
