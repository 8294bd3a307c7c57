# Design effects, and the effective weights that they give a pseudo-likelihood.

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

# The design effect of clustering, less what the sub-area effects already allow for.
subarea_clustering <- function(sample, rows, areas) {
  effect <- clustering_effect(sample, areas, rows[["x"]])
  if (is.null(rows$group) || all(effect == 1)) {
    return(effect)
  }
  groups <- max(rows$group)
  cluster <- sample$design[["strata"]]$cluster
  if (
    !is.null(cluster) &&
      max(group_index(list(cluster, rows$group))) == max(group_index(list(cluster, sample$area)))
  ) {
    return(rep(1, areas))
  }
  sample$design <- list(
    strata = list(
      cluster = rows$group, stratum = rep(1L, groups), sampled = as.double(groups), fraction = 0
    )
  )
  pmax(effect / suppressMessages(clustering_effect(sample, areas, rows[["x"]])), 1)
}
