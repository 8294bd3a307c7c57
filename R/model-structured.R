# Fits any model that has neighbours, periods or crossed terms, with the engine's sparse sampler.

# A sample has rows `x`, `y`, `weight`, `area` and their model `frame`; `prob` may have a `group`,
# and `nonprob` has its bias terms `b` and, if it is several panels, each row's `source`.
# `model` holds:
#
#   basis, family, prior
#   scale     the outcome's centre and unit, if not those of link_scale()
#   known     whether the weights are known precisions
#   by_area   whether the non-probability sample's slope multiplies the whole area mean
#   shifted   whether that sample has its shift alone
#   group     the name of the groups' standard deviation
#   default   the default prior on that and on `sd_area`
sample_structured <- function(prob, nonprob, inputs, model, control) {
  grid <- area_grid(inputs)
  design <- structured_design(
    prob, with_panel_biases(with_period_shifts(nonprob, grid, inputs)), model, inputs$outcome$name
  )
  frames <- Filter(Negate(is.null), list(data = prob$frame, nonprob = nonprob$frame))
  crossed <- crossed_terms(model$basis, frames)
  own <- area_terms(inputs, grid, model$basis, model$prior, model$default %||% sd_prior())
  check_period_levels(own, grid, prob, nonprob)
  groups <- lapply(
    crossed, sampled_term, frames, model$prior, isTRUE(model$by_area), !has_dispersion(model)
  )
  names(groups) <- utils::tail(
    make.unique(c(fixed_names, vapply(crossed, `[[`, "", "name"))), length(crossed)
  )
  others <- sample_terms(prob, nonprob, grid, model)
  area <- c(prob$area, nonprob$area)
  terms <- c(
    lapply(own, function(term) replace(term, "index", list(term$index[area]))), groups, others
  )
  sloped <- any(startsWith(rlang::names2(others), "sd_bias"))
  stored <- !is.null(prob[["group"]]) && keeps_groups(prob, control)
  request <- c(
    design$rows,
    list(
      family = model$family, terms = terms,
      sloped = as.double(if (sloped && isTRUE(model$by_area)) ncol(design$basis$map) else 0),
      slope_sd = if (sloped) model$prior$slope_sd,
      dispersion = if (has_dispersion(model)) model$prior$dispersion %||% sd_prior(),
      coefficient_sd = coefficient_priors(colnames(design$rows$x), model),
      kept = kept_effects(own, groups, if (stored) others[model$group], control),
      unit = design$scale$unit,
      most_work = as.double(getOption("saefuse.max_work", 2e8))
    )
  )
  note_few_areas(length(unique(grid$place[prob$area])), max(grid$place))
  result <- engine("structured", request, control)
  note_vague(result$coefficients, colnames(design$rows$x), request$coefficient_sd)
  fitted <- structured_parameters(result, terms, design, model, panel_tags(nonprob), sloped)
  fitted$own$structure <- kept_structure(result, inputs, grid)
  with_crossed(with_groups(fitted, result, prob, model), result, crossed, groups, prob$frame)
}

# The parameters whose names a crossed term must not take.
fixed_names <- c("sd_area", "sd_time", "sd_area_time", "sd_bias", "sd_cell")

has_dispersion <- function(model) {
  !isTRUE(model$known) && !model$family %in% c("binomial", "poisson")
}

# The non-probability sample's bias has a level of its own in each period, unless it has none at
# all.
with_period_shifts <- function(nonprob, grid, inputs) {
  period <- grid$period[nonprob$area]
  later <- sort(unique(period))[-1]
  if (length(later) && ncol(nonprob$b) > 0) {
    shifts <- 1 * outer(period, later, `==`)
    colnames(shifts) <- paste0(inputs$periods$name, grid$labels[later])
    both <- cbind(nonprob$b, shifts)
    nonprob$b <- both[, union(seq_len(ncol(nonprob$b)), independent_columns(both)), drop = FALSE]
  }
  nonprob
}

# Without the random walk, only the probability sample can tell a period's level from that bias.
check_period_levels <- function(terms, grid, prob, nonprob) {
  alone <- setdiff(grid$period[nonprob$area], grid$period[prob$area])
  if (length(alone) && ncol(nonprob$b) > 0 && is.null(terms[["sd_time"]])) {
    stop_saefuse(
      "formula", "Only `nonprob` covers ", listing(grid$labels[alone]),
      ", so that period's level cannot be told from its bias.",
      remedy = "Take the period's factor out of the formula, so that other periods predict it."
    )
  }
}

