# The one description of a model, whichever door it came through:
#
#   link(mean) = offset + x'b + the terms' effects
#
# `samples` are the probability sample and then any panels. Each has its rows' `y`, `area`, `weight`
# in the likelihood and design matrix `x`, and a panel has the terms `b` of its bias. If no term
# varies inside areas, `z` holds their covariates in place of the panels' `x`, and a panel's slope
# multiplies the whole area mean. With `known` variances the weights are precisions, and the last
# covariates may have error variances, in the columns of `noise`. The first sample's errors may have
# a `correlation` between periods, and it is `clustered` if sub-areas or clusters have effects.

new_specification <- function(
  samples, family, terms, prior, scale, inputs, z = NULL, known = FALSE, noise = NULL
) {
  note_few_areas(length(unique(inputs$grid$place[samples[[1]]$area])), max(inputs$grid$place))
  check_period_levels(samples, terms, inputs$grid)
  list(
    samples = samples, family = family, terms = terms, prior = prior, scale = scale,
    grid = inputs$grid, period = inputs$periods$name, z = z, known = known, noise = noise,
    sizes = rep(NA_real_, inputs$count), inna = FALSE, stored = TRUE,
    correlation = new_correlation(), clustered = FALSE
  )
}

# The default methods of sae_unit(), sae_cells() and sae_subarea().
specify_model <- function(inputs, basis, request, prior, control) {
  family <- request$family
  weight_term <- request$settings$weight_term
  by_area <- is_area_level(basis, inputs) && is.null(weight_term) && request$method != "inna"
  # The areas' covariates are checked when the population is predicted.
  z <- if (by_area) suppressWarnings(design_matrix(basis, inputs$by_area, "data"))
  clusters <- modelled_clusters(inputs, basis)
  samples <- c(
    list(data = likelihood_sample(inputs, basis, z, request, clusters)),
    lapply(inputs$panels, likelihood_panel, inputs, basis, z)
  )
  alone <- length(samples) == 1
  sized <- is.null(prior$sd_area) && !is.null(inputs$population) && !has_periods(inputs$periods) &&
    !request$two_part
  nested <- inputs$grouping == "subarea" || length(clusters) > 0
  prior <- with_default_priors(prior, family, alone && is.null(weight_term), nested)
  terms <- c(
    area_terms(inputs, basis, prior, inputs$data$area),
    crossed_terms(basis, samples, prior, by_area, !has_dispersion(family), family),
    group_terms(inputs, samples, prior, family),
    if (max(inputs$grid$place) > 1) bias_terms(samples, inputs$grid, prior)
  )
  scale <- link_scale(samples[[1]], family, inputs$outcome$name)
  specification <- new_specification(samples, family, terms, prior, scale, inputs, z)
  specification$inna <- request$method == "inna"
  specification$clustered <- length(clusters) > 0
  specification$correlation <- unit_correlation(inputs, samples$data$x, clusters)
  specification$stored <- stores_groups(specification, inputs, control)
  if (sized) {
    trend <- request$transform != "none"
    specification <- with_size_effects(specification, inputs$population$sizes, trend)
  }
  specification
}

# The effects of `clusters` that last through the periods allow for the correlation already.
unit_correlation <- function(inputs, x, clusters) {
  sample <- inputs$data
  period <- inputs$grid$period[sample$area]
  if (is.null(inputs$lags) && any(vapply(clusters, is_split_by, NA, period))) {
    return(new_correlation())
  }
  sample <- at_risk_part(replace(sample, "x", list(x)), "x")
  error_correlation(sample, inputs$grid, inputs$lags, sample$x)
}

is_area_level <- function(basis, inputs) {
  all(terms_within(basis, names(inputs$columns))) && length(inputs$data$keys) == 0 &&
    all(names(bar_variables(basis)) %in% names(inputs$by_area))
}

# The specification with its areas' `sizes`, which give the place term a `trend` if one is wanted.
# Where that term is alone in one Gaussian sample, they give it a spread too.
with_size_effects <- function(specification, sizes, trend = FALSE) {
  term <- specification$terms[["sd_area"]]
  sample <- specification$samples[[1]]
  if (is.null(term)) {
    return(specification)
  }
  if (trend) {
    term$trend <- size_trend(sizes, sample)
  }
  if (choose_sampler(specification) == "collapsed" && length(specification$samples) == 1) {
    term$spread <- size_spread(sizes, sample)
  }
  specification$terms$sd_area <- term
  replace(specification, "sizes", list(sizes))
}

# The terms of the outcome model. Left out, a term that the population lacks leaves a Gaussian or
# binary outcome in its family, and acts through any propensity weights. Otherwise it stays in, and
# predictions are averaged over the sample's values.
outcome_basis <- function(inputs, family) {
  if (borrows_covariates(inputs, family)) {
    return(inputs$basis)
  }
  basis <- population_basis(inputs)
  note_unused_terms(inputs, names(which(!population_terms(inputs))), !is_area_level(basis, inputs))
  basis
}

