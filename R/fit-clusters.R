# Predictions for a population that lacks the sample's clusters. Their effects are integrated out,
# inside the link. The prediction's `clusters` then has:
#
#   mix        each sampled unit's crossed effects, with its cluster's integrated out too
#   variance   the draws of the variance that those effects add to a unit's linear predictor
#   size       the sampled units in a typical unit's cluster

# The crossed terms whose groups a model `frame` lacks.
integrated_terms <- function(fit, frame) {
  terms <- terms_of(fit$posterior$terms, "crossed")
  vapply(terms, function(term) !all(term$groups %in% names(frame)), NA)
}

# The fit whose mixes go on with those of its sample, without the effects that are `integrated`.
with_integrated_sample <- function(fit, integrated) {
  effects <- fit$posterior$effects
  sample <- fit$sample
  own <- take_each(effects$mixes, sample$mix)
  columns <- lapply(own[c("column", "value")], function(x) lapply(asplit(x, 2), as.vector))
  mixed <- add_mixes(effects, columns$column, columns$value, integrated)
  mixed$effects$sd_integrated <- unname(take_columns(fit$posterior$parameters, names(integrated)))
  squares <- integrated * colSums(sample$weight * own$value^2) / sum(sample$weight)
  cluster <- group_index(c(list(sample$area), columns$column[integrated]))
  fit$posterior$effects <- mixed$effects
  fit$prediction$clusters <- list(
    mix = mixed$mix, variance = drop(mixed$effects$sd_integrated^2 %*% squares),
    size = stats::weighted.mean(sample_sizes(sample, cluster, max(cluster))[cluster], sample$trials)
  )
  fit
}

# The fit as if it had no clusters, and their effects were part of each unit's own error.
without_clusters <- function(fit) {
  clusters <- fit$prediction$clusters
  if (length(clusters)) {
    fit$sample$mix <- clusters$mix
    fit$posterior$effects$dispersion <- sqrt(fit$posterior$effects$dispersion^2 + clusters$variance)
  }
  fit
}

# An area has only so many clusters, and their mean effect varies. This takes them to be no larger
# than the sample shows.
cluster_noise <- function(fit) {
  clusters <- fit$prediction$clusters
  units <- ifelse(is.finite(fit$prediction$size), fit$population$sizes - fit$areas$n, Inf)
  count <- pmax(units / clusters$size, 1)
  noise <- standard_normals(length(count), branch_control(fit$control, "clusters"))
  noise * sqrt(outer(clusters$variance, count, `/`))
}
