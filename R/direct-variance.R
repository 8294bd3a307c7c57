# Design-based variances and effective sample sizes.

# A sample as the engine's survey tasks read it.
survey_request <- function(sample, y, domain, domains) {
  list(
    y = y, weight = sample$weight, trials = sample[["trials"]], strata = sample$design[["strata"]],
    replicates = sample$design[["replicates"]], domain = domain, domains = as.double(domains)
  )
}

# The weighted mean of y in each domain and its variance; missing for an empty domain.
# Rows of counts stand for units that vary around their `shares`.
direct_means <- function(sample, y, domain, domains, shares = y) {
  direct_values(sample, y, domain, domains, "mean", shares)
}

# The same for totals. A row whose domain is missing is in none.
direct_totals <- function(sample, y, domain, domains, shares = y) {
  y[is.na(domain) | is.na(y)] <- 0
  totals <- direct_values(
    sample, y, replace(domain, is.na(domain), as.integer(domains) + 1L), domains + 1, "total",
    shares
  )
  lapply(totals, `[`, seq_len(domains))
}

direct_values <- function(sample, y, domain, domains, estimand, shares) {
  request <- c(survey_request(sample, y, domain, domains), estimand = estimand)
  direct <- lapply(engine("direct", request), nan_to_na)
  whole <- sample$design[["whole"]]
  if (is.null(whole) && is.null(sample$design[["propensity"]])) {
    return(direct)
  }
  size <- if (estimand == "mean") group_sums(sample$weight, domain, domains)[domain] else 1
  values <- (y - if (estimand == "mean") direct$estimate[domain] else 0) / size
  variance <- if (is.null(whole)) {
    spread <- if (is.null(sample[["trials"]])) 0 else shares * (1 - shares) / size^2
    propensity_variance(sample, values, spread, domain, domains)
  } else {
    units <- (sample[["trials"]] %||% 1) * (sample[["people"]] %||% 1)
    survey_variance(values * units, whole, domain, domains)
  }
  replace(direct, "variance", list(replace(pmax(variance, 0), is.na(direct$estimate), NA)))
}

# The variances of direct means. One unit or one cluster gives none, unless it is all there is.
measured_variance <- function(direct, sample, domain, domains) {
  alone <- sample_sizes(sample, domain, domains) == 1 | direct$variance < 1e-16 * direct$scatter
  if (any(alone, na.rm = TRUE)) {
    alone <- alone & sampling_fraction(sample, domain, domains) < 1
  }
  replace(direct$variance, which(alone), NA)
}

# The share of each domain that the design's finite population correction takes as sampled.
sampling_fraction <- function(sample, domain, domains) {
  design <- sample$design
  replicates <- design[["replicates"]]
  if (is.null(replicates) && all(design[["fraction"]] == 0)) {
    return(numeric(domains))
  }
  domain <- rep_len(domain, length(sample$weight))
  average <- function(x) {
    group_means(NULL, x, (sample$weight / max(sample$weight))^2, domain, domains)$y
  }
  fraction <- if (is.null(replicates)) {
    average(design$fraction)
  } else {
    # Replicates hide the correction in how far they move a weight. It cannot pass 1 / weight.
    moved <- drop((replicates$factors - 1)^2 %*% replicates$scales)
    pmax(pmin(1 - average(moved), average((sample[["people"]] %||% 1) / sample$weight)), 0)
  }
  ifelse(fraction > 1 - 1e-9, 1, fraction)
}

# Domains that the survey package takes at once.
survey_block <- 25

# The variance of each domain's weighted total of `values`, from the survey package.
survey_variance <- function(values, whole, domain, domains) {
  check_installed("survey", "for this design's variances")
  rlang::local_options(!!!whole$options)
  size <- if (whole$by_domain) 1 else survey_block
  blocks <- split(seq_len(domains), (seq_len(domains) - 1) %/% size)
  unlist(lapply(unname(blocks), function(block) {
    inside <- which(domain %in% block)
    if (length(inside) == 0) {
      return(numeric(length(block)))
    }
    x <- matrix(0, whole$size, length(block))
    x[cbind(whole$rows[inside], domain[inside] - block[1] + 1)] <- values[inside]
    design <- whole$object
    # The options for lonely clusters act on the strata that a domain's own rows are in.
    if (whole$by_domain) {
      chosen <- seq_len(whole$size) %in% whole$rows[inside]
      design <- suppressWarnings(design[chosen, ])
      x <- if (length(design$prob) < whole$size) x[chosen, , drop = FALSE] else x
    }
    diag(survey_covariance(x, design))
  }))
}

survey_covariance <- function(x, design) {
  unname(as.matrix(stats::vcov(suppressWarnings(survey::svytotal(x, design)))))
}

# Weights that sum to Kish's effective size in each group: w = W * sum(W) / sum(W^2).
adjusted_weights <- function(sample, group, groups) {
  weight <- sample$weight
  if (max(weight) > 1e100) {
    weight <- weight / max(weight)
  }
  each <- if (is.null(sample[["trials"]])) weight else weight / sample$trials
  weight / group_means(NULL, each, weight, group, groups)$y[group]
}

# Each area's design `effect` of clustering, after the covariates `x` are taken out of the outcome,
# and the degrees of freedom `df` of its direct variance.
measure_clustering <- function(sample, areas, x = NULL) {
  request <- c(survey_request(sample, sample$y, sample$area, areas), list(x = x))
  found <- engine("clustering", request)
  if (found$confounded) {
    note("No area has two clusters, so clustering cannot be told from differences between areas.")
  }
  found
}

clustering_effect <- function(sample, areas, x = NULL) {
  strata <- sample$design[["strata"]]
  has_clusters <- !is.null(strata) &&
    (anyDuplicated(strata$cluster) > 0 || !is.null(sample[["trials"]]))
  if (has_clusters || !is.null(sample$design[["replicates"]])) {
    measure_clustering(sample, areas, x)$effect
  } else {
    rep(1, areas)
  }
}

# What informative weights add to Kish's variance, or take from it. It matters when one sample
# alone must tell the areas' differences from its own noise.
weighting_effect <- function(sample, areas, x) {
  if (diff(range(sample$weight / (sample[["trials"]] %||% 1))) == 0) {
    return(1)
  }
  engine("weighting", c(survey_request(sample, sample$y, sample$area, areas), list(x = x)))
}

# The sample's weights in a pseudo-likelihood: they sum to each area's effective size.
effective_weights <- function(sample, areas, x, alone = TRUE) {
  effect <- clustering_effect(sample, areas, x) *
    if (alone) weighting_effect(sample, areas, x) else 1
  adjusted_weights(sample, sample$area, areas) / effect[sample$area]
}
