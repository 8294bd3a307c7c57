# The engine's three samplers. The sparse one takes any specification, and the others are fast
# special cases. Each gives, on the standard scale, draws of the `coefficients`, of each term's `sd`
# and `share`, of each panel's slope and of each sample's dispersion. Its draws of the `area`
# effects, and those `kept` for single terms, are on the outcome's own scale.

choose_sampler <- function(specification) {
  terms <- specification$terms
  grouped <- length(terms_of(terms, "group")) > 0
  samples <- length(specification$samples)
  thresholds <- identical(names(terms), c("sd_area", "sd_area_threshold")) && samples == 1
  if (thresholds && terms$sd_area$structure == "independent") {
    "thresholds"
  } else if (!are_independent(terms) || samples > 2) {
    "sparse"
  } else if (specification$family == "gaussian" && !grouped) {
    "collapsed"
  } else if (samples == 1 || !(grouped || has_dispersion(specification$family))) {
    "nested"
  } else {
    "sparse"
  }
}

# With one negative binomial count for each area, the dispersion trades off against the areas' own
# variance, and a sampler must move both at once.
has_single_counts <- function(specification) {
  specification$family == "negative_binomial" && length(specification$samples) == 1 &&
    !anyDuplicated(specification$samples[[1]]$area) && all(specification$samples[[1]]$weight == 1)
}

has_variance <- function(specification) {
  !specification$known && has_dispersion(specification$family)
}

has_slopes <- function(specification) {
  length(terms_of(specification$terms, "bias")) > 0
}

# The priors as the fast samplers read them. A model lacks the parameters that get none.
engine_priors <- function(specification) {
  second <- terms_of(specification$terms, c("group", "bias"))
  list(
    sd_area = specification$terms[["sd_area"]]$prior,
    sd_group = if (length(second)) second[[1]]$prior,
    slope_sd = if (has_slopes(specification)) specification$prior$slope_sd,
    dispersion = if (has_variance(specification)) specification$prior$dispersion
  )
}

# The standard deviations of the coefficients' priors. Without cells or sub-areas, a Gaussian
# outcome's are flat, to within rounding.
coefficient_priors <- function(names, specification) {
  prior <- specification$prior
  if (specification$family == "gaussian" && length(terms_of(specification$terms, "group")) == 0) {
    return(rep(1e3, length(names)))
  }
  ifelse(names == "(Intercept)", prior$intercept, prior$coefficients)
}

collapsed_request <- function(design, specification) {
  map <- design$basis$map
  noisy <- intersect(colnames(specification$noise), colnames(map))
  spread <- specification$terms[["sd_area"]]$spread
  list(
    prob = design$samples[[1]], nonprob = if (length(design$samples) > 1) design$samples[[2]],
    areas = as.double(length(specification$sizes)), z = design$z,
    noise = if (length(noisy)) {
      sweep(take_columns(specification$noise, noisy), 2, map[cbind(noisy, noisy)]^2, `*`)
    },
    smallness = if (uses_sizes(spread)) -size_scores(spread, specification$sizes),
    priors = engine_priors(specification), unit = design$scale$unit
  )
}

collapsed_scales <- function(scales) {
  list(
    sd = scales[c("sd_area", "sd_bias")], slopes = scales["nonprob_slope"],
    dispersions = scales[c("sigma", "sigma_nonprob")], size_power = scales[["size_power"]]
  )
}

# A Gaussian outcome with independent areas, in one or two samples.
sample_collapsed <- function(design, specification, control) {
  result <- engine("fusion", collapsed_request(design, specification), control)
  c(
    collapsed_scales(result$scales),
    list(coefficients = result$coefficients, area = result$area_effects, divergences = 0)
  )
}

