# How an area's effect depends on its size. The place term has a scale of sizes for the `trend` in
# its mean, and one for its `spread`. Both come from the sampled areas alone.

# Sizes count by their logarithm less a `centre`, held inside `limits`. The default ignores them.
size_scale <- function(centre = 0, limits = c(0, 0)) {
  list(centre = centre, limits = limits)
}

size_scores <- function(scale, sizes) {
  scores <- log(sizes) - scale$centre
  pmin(pmax(replace(scores, is.na(scores), 0), scale$limits[1]), scale$limits[2])
}

uses_sizes <- function(scale) {
  any(scale$limits != 0)
}

# Sizes whose logarithms vary less than this are taken as equal.
least_size_spread <- 0.1

# The fewest sampled areas that can show a trend with their sizes.
fewest_sized_areas <- 15

# Large areas make up most of a national figure, but are shrunk towards the many small ones. So the
# areas' effects get a slope in the logarithm of their size, after Wang, Fuller and Qu (2008).
size_trend <- function(sizes, sample) {
  logs <- log(sizes[unique(sample$area)])
  if (anyNA(logs) || length(logs) < fewest_sized_areas || stats::sd(logs) <= least_size_spread) {
    return(size_scale())
  }
  scale <- size_scale(mean(logs), range(logs) - mean(logs))
  both <- cbind(sample$x, size_scores(scale, sizes)[sample$area])
  if (ncol(both) %in% independent_columns(both)) scale else size_scale()
}

# The power holds for sizes up to e^1.5 times the median's, either way, and no further.
most_smallness <- 1.5

# Small areas' means usually vary more than large ones', and they have the least sample to show
# it. So the areas' variance is proportional to a learned power of their size.
size_spread <- function(sizes, sample) {
  sizes <- sizes[unique(sample$area)]
  scale <- size_scale(log(stats::median(sizes, na.rm = TRUE)), c(-1, 1) * most_smallness)
  varies <- length(sizes) > 3 && stats::sd(size_scores(scale, sizes)) > least_size_spread
  if (varies) scale else size_scale()
}
