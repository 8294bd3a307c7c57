# From the flat list of formats 2 and 3 to the records of format 4.

from_format_3 <- function(old) {
  periods <- do.call(new_periods, without_nulls(as.list(old[["structure"]]$periods)), quote = TRUE)
  selection <- as.list(old[["opt_in"]][c("prior", "bias", "residual_sd")])
  selection$composition <- if (!is.null(old[["opt_in"]]$composition)) {
    list(draws = old$opt_in$composition)
  }
  targets <- if (!is.null(old[["benchmark"]])) with_columns(old$benchmark, list(widened = 0))
  adjustments <- new_adjustments(
    targets %||% data.frame(), as.list(old$constraints), as.list(old[["indicators"]]),
    widen = old[["widen"]] %||% 0.5, selection = selection
  )
  fit <- assemble_fit(
    format_3_request(old), old$control, format_3_blueprint(old),
    new_areas(old$keys, old$attributes, periods, old$areas), format_3_sample(old),
    format_3_posterior(old, periods), format_3_population(old$population), NULL, adjustments
  )
  fit$notes <- rbind(old[["notes"]] %||% lost_notes(fit), old[["benchmark_notes"]])
  replace(fit, "prediction", list(format_3_prediction(old, fit)))
}

# The `record` with those of the parts `names` that `old` has.
with_parts <- function(record, old, names) {
  kept <- without_nulls(as.list(old)[intersect(names, names(old))])
  replace(record, names(kept), kept)
}

lost_notes <- function(fit) {
  problems <- convergence_problems(fit$posterior)
  lost <- paste(
    "This fit was saved before fits kept their messages, so any rows or terms that it dropped are",
    "not listed."
  )
  data.frame(kind = c("note", rep("warning", length(problems))), text = c(lost, problems))
}

format_3_request <- function(old) {
  # Format 2 has only its call, where the choice may be a variable's name.
  weight_term <- old[["weight_term"]] %||% old$call[["weight_term"]]
  settings <- with_parts(list(), old, c("smoothed", "selected"))
  settings$weight_term <- setdiff(as.character(weight_term), "powers")[1]
  request <- new_request(
    old$model, old$call, old$formula, old$method, old$family, old[["asked"]] %||% old$transform,
    old$estimator, Filter(Negate(is.na), settings)
  )
  c(request, list(outcome = old$outcome, scope = as.list(old[["formula_scope"]])))
}

format_3_blueprint <- function(old) {
  basis <- old[["basis"]] %||% freeze_formula(~1, new_table("data", list(), 0))
  basis$bars <- lapply(basis[["bars"]], c, list(intercept = TRUE))
  reading <- old$reading
  reading$people <- without_nulls(list(reading[["people"]]))
  reading$id <- as.list(reading[["id"]])
  borrows <- if (old$model == "cells") "areas"
  new_blueprint(basis, reading, old$transform, old[["box_cox"]], borrows, sorts_ties = FALSE)
}

format_3_sample <- function(old) {
  opt_in <- old[["opt_in"]]
  remade <- function(sample) {
    parts <- c("area", "y", "weight", "design", "trials", "people", "rows")
    if (!is.null(sample)) do.call(new_sample, with_parts(list(), sample, parts))
  }
  parts <- list(
    finite = old$finite, opt_in = !is.null(opt_in), everyone = remade(old$sample[["everyone"]]),
    survey = remade(opt_in$survey), panels = format_3_panels(old),
    overall_mean = old[["overall_mean"]],
    weighting = list(
      kinds = as.character(old[["weighting"]]), sample = opt_in$sample, source = opt_in$weights,
      balance = opt_in$balance
    )
  )
  new_fitted_sample(remade(old$sample), with_parts(parts, old$sample, c(
    "level", "x", "group", "mix", "modelled", "log_jacobian", "power", "precision", "frame",
    "columns", "id"
  )))
}

# Several panels' squares were kept as one sum, which is all that predictions read.
format_3_panels <- function(old) {
  own <- old[["nonprob"]]
  units <- old$areas[["n_nonprob"]]
  sizes <- own$panel_sizes %||% cbind(nonprob = own$size %||% units)
  lapply(rlang::set_names(as.character(colnames(sizes))), function(name) {
    first <- name == colnames(sizes)[1]
    squares <- own$squares %||% (0 * sizes[, name])
    new_panel(
      sizes[, name], own$panel_units[, name] %||% units, first * squares,
      first * (own$residual_squares %||% squares)
    )
  })
}

format_3_population <- function(old) {
  population <- new_population(
    old$name, old$sizes, old$source, old$sizing, old$area, old$size, old$columns
  )
  population$pooled <- if (isTRUE(old[["pooled"]])) "samples" else character()
  with_parts(population, old, c("kind", "values", "people", "size_variance", "relative"))
}

