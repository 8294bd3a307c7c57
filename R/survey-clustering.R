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
  sample$design <- cluster_design(subarea)
  pmax(effect / suppressMessages(clustering_effect(sample, areas, x)), 1)
}

# Each row's `cluster`, drawn with replacement from one stratum.
cluster_design <- function(cluster) {
  count <- max(cluster)
  list(strata = list(
    cluster = cluster, stratum = rep(1L, count), sampled = as.double(count), fraction = 0
  ))
}

has_equal_weights <- function(sample) {
  diff(range(sample$weight / sample$trials)) == 0
}

# The outcomes for a pseudo-likelihood, moved by the level that its scaled weights lose. Correcting
# the weights themselves would add to each area's noise.
level_outcomes <- function(sample, areas, x, family) {
  y <- sample$y
  request <- c(survey_request(sample, y, sample$area, areas), list(x = x))
  lost <- if (has_equal_weights(sample)) 0 else engine("lost_level", request)
  if (lost == 0 || family == "gaussian") {
    return(y + lost)
  }
  # Shares and counts move in proportion to the room that they have.
  room <- if (family == "binomial" && lost > 0) 1 - y else y
  share <- lost / stats::weighted.mean(room, adjusted_weights(sample, areas))
  y + min(max(share, -0.5), 0.5) * room
}

# What informative weights add to Kish's variance, or take from it. It matters when one sample
# alone must tell the areas' differences from its own noise.
weighting_effect <- function(sample, areas, x) {
  if (has_equal_weights(sample)) {
    return(1)
  }
  engine("weighting", c(survey_request(sample, sample$y, sample$area, areas), list(x = x)))
}

# The sample's weights in a pseudo-likelihood: they sum to each area's effective size.
effective_weights <- function(sample, areas, x, alone = TRUE, subarea = NULL) {
  effect <- clustering_effect(sample, areas, x, subarea)
  if (alone) {
    effect <- effect * weighting_effect(sample, areas, x)
  }
  adjusted_weights(sample, areas) / effect[sample$area]
}