# Independent areas with groups inside them: cells, sub-areas, or else an area's two samples, of
# which only the second has a bias.
sample_nested <- function(design, specification, control) {
  own <- seq_len(ncol(design$basis$map))
  columns <- c(seq_along(design$names)[-own], if (is.null(design$z)) own)
  rows <- stacked_rows(design, columns)
  order <- union(columns, own)
  is_panel <- seq_along(rows$y) > length(design$samples[[1]]$y)
  grouping <- terms_of(specification$terms, "group")
  grouped <- length(grouping) > 0
  group <- if (grouped) grouping[[1]]$index else group_index(list(rows$area, is_panel))
  if (specification$family == "binomial") {
    rows$y <- pmin(rows$y, 1)
    # A split's units that are not at risk are needed only to give their group a row.
    kept <- which(rows$weight != trace_weight | !duplicated(group))
    rows <- take_each(rows, kept)
    group <- group[kept]
    is_panel <- is_panel[kept]
  }
  first <- first_rows(group, max(group))
  slopes <- setdiff(colnames(design$basis$map), "(Intercept)")
  result <- engine("nested", c(rows, list(
    family = specification$family, z = design$z %||% matrix(0, length(specification$sizes), 0),
    group = group, group_area = rows$area[first], own = as.double(grouped | is_panel[first]),
    sloped = as.double(is_panel[first]), priors = engine_priors(specification),
    coefficient_sd = coefficient_priors(design$names[order], specification),
    keep_groups = grouped && specification$stored, unit = design$scale$unit,
    condense = length(rows$y) > getOption("saefuse.exact_rows", 5e4), inna = specification$inna,
    covariates = if (specification$inna) take_columns(specification$samples[[1]]$x, slopes)
  )), control)
  scales <- result$scales
  unit <- design$scale$unit
  second <- c(names(grouping), "sd_bias")[1]
  list(
    coefficients = take_columns(result$coefficients, order(order)),
    sd = rlang::set_names(scales[c("sd_area", "sd_group")], c("sd_area", second)),
    slopes = scales["slope"], dispersions = scales["dispersion"],
    area = if (unit == 1) result$area_effects else result$area_effects * unit,
    divergences = result$divergences,
    kept = rlang::set_names(list(result$group_effects), second)
  )
}

# An ordinal model of independent areas in one sample. Its thresholds are groups inside the areas.
sample_thresholds <- function(design, specification, control) {
  terms <- specification$terms
  area <- design$samples[[1]]$area
  sampled <- unique(area)
  design$samples[[1]]$area <- terms$sd_area$level[area]
  design$z <- NULL
  specification$sizes <- rep(NA_real_, terms$sd_area$levels)
  specification$terms$sd_area_threshold <- new_term(
    "group", length(sampled), terms$sd_area_threshold$prior, index = match(area, sampled)
  )
  result <- sample_nested(design, specification, control)
  packed <- result$kept$sd_area_threshold
  others <- setdiff(seq_along(terms$sd_area$level), sampled)
  departures <- matrix(0, draw_count(control), length(terms$sd_area$level))
  departures[, sampled] <- readBin(packed, "double", length(packed) / 4, 4, endian = "little")
  if (length(others)) {
    departures[, others] <- result$sd$sd_area_threshold *
      standard_normals(length(others), branch_control(control, "departures"))
  }
  result$area <- take_columns(result$area, terms$sd_area$level) + departures
  replace(result, "kept", list(list()))
}

# Each count is Poisson, at its rate times a gamma variable, whose logarithm is one more effect.
sample_gamma_poisson <- function(design, specification, control) {
  rows <- seq_along(design$samples[[1]]$y)
  specification$terms$.gamma <- new_term(
    "gamma", length(rows), specification$prior$dispersion, index = rows, log_gamma = TRUE
  )
  result <- sample_sparse(design, replace(specification, "family", "poisson"), control)
  replace(result, "dispersions", list(result$sd[".gamma"]))
}

# The share of their draws that the standard deviations must be worth.
least_efficiency <- 0.1

# Both forms have the same posterior. The first mixes well unless the gamma variables are skewed,
# and then the counts show their dispersion so clearly that the second does.
sample_single_counts <- function(design, specification, control) {
  efficiency <- function(result) {
    scales <- do.call(cbind, lapply(c(result$sd, dispersion = result$dispersions), as.vector))
    min(convergence_table(scales, control)$ess_bulk, Inf, na.rm = TRUE) / draw_count(control)
  }
  first <- sample_gamma_poisson(design, specification, control)
  reached <- efficiency(first)
  if (reached >= least_efficiency) {
    return(first)
  }
  second <- sample_sparse(design, specification, control)
  if (efficiency(second) > reached) second else first
}