# The engine's `rows` of both samples, standardised, with the maps that undo that.
structured_design <- function(prob, nonprob, model, outcome) {
  x <- rbind(prob$x, nonprob$x)
  is_offset <- colnames(x) == "(offset)"
  offset <- rowSums(x[, is_offset, drop = FALSE])
  x <- x[, !is_offset, drop = FALSE]
  basis <- model_basis(x)
  x <- x %*% basis$map
  first <- seq_along(prob$y)
  scale <- scale_for_basis(
    model$scale %||% link_scale(prob, model$family, offset[first], outcome), basis
  )
  bias_map <- matrix(0, 0, 0)
  if (!is.null(nonprob)) {
    bias_map <- bias_basis(nonprob$b, x[first, , drop = FALSE], x[-first, , drop = FALSE])
    x <- cbind(x, rbind(matrix(0, length(first), ncol(bias_map)), nonprob$b %*% bias_map))
  }
  colnames(x) <- c(colnames(basis$map), bias_names(bias_map))
  weight <- c(prob$weight, nonprob$weight) * if (isTRUE(model$known)) scale$unit^2 else 1
  rows <- c(
    list(x = x, weight = weight, nonprob_starts = length(first) + panel_starts(nonprob)),
    standard_outcome(c(prob$y, nonprob$y), offset, model$family, scale)
  )
  list(rows = rows, basis = basis, bias_map = bias_map, scale = scale, has_offset = any(is_offset))
}

coefficient_priors <- function(names, model) {
  sd <- ifelse(names == "(Intercept)", model$prior$intercept, model$prior$coefficients)
  # Gaussian coefficients of sae_unit() and sae_area() are flat, to within rounding.
  if (model$family == "gaussian" && is.null(model$group)) 0 * sd + 1e3 else sd
}

# The terms that only one sample has: the groups of the first, and each place's bias in another.
sample_terms <- function(prob, nonprob, grid, model) {
  terms <- list()
  if (!is.null(prob[["group"]])) {
    prior <- model$prior[[model$group]] %||% model$default %||% sd_prior()
    terms[[model$group]] <- new_term(prob$group, max(prob$group), prior)
  }
  if (!is.null(nonprob) && !isTRUE(model$shifted) && max(grid$place) > 1) {
    terms[paste0("sd_bias", panel_tags(nonprob))] <- lapply(panel_rows(nonprob), function(rows) {
      place <- group_index(list(grid$place[nonprob$area[rows]]))
      skipped <- length(prob$y) + rows[1] - 1
      new_term(place, max(place), model$prior$sd_bias %||% sd_prior(), skipped = skipped)
    })
  }
  terms
}

# What the engine keeps draws of: each area's whole effect, and every level of the terms that
# predictions need apart.
kept_effects <- function(own, crossed, group, control) {
  places <- c(names(own), names(crossed), names(group))
  part <- function(name, levels) list(term = match(name, places), levels = levels)
  whole <- function(name, term, packed = FALSE) {
    list(parts = list(own = part(name, seq_len(term$levels))), packed = packed)
  }
  apart <- own[intersect(if (length(own) > 1) c("sd_area", "sd_time"), names(own))]
  check_draws_size(sum(vapply(crossed, `[[`, 1, "levels")), control)
  spare <- if (length(own) == 1) setdiff(seq_len(own[[1]]$levels), own[[1]]$index)
  c(
    if (length(own)) list(area = list(parts = Map(part, names(own), lapply(own, `[[`, "index")))),
    if (length(spare)) list(spare = list(parts = list(own = part(names(own), spare)))),
    Map(whole, names(apart), apart), Map(whole, names(crossed), crossed),
    Map(whole, names(group), group, TRUE)
  )
}

structured_parameters <- function(result, terms, design, model, tags, sloped) {
  unit <- design$scale$unit
  coefficients <- fusion_coefficients(
    result$coefficients, design$basis, design$bias_map, design$scale
  )
  scales <- list()
  for (name in names(terms)) {
    scales[[name]] <- unit * result$terms[[name]]$sd / (terms[[name]][["size"]] %||% 1)
    for (share in terms[[name]][["share"]]) scales[[share]] <- result$terms[[name]]$share
  }
  by_panel <- function(name, draws) {
    rlang::set_names(lapply(seq_along(tags) + 1, function(k) draws[, k]), sprintf(name, tags))
  }
  scales <- c(scales, if (sloped) by_panel("nonprob_slope%s", result$slopes))
  dispersion <- if (has_dispersion(model)) unit * result$dispersions[, 1]
  if (has_dispersion(model)) {
    scales <- c(
      scales, reported_dispersion(dispersion, model$family),
      by_panel("sigma_nonprob%s", unit * result$dispersions)
    )
  }
  list(
    parameters = cbind(coefficients$reported, do.call(cbind, scales)),
    coefficient_count = ncol(coefficients$reported),
    effects = new_effects(
      model$family, cbind(coefficients$all, "(offset)" = if (design$has_offset) 1),
      result$effects[["area"]] %||% matrix(0, nrow(result$coefficients), 1), dispersion,
      if (!is.null(model$group)) scales[[model$group]]
    ),
    estimable = design$basis$estimable, divergences = result$divergences
  )
}

with_groups <- function(fitted, result, prob, model) {
  if (!is.null(prob[["group"]])) {
    fitted$effects$groups <- result$effects[[model$group]]
    fitted$effects$redraw <- if (is.null(fitted$effects$groups)) {
      prob[c("x", "y", "weight", "area", "group")]
    }
  }
  fitted
}
