# Design-based variances and effective sample sizes.

# A sample as the engine's survey tasks read it.
survey_request <- function(sample, y, domain, domains) {
  list(
    y = y, weight = sample$weight, trials = sample[["trials"]], strata = sample$design[["strata"]],
    replicates = sample$design[["replicates"]], domain = domain, domains = as.double(domains)
  )
}

# The weighted mean of y in each domain and its variance; missing for an empty domain.
direct_means <- function(sample, y, domain, domains) {
  request <- c(survey_request(sample, y, domain, domains), estimand = "mean")
  direct <- lapply(engine("direct", request), nan_to_na)
  whole <- sample$design[["whole"]]
  if (!is.null(whole)) {
    totals <- group_sums(sample$weight, domain, domains)
    influence <- (y - direct$estimate[domain]) / totals[domain] * (sample[["trials"]] %||% 1)
    direct$variance <- replace(
      pmax(survey_variance(influence, whole, domain, domains), 0), totals == 0, NA
    )
  }
  direct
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
    unname(diag(as.matrix(stats::vcov(suppressWarnings(survey::svytotal(x, design))))))
  }))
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

# Each area's design effect of clustering, after the covariates `x` are taken out of the outcome.
clustering_effect <- function(sample, areas, x = NULL) {
  design <- sample$design
  clustered <- anyDuplicated(design[["strata"]]$cluster) > 0 || !is.null(sample[["trials"]])
  if (is.null(design[["replicates"]]) && (is.null(design[["strata"]]) || !clustered)) {
    return(rep(1, areas))
  }
  found <- engine(
    "clustering", c(survey_request(sample, sample$y, sample$area, areas), list(x = x))
  )
  if (found$confounded) {
    note("No area has two clusters, so clustering cannot be told from differences between areas.")
  }
  found$effect
}

# The sample's weights in a pseudo-likelihood: they sum to each area's effective size.
effective_weights <- function(sample, areas, x = NULL) {
  adjusted_weights(sample, sample$area, areas) / clustering_effect(sample, areas, x)[sample$area]
}
