# A sample's weights, and the sizes that they give.

sample_sizes <- function(sample, domain, domains) {
  if (is.null(sample[["trials"]])) {
    return(tabulate(domain, domains))
  }
  sizes <- group_sums(sample$trials, domain, domains)
  if (sum(sizes) <= .Machine$integer.max) as.integer(sizes) else sizes
}

# The sample before rows were dropped for missing values. `rows` are the ones that were kept.
every_respondent <- function(sample) {
  sample[["everyone"]] %||%
    c(
      sample[intersect(c("area", "weight", "design", "trials", "people"), names(sample))],
      list(rows = seq_along(sample$area))
    )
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

# Weights that sum to about the sample size say nothing about the population's size.
is_relative <- function(weight) {
  mean(weight) < 1.01 || (mean(weight) < 2 && mean(weight < 1) > 0.1)
}

has_relative_weights <- function(sample) {
  is_relative(sample$weight / (sample[["trials"]] %||% 1)) &&
    all(sampling_fraction(sample, 1L, 1) < 0.5)
}

# The sum of the weights in each area, from the other sample where the first has none.
estimated_sizes <- function(prob, nonprob, areas) {
  prob <- every_respondent(prob)
  sizes <- group_sums(prob$weight, prob$area, areas)
  if (!is.null(nonprob)) {
    other <- group_sums(nonprob$weight, nonprob$area, areas)
    shared <- sum(other[sizes > 0])
    if (shared > 0) sizes[sizes == 0] <- other[sizes == 0] * sum(sizes) / shared
  }
  replace(sizes, sizes == 0, NA)
}
