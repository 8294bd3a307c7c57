# Effective sample sizes: Kish's for unequal weights, reduced further for clustering.

# Weights that sum to the effective size in each group: w = W * sum(W) / sum(W^2).
adjusted_weights <- function(weight, group, groups) {
  if (max(weight) > 1e100) {
    weight <- weight / max(weight)
  }
  weight / group_moments(NULL, weight, weight, group, groups)$means[group]
}

# The correlation of two units in one cluster, by analysis of variance of clusters nested in
# `outer`.
intracluster_correlation <- function(y, cluster, outer) {
  piece <- group_index(list(outer, cluster))
  size <- tabulate(piece)
  owner <- outer[first_rows(piece, length(size))]
  outer_size <- tabulate(outer)
  piece_mean <- group_sums(y, piece, length(size)) / size
  outer_mean <- group_sums(y, outer, length(outer_size)) / outer_size
  df <- length(size) - sum(outer_size > 0)
  if (df == 0 || length(size) == length(y)) {
    return(list(value = 0, df = 0))
  }
  between <- sum(size * (piece_mean - outer_mean[owner])^2) / df
  within <- sum((y - piece_mean[piece])^2) / (length(y) - length(size))
  typical <- (length(y) - sum(size^2 / outer_size[owner])) / df
  value <- (between - within) / (between + (typical - 1) * within)
  list(value = if (is.finite(value)) min(max(value, 0), 1) else 0, df = df)
}

# Each area's design effect of clustering, 1 + (b - 1) * rho. The correlation rho is
# pooled over areas, and b is the area's weighted mean cluster size. Covariates `x`
# are taken out of the outcome first.
clustering_effect <- function(sample, areas, x = NULL, y = sample$y) {
  cluster <- sample$design$cluster
  if (is.null(cluster)) {
    return(rep(1, areas))
  }
  y <- if (is.null(x)) y else stats::lm.fit(x, y)$residuals
  within <- intracluster_correlation(y, cluster, sample$area)
  piece <- group_index(list(sample$area, cluster))
  if (within$df == 0) {
    if (max(piece) < length(piece)) {
      note("No area has two clusters, so clustering cannot be told from differences between areas.")
    }
    return(rep(1, areas))
  }
  # With few clusters, lean on the correlation that ignores areas, which errs on the high side.
  overall <- intracluster_correlation(y, cluster, rep(1L, length(y)))
  rho <- (within$df * within$value + 5 * overall$value) / (within$df + 5)
  totals <- group_sums(sample$weight, piece, max(piece))
  size <- group_sums(totals^2, sample$area[first_rows(piece, max(piece))], areas) /
    group_sums(sample$weight^2, sample$area, areas)
  1 + (replace(size, is.nan(size), 1) - 1) * rho
}

# The sample's weights in a pseudo-likelihood: they sum to each area's effective size.
effective_weights <- function(sample, areas, ...) {
  adjusted_weights(sample$weight, sample$area, areas) /
    clustering_effect(sample, areas, ...)[sample$area]
}