format_3_posterior <- function(old, periods) {
  kind <- switch(
    old$model,
    unit = c(if (old$method != "calibrated") "published", "regression"),
    cells = if (old$method == "synthetic") "synthetic" else "regression",
    area = c(if (old$estimator != "bayes") "eblup", "direct"),
    subarea = "bootstrap",
    selection = "bins"
  )
  names <- dimnames(old$parameters)[[3]]
  effects <- old[["effects"]] %||% list(coefficients = t(old$eblup$coefficients))
  new_posterior(
    c(
      if (isTRUE(old[["closed_form"]])) "mixtures",
      if (isTRUE(old$sample[["powers_lost"]])) "unweighted", kind
    ),
    matrix(old$parameters, ncol = length(names), dimnames = list(NULL, names)),
    old$coefficient_count, old$control,
    with_parts(list(crossed = matrix(0, draw_count(old$control), 0)), effects, names(effects)),
    c(format_3_area_terms(old, periods), format_3_crossed(old), format_3_groups(old$sample)),
    old[["estimable"]], old$divergences, old$independent, format_3_details(old), old$diagnostics
  )
}

format_3_details <- function(old) {
  eblup <- old[["eblup"]]
  if (!is.null(eblup)) {
    lost <- list(
      reason = "This fit was saved before fits kept their likelihood.", remedy = "Fit it again."
    )
    own <- eblup[["likelihood"]] %||% lost
    eblup$noisy <- identical(own, "noisy")
    eblup$likelihood <- if (is.character(own)) missing_likelihoods[[own]] else own
  }
  exact <- as.integer(old[["exact"]])
  unmeasured <- which(old$areas$n %in% 1 | (old$areas[["df"]] %||% NA) %in% 0)
  switch(
    old$model,
    area = c(eblup, list(
      z = old$z, exact = exact, unmeasured = setdiff(unmeasured, exact),
      departures = area_departures()
    )),
    subarea = list(
      donor_effect = old[["donor_effect"]] %||% rep(1, nrow(old$areas)),
      corrects_ratio = old$finite, calibrated = FALSE, area_level = character()
    ),
    selection = old$problem,
    with_parts(list(), old, c("sample_means", "ranges"))
  )
}

# Places were kept by their labels, and the scales of the areas' sizes not at all.
format_3_area_terms <- function(old, periods) {
  structure <- old[["structure"]]
  places <- place_keys(old$keys, periods)
  has <- function(name) name %in% old$diagnostics$parameter
  terms <- if (has("sd_area")) independent_areas(places, old$control) else list()
  if (has("sd_area") && length(structure$places)) {
    found <- suppressMessages(extend_keys(places, structure$places, "fit"))
    terms$sd_area[c("keys", "draws")] <- list(take_rows(found$keys, found$index), structure$place)
  }
  if (isTRUE(structure$neighbours)) {
    terms$sd_area$structure <- "neighbours"
  }
  if (has("size_slope")) {
    logs <- log(old$population$sizes[unique(old$sample$area)])
    terms$sd_area$trend <- size_scale(mean(logs), range(logs) - mean(logs))
  }
  if (has("size_power")) {
    centre <- log(stats::median(old$population$sizes, na.rm = TRUE))
    terms$sd_area$spread <- size_scale(centre, c(-1, 1) * most_smallness)
  }
  in_time <- function(name, kind, ...) {
    if (has(name)) new_term(kind, 0, NULL, ..., name = name, times = structure$times)
  }
  terms$sd_time <- in_time("sd_time", "walk", "walk", draws = structure$walk)
  terms$sd_area_time <- in_time("sd_area_time", "series", "autoregressive")
  terms
}

format_3_crossed <- function(old) {
  terms <- lapply(old[["crossed"]], function(term) {
    labels <- do.call(rbind, strsplit(term$labels, "\r", fixed = TRUE))
    keys <- lapply(seq_along(term$groups), function(k) as_key(labels[, k]))
    term$keys <- as_frame(rlang::set_names(keys, term$groups), nrow(labels))
    replace(new_term("crossed", nrow(labels), NULL), names(term), term)
  })
  rlang::set_names(terms, as.character(pluck_each(terms, "name")))
}

# Cells were numbered as they appeared.
format_3_groups <- function(sample) {
  if (length(sample[["group"]]) == 0) {
    return(list())
  }
  key <- group_index(sample$keys)
  first <- first_rows(sample$group, max(sample$group))
  list(groups = new_term(
    "group", length(first), NULL, keys = take_rows(sample$keys, first_rows(key, max(key))),
    owner = sample$area[first], key = key[first], sorted = FALSE
  ))
}

format_3_prediction <- function(old, fit) {
  own <- c("draws", "normal", "size_draws", "signature", "target", "donor_error", "stand_ins")
  prediction <- with_parts(new_prediction(fit$population), old, own)
  prediction <- with_parts(prediction, old$areas, c("share", "size"))
  prediction <- with_parts(prediction, old$population, c("averaged", "observed", "link"))
  prediction$conditional <- isTRUE(old[["conditional"]]) || old$model == "cells"
  prediction$details <- c(old[["cells"]], list(shares = old[["shares"]]))
  if (old$model == "subarea") {
    prediction$target <- donor_rows(fit)
    prediction$details <- list(counted = !is.null(old$size_draws), unsampled = old$target$unsampled)
  }
  prediction
}
