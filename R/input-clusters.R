# Which terms such as `(1 | g)` are effects of clusters: small groups, of which the population has
# many more than the sample. A bar's `clusters` is "yes", "no", or "perhaps" if the same few codes
# come back in every area, as both cluster numbers and age groups do.

# The most places that a typical cluster reaches into, and the most codes that look like categories.
most_cluster_places <- 3
most_category_codes <- 12

with_cluster_bars <- function(basis, inputs) {
  for (k in seq_along(basis$bars)) {
    bar <- basis$bars[[k]]
    basis$bars[[k]]$clusters <- cluster_verdict(bar, inputs)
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
  places <- tabulate(level[!duplicated(group_index(list(place, level)))])
  if (mean(places[level]) > most_cluster_places) {
    "no"
  } else if (max(group_index(sample$frame[inside])) <= most_category_codes) {
    "perhaps"
  } else {
    "yes"
  }
}

# The groups of the bars that no other term needs, which a panel may therefore lack.
bar_only_variables <- function(basis) {
  slopes <- lapply(basis$bars, function(bar) names(used_variables(bar$slopes)))
  setdiff(unlist(pluck_each(basis$bars, "groups")), c(names(fixed_variables(basis)), unlist(slopes)))
}

# Each sampled row's level in each grouping that has an effect and is like a cluster, coarsest first.
modelled_clusters <- function(inputs, basis) {
  sample <- inputs$data
  bars <- Filter(function(bar) bar$clusters == "yes" && bar$intercept, basis$bars)
  levels <- lapply(bars, function(bar) group_index(sample$frame[bar$groups]))
  if (inputs$grouping == "subarea" && length(sample$keys)) {
    levels <- c(levels, list(group_index(c(list(inputs$grid$place[sample$area]), sample$keys))))
  }
  levels[order(vapply(levels, max, 1L))]
}