sample_sparse <- function(design, specification, control) {
  rows <- stacked_rows(design)
  ends <- cumsum(lengths(pluck_each(design$samples, "y")))
  sloped <- has_slopes(specification)
  priors <- engine_priors(specification)[c("slope_sd", "dispersion")]
  rows <- with_repeats(rows, seq_len(ends[1]), specification)
  terms <- lapply(
    specification$terms, indexed_term, design, specification$grid, rows$area,
    !is.null(rows[["repeats"]])
  )
  result <- engine("structured", c(rows, priors, list(
    family = specification$family, terms = terms, nonprob_starts = utils::head(ends, -1) + 1L,
    sloped = as.double(if (sloped && !is.null(design$z)) ncol(design$basis$map) else 0),
    coefficient_sd = coefficient_priors(design$names, specification),
    kept = kept_effects(specification, control), unit = design$scale$unit,
    most_work = as.double(getOption("saefuse.max_work", 2e8)),
    exact_work = as.double(getOption("saefuse.exact_work", 1e5))
  )), control)
  list(
    coefficients = result$coefficients, sd = pluck_each(result$terms, "sd"),
    share = pluck_each(result$terms, "share"), slopes = asplit(result$slopes, 2)[-1],
    dispersions = asplit(result$dispersions, 2), divergences = result$divergences,
    area = result$effects[["area"]] %||% matrix(0, draw_count(control), 1), kept = result$effects,
    independent = result$independent
  )
}

# The `rows`, of which the probability sample's `own` count for less if their errors are correlated.
# The engine's `repeats` give back what they know of changes, unless clusters' effects would add to
# the errors of those.
with_repeats <- function(rows, own, specification) {
  correlation <- specification$correlation
  grid <- specification$grid
  if (is_correlated(correlation)) {
    area <- rows$area[own]
    rows$weight[own] <- rows$weight[own] / place_eigenvalues(correlation, grid)$largest[area]
    pairs <- correlation[c("from", "to", "value")]
    rows$repeats <- if (!specification$clustered) c(pairs, list(place = grid$place, area = area))
  }
  rows
}

# A term with the level of each row that has it. `area` is that of every row.
indexed_term <- function(term, design, grid, area, correlated = FALSE) {
  if (inherits(term, "saefuse_bias")) {
    place <- term[["level"]] %||% grid$place
    term$index <- group_index(list(place[design$samples[[term$sample]]$area]))
    term$levels <- as.double(max(term$index))
  } else if (!is.null(term[["level"]])) {
    term$index <- term$level[area]
  }
  term$apart <- correlated && inherits(term, c("saefuse_group", "saefuse_crossed")) &&
    has_costly_mean(term$index, area[seq_along(design$samples[[1]]$y)], grid)
  unclass(term)[setdiff(names(term), c("keys", "slopes"))]
}

# Correlated errors join all of a place's effects, so the work grows with the cube of their number.
most_joined_work <- 2e7

# Whether a term has so many levels inside the sample's areas that the areas' own effects must take
# up their mean.
has_costly_mean <- function(index, area, grid) {
  index <- index[seq_along(area)]
  first <- !duplicated(index)
  inside <- sum(first) == max(group_index(list(index, area)))
  inside && sum(tabulate(grid$place[area[first]])^3) > most_joined_work
}

# What the engine keeps draws of: each area's whole effect, and the levels that predictions need.
kept_effects <- function(specification, control) {
  terms <- specification$terms
  part <- function(name, levels) list(term = match(name, names(terms)), levels = levels)
  own <- terms_of(terms, area_kinds)
  levels <- Filter(length, lapply(terms, kept_levels, specification))
  check_draws_size(sum(lengths(levels[names(terms_of(terms, "crossed"))])), control)
  apart <- Map(names(levels), levels, f = function(name, levels) {
    list(parts = list(own = part(name, levels)), packed = inherits(terms[[name]], "saefuse_group"))
  })
  whole <- list(parts = Map(part, names(own), pluck_each(own, "level")))
  c(if (length(own)) list(area = whole), apart)
}

# The levels of a term whose own draws the fit keeps. Without periods, a place that is one of the
# fit's areas is in their whole effects.
kept_levels <- function(term, specification) {
  every <- seq_len(term$levels)
  switch(
    class(term)[1],
    saefuse_place = if (length(specification$grid$times) > 1) every else every[-term$level],
    saefuse_walk = every,
    saefuse_departure = if (length(specification$grid$times) > 1) every,
    saefuse_series = if (isTRUE(term[["overall"]])) every else term$level[term[["of_area"]]],
    saefuse_crossed = seq_len(nrow(term$keys)),
    saefuse_group = if (specification$stored) seq_along(term$key),
    integer()
  )
}
