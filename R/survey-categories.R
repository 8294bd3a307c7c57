# A sample whose outcome has several categories. Its `categories` are each row's level or, for
# counts, a matrix of each row's shares.
#
# The model is a chain of binary splits. Split j is whether a unit is in the j-th category of an
# `order`, among the units at risk of that: those that are in none before it.

# The share of each row that is in any of some `levels`.
category_share <- function(sample, levels) {
  own <- sample$categories
  if (is.matrix(own)) pmin(rowSums(take_columns(own, levels)), 1) else as.double(own %in% levels)
}

# The outcome, with a column for each of `count` categories if it has any.
outcome_columns <- function(sample, count) {
  if (is.null(sample$categories)) {
    return(sample$y)
  }
  do.call(cbind, lapply(seq_len(count), category_share, sample = sample))
}

# The sample with the binary outcome of split `j`, and the share of each row that is `at_risk`.
split_sample <- function(sample, order, j) {
  at_risk <- category_share(sample, order[j:length(order)])
  y <- ifelse(at_risk > 0, pmin(category_share(sample, order[j]) / at_risk, 1), 0)
  replace(sample, c("y", "at_risk", "categories"), list(y, at_risk, NULL))
}

# The units that are at risk, as a sample of their own, with those rows of its other `parts`.
at_risk_part <- function(sample, parts = character()) {
  at_risk <- sample[["at_risk"]]
  if (is.null(at_risk)) {
    return(sample)
  }
  sample$weight <- sample$weight * at_risk
  sample$trials <- round(sample$trials * at_risk)
  rows <- which(at_risk > 0)
  own <- take_each(sample[c("area", "y", "weight", "trials", "people", parts)], rows)
  c(own, list(counts = sample$counts, design = design_rows_of(sample$design, rows)))
}

# Some `rows` of a design, as a domain of it. The error of propensity weights is left out.
design_rows_of <- function(design, rows) {
  design$propensity <- NULL
  if (!is.null(design[["strata"]])) {
    cluster <- design$strata$cluster[rows]
    design$strata$stratum <- design$strata$stratum[unique(cluster)]
    design$strata$cluster <- match(cluster, unique(cluster))
  }
  if (!is.null(design[["replicates"]])) {
    design$replicates$factors <- take(design$replicates$factors, rows)
  }
  if (!is.null(design[["whole"]])) {
    design$whole$rows <- design$whole$rows[rows]
    design$whole$factor <- design$whole[["factor"]][rows]
  }
  if (length(design[["fraction"]]) > 1) {
    design$fraction <- design$fraction[rows]
  }
  design$codes <- if (length(rows)) group_index(without_nulls(list(design[["codes"]][rows])))
  design
}

# A split's shares `y`. If no unit is on one side, half of one is spread over the rows, as in
# Jeffreys's prior. The logit's own prior would put nearly all its weight next to zero.
with_both_sides <- function(y, weight) {
  half <- 0.5 / (sum(weight) + 1)
  if (all(y == 0)) y + half else if (all(y == 1)) y - half else y
}
