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

# The design effect of clustering, less what the effects of any `subarea` already allow for.
clustering_effect <- function(sample, areas, x = NULL, subarea = NULL) {
  cluster <- sample$design[["strata"]]$cluster
  has_clusters <- !is.null(cluster) && (anyDuplicated(cluster) > 0 || sample$counts)
  if (!has_clusters && is.null(sample$design[["replicates"]])) {
    return(rep(1, areas))
  }
  effect <- measure_clustering(sample, areas, x)$effect
  if (is.null(subarea) || all(effect == 1)) {
    return(effect)
  }
  pieces <- function(index) max(group_index(list(cluster, index)))
  if (!is.null(cluster) && pieces(subarea) == pieces(sample$area)) {
    return(rep(1, areas))
  }
  count <- max(subarea)
  sample$design <- list(strata = list(
    cluster = subarea, stratum = rep(1L, count), sampled = as.double(count), fraction = 0
  ))
  pmax(effect / suppressMessages(clustering_effect(sample, areas, x)), 1)
}

# A factor that allows for weights that follow the outcome, by one of the engine's tasks.
# "weighting" gives what they add to Kish's variance, which matters when one sample alone must tell
# the areas' differences from its own noise. "level_factors" gives the rows' factors on their powers.
informative_factor <- function(task, sample, areas, x) {
  if (diff(range(sample$weight / sample$trials)) == 0) {
    return(1)
  }
  engine(task, c(survey_request(sample, sample$y, sample$area, areas), list(x = x)))
}

# The sample's weights in a pseudo-likelihood: they sum to each area's effective size.
effective_weights <- function(sample, areas, x, alone = TRUE, subarea = NULL) {
  effect <- clustering_effect(sample, areas, x, subarea)
  if (alone) {
    effect <- effect * informative_factor("weighting", sample, areas, x)
  }
  level <- informative_factor("level_factors", sample, areas, x)
  level * adjusted_weights(sample, areas) / effect[sample$area]
}
