# Which terms such as `(1 | g)` are effects of clusters: small groups, of which the population has
# many more than the sample. A bar's `clusters` is "yes", "no", or "perhaps" if its codes are
# few or come back in every area, as both clusters' numbers and age groups do.

# The most places that a typical cluster reaches into, and the most codes that look like categories.
most_cluster_places <- 3
most_category_codes <- 12

with_cluster_bars <- function(basis, inputs) {
  for (k in seq_along(basis$bars)) {
    bar <- basis$bars[[k]]
    settled <- inputs$data$table[["training"]][["clusters"]][[bar$name]]
    basis$bars[[k]]$clusters <- settled %||% cluster_verdict(bar, inputs)
    # Only clusters may be unknown in a panel.
    for (panel in if (basis$bars[[k]]$clusters != "yes") inputs$panels) {
      lapply(variable_columns(basis$variables[bar$groups]), table_column, table = panel$table)
    }
  }
  basis
}

cluster_verdict <- function(bar, inputs) {
  sample <- inputs$data
  inside <- setdiff(bar$groups, names(inputs$by_area))
  if (length(inside) == 0) {
    return("no")
  }
  place <- inputs$grid$place[sample$area]
  level <- group_index(sample$frame[bar$groups])
  pieces <- function(...) max(group_index(list(place, ...)))
  cluster <- sample$design[["strata"]]$cluster
  if (!is.null(cluster) && all(pieces(level, cluster) == c(pieces(level), pieces(cluster)))) {
    return("yes")
  }
  is_local <- function(level) {
    places <- tabulate(level[!duplicated(group_index(list(place, level)))])
    mean(places[level]) <= most_cluster_places
  }
  codes <- group_index(sample$frame[inside])
  distinct <- is_local(codes) && max(codes) > most_category_codes
  if (!is_local(level)) "no" else if (distinct) "yes" else "perhaps"
}

# The inputs whose sample has the design that its formula implies, if it came without one. Clusters
# that the population's model `frame` lacks were sampled, and its direct estimates must allow for
# that.
with_implied_design <- function(inputs, frame) {
  sampled <- function(bar) bar$clusters == "yes" && !all(bar$groups %in% names(frame))
  levels <- lapply(
    Filter(sampled, inputs$basis$bars), function(bar) group_index(inputs$data$frame[bar$groups])
  )
  if (length(levels) && length(inputs$data$design) == 0 && !inputs$opt_in) {
    inputs$data$design <- cluster_design(levels[[which.min(vapply(levels, max, 1L))]])
  }
  inputs
}

# The groups of the bars that no other term needs, which a panel may therefore lack.
bar_only_variables <- function(basis) {
  slopes <- lapply(basis$bars, function(bar) names(used_variables(bar$slopes)))
  setdiff(
    unlist(pluck_each(basis$bars, "groups")), c(names(fixed_variables(basis)), unlist(slopes))
  )
}

# Each sampled row's level in each grouping that has an effect and is like a cluster, coarsest
# first.
modelled_clusters <- function(inputs, basis) {
  sample <- inputs$data
  bars <- Filter(function(bar) bar$clusters == "yes" && bar$intercept, basis$bars)
  levels <- lapply(bars, function(bar) group_index(sample$frame[bar$groups]))
  if (inputs$grouping == "subarea" && length(sample$keys)) {
    levels <- c(levels, list(group_index(c(list(inputs$grid$place[sample$area]), sample$keys))))
  }
  levels[order(vapply(levels, max, 1L))]
}