borrows_covariates <- function(inputs, family) {
  inputs$grouping != "none" || !family %in% c("gaussian", "binomial") || has_offset(inputs$basis)
}

# Without the random walk, only the probability sample can tell a period's level from a bias.
check_period_levels <- function(samples, terms, grid) {
  biased <- Filter(function(panel) ncol(panel$b) > 0, samples[-1])
  if (length(grid$times) == 1 || !is.null(terms[["sd_time"]])) {
    return(invisible())
  }
  covered <- grid$period[unlist(pluck_each(biased, "area"), use.names = FALSE)]
  alone <- setdiff(covered, grid$period[samples[[1]]$area])
  if (length(alone)) {
    stop_saefuse(
      "formula", "Only `nonprob` covers ", listing(grid$labels[alone]),
      ", so that period's level cannot be told from its bias.",
      remedy = "Take the period's factor out of the formula, so that other periods predict it."
    )
  }
}

# The draws of small cells' effects, 100 MB of them, from which they are drawn again when needed.
least_redrawn <- 2.5e7

# Whether the fit keeps the draws of its cells' or sub-areas' effects. One sample's can be drawn
# again from their rows, which is quick if a binomial unit's cell has at most four units on average.
stores_groups <- function(specification, inputs, control) {
  for (term in terms_of(specification$terms, "group")) {
    several <- length(specification$samples) > 1 || inputs$opt_in
    if (several || is_correlated(specification$correlation)) {
      check_draws_size(length(term$key) / 2, control)
      return(TRUE)
    }
    size <- term$levels * draw_count(control)
    limit <- getOption("saefuse.max_stored", 2e8)
    return(size <= limit && !has_many_small_cells(specification, size))
  }
  TRUE
}

has_many_small_cells <- function(specification, size) {
  term <- specification$terms[["sd_cell"]]
  if (is.null(term) || specification$family != "binomial" || size <= least_redrawn) {
    return(FALSE)
  }
  mean(group_sums(specification$samples[[1]]$weight, term$index, term$levels)[term$index]) <= 4
}

# A sample's likelihood counts it as its effective number of observations, without the design effect
# that the effects of its `clusters` allow for.
likelihood_sample <- function(inputs, basis, z, request, clusters) {
  sample <- inputs$data
  x <- if (is.null(z)) design_matrix(basis, sample$frame, "data") else take(z, sample$area)
  for (term in request$settings$weight_term) {
    # Das and Lahiri have the weight as a covariate.
    x <- with_weight_term(x, sample$weight / sample$trials, term)
  }
  sample[c("x", "cluster")] <- list(x, if (length(clusters)) clusters[[1]])
  among_at_risk(sample, function(own) with_powers(own, inputs, request), c("x", "cluster"))
}

with_powers <- function(sample, inputs, request) {
  count <- inputs$count
  x <- sample$x
  subarea <- if (!is.null(sample$cluster)) group_index(list(sample$area, sample$cluster))
  if (!is.null(request$settings$weight_term)) {
    weight <- sample$trials / clustering_effect(sample, count, x, subarea)[sample$area]
  } else if (request$method == "inna") {
    # Chen and Nandram scale over the whole sample, so a large area's few units count for many.
    weight <- adjusted_weights(sample, 1, rep(1L, nrow(x))) /
      clustering_effect(sample, count, x, subarea)[sample$area]
  } else {
    weight <- effective_weights(sample, count, x, length(inputs$panels) == 0, subarea)
    sample$y <- level_outcomes(sample, count, x, request$family)
  }
  replace(sample, "weight", list(weight))
}

likelihood_panel <- function(panel, inputs, basis, z) {
  name <- table_name(panel)
  panel <- among_at_risk(panel, function(own) {
    replace(own, "weight", list(adjusted_weights(own, inputs$count)))
  })
  panel$x <- if (is.null(z)) design_matrix(basis, panel$frame, name)
  panel$b <- design_matrix(check_no_offset(inputs$bias), panel$frame, name)
  panel
}

# Marks the weight term among a design matrix's terms.
weight_assign <- -1

# Adds h(W) before any offset.
with_weight_term <- function(x, weight, term) {
  weight <- weight / mean(weight)
  if (term == "none" || diff(range(weight)) < 1e-9) {
    return(x)
  }
  name <- c(linear = "(weight)", log = "log(weight)", inverse = "1/(weight)")[[term]]
  value <- matrix(
    switch(term, linear = weight, log = log(weight), inverse = 1 / weight),
    dimnames = list(NULL, name)
  )
  order <- order(c(colnames(x), name) == "(offset)")
  structure(
    cbind(x, value)[, order, drop = FALSE], assign = c(attr(x, "assign"), weight_assign)[order]
  )
}
