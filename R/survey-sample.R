# A sample's weights, and the sizes that they give.

# A sample: each row's `area`, outcome `y` and `weight`, and the `design` behind them. A row of
# `counts` is a share `y` of `trials` units, and a household has `people`. Its weight counts both.
new_sample <- function(
  area, y = NULL, weight = rep(1, length(area)), design = list(), trials = NULL, people = NULL, ...
) {
  ones <- rep(1, length(area))
  list(
    area = area, y = y, weight = weight, design = design, counts = !is.null(trials),
    trials = trials %||% ones, people = people %||% ones, ...
  )
}

# A sample without its tables. For cross-validation it keeps its `rows` in them.
bare_sample <- function(sample) {
  own <- sample[c("area", "y", "weight", "design", "counts", "trials", "people")]
  table <- sample[["table"]]
  rows <- if (!is.null(table[["training"]])) list(rows = table$kept)
  c(own, list(categories = sample[["categories"]]), rows)
}

# The trials as the engine reads them: none if each row is one unit.
engine_trials <- function(sample) {
  if (sample$counts) sample$trials
}

sample_sizes <- function(sample, domain, domains) {
  if (!sample$counts) {
    return(tabulate(domain, domains))
  }
  sizes <- group_sums(sample$trials, domain, domains)
  if (sum(sizes) <= .Machine$integer.max) as.integer(sizes) else sizes
}

# Each area's units in all of some samples.
summed_sizes <- function(samples, areas) {
  sizes <- lapply(samples, function(sample) sample_sizes(sample, sample$area, areas))
  Reduce(`+`, sizes, integer(areas))
}

# The sample before rows were dropped for missing values. `rows` are the ones that were kept.
every_respondent <- function(sample) {
  parts <- c("area", "weight", "design", "counts", "trials", "people")
  sample[["everyone"]] %||% c(sample[parts], list(rows = seq_along(sample$area)))
}

# Weights that sum to Kish's effective size in each group: w = W * sum(W) / sum(W^2).
adjusted_weights <- function(sample, groups, group = sample$area) {
  weight <- sample$weight
  if (max(weight) > 1e100) {
    weight <- weight / max(weight)
  }
  each <- if (sample$counts) weight / sample$trials else weight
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
    pmax(pmin(1 - average(moved), average(sample$people / sample$weight)), 0)
  }
  ifelse(fraction > 1 - 1e-9, 1, fraction)
}

# Weights that sum to about the sample size say nothing about the population's size.
is_relative <- function(weight) {
  mean(weight) < 1.01 || (mean(weight) < 2 && mean(weight < 1) > 0.1)
}

has_relative_weights <- function(sample) {
  is_relative(sample$weight / sample$trials) &&
    all(sampling_fraction(sample, 1L, 1) < 0.5)
}

# The sum of the weights in each area, from the `others` where the sample has none.
estimated_sizes <- function(sample, others, areas) {
  totals <- function(sample) group_sums(sample$weight, sample$area, areas)
  sizes <- totals(every_respondent(sample))
  other <- Reduce(`+`, lapply(others, totals), numeric(areas))
  shared <- sum(other[sizes > 0])
  if (shared > 0) {
    sizes[sizes == 0] <- other[sizes == 0] * sum(sizes) / shared
  }
  replace(sizes, sizes == 0, NA)
}
