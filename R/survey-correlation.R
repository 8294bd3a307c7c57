# Sampling errors that are correlated between a place's periods.

# The correlation `value` of each pair of areas `from` and `to`, their `lag` in steps, and its
# `source`: "design", "given" or "overlap". The default is independent errors.
new_correlation <- function(from = integer(), to = integer(), value = numeric(), lag = numeric(),
                            source = "none") {
  list(from = from, to = to, value = value, lag = lag, source = source)
}

is_correlated <- function(correlation) {
  length(correlation$value) > 0
}

keep_pairs <- function(correlation, kept) {
  parts <- c("from", "to", "value", "lag")
  replace(correlation, parts, lapply(correlation[parts], `[`, which(kept)))
}

# `lags` are the user's correlations, or NULL. Those come first, then a design whose clusters recur,
# with the covariates `x` taken out of the outcome, and then periods that overlap.
error_correlation <- function(sample, grid, lags = NULL, x = NULL) {
  if (length(grid$times) == 1 || length(sample$area) == 0) {
    return(new_correlation())
  }
  if (!is.null(lags)) {
    return(given_correlation(lags, grid, unique(sample$area)))
  }
  measured <- measured_correlation(sample, grid, x)
  if (is_correlated(measured)) {
    return(measured)
  }
  correlation_between(period_overlaps(grid$labels), grid, unique(sample$area), "overlap")
}

# Whether a cluster may be in several areas, or in one area's several periods.
has_recurring_clusters <- function(sample) {
  cluster <- sample$design[["strata"]]$cluster
  spans <- !is.null(cluster) && is_split_by(cluster, sample$area)
  spans || !is.null(sample$design[["replicates"]])
}

# Waves are often stacked with strata of their own, which hides who recurs. The sample then has the
# clusters that its column of codes names, if each code belongs to one place, and its outcome is
# taken around its strata's means.
with_named_clusters <- function(sample, grid) {
  strata <- sample$design[["strata"]]
  code <- sample$design[["codes"]]
  if (is.null(code) || has_recurring_clusters(sample)) {
    return(sample)
  }
  pieces <- function(...) max(group_index(list(...)))
  own <- pieces(code, grid$place[sample$area]) < 1.1 * max(code) &&
    pieces(code, sample$area) == max(strata$cluster)
  if (own) {
    stratum <- group_index(list(strata$stratum[strata$cluster], sample$area))
    means <- group_means(NULL, sample$y, sample$weight, stratum, max(stratum))$y
    sample$y <- sample$y - means[stratum]
    sample$design <- cluster_design(code)
  }
  sample
}

measured_correlation <- function(sample, grid, x = NULL) {
  sample <- with_named_clusters(sample, grid)
  if (!has_recurring_clusters(sample)) {
    return(new_correlation())
  }
  time <- grid$times[grid$period]
  request <- survey_request(sample, sample$y, sample$area, length(time))
  pairs <- engine("recurrence", c(request, list(x = x, place = grid$place, time = time)))
  new_correlation(pairs$from, pairs$to, pairs$value, time[pairs$to] - time[pairs$from], "design")
}

# Correlations that were rounded to two digits may pass the limit of what is possible by this much.
rounding_eigenvalue <- -0.02

given_correlation <- function(lags, grid, areas) {
  apart <- abs(outer(grid$times, grid$times, `-`))
  apart[] <- stats::approx(0:(length(lags) + 1), c(1, lags, 0), apart, rule = 2)$y
  correlation <- correlation_between(apart, grid, areas, "given")
  if (min(place_eigenvalues(correlation, grid)$smallest) < rounding_eigenvalue) {
    stop_saefuse(
      "argument", "No series of ", count_of(length(grid$times), "period"),
      " has the `correlation` ",
      listing(lags), " and none at longer lags.",
      remedy = paste0(
        "Give one for every lag. For one that fades evenly, write `correlation = ", lags[1], "^(1:",
        ceiling(max(grid$times)), ")`."
      )
    )
  }
  correlation
}

# The pairs among some `areas`, from a matrix of the correlations between periods.
correlation_between <- function(between, grid, areas, source) {
  periods <- which(upper.tri(between) & between != 0, arr.ind = TRUE)
  area <- matrix(NA_integer_, max(grid$place), length(grid$times))
  area[cbind(grid$place, grid$period)[areas, , drop = FALSE]] <- areas
  each <- function(values) rep(values, each = nrow(area))
  from <- as.vector(area[, periods[, 1]])
  to <- as.vector(area[, periods[, 2]])
  lag <- grid$times[periods[, 2]] - grid$times[periods[, 1]]
  keep_pairs(new_correlation(from, to, each(between[periods]), each(lag), source), from + to > 0)
}

# The `smallest` and `largest` eigenvalue of the correlation in each area's place.
place_eigenvalues <- function(correlation, grid) {
  engine("eigenvalues", c(correlation[c("from", "to", "value")], grid["place"]))
}

# The mean correlation at each lag that has one.
lag_correlations <- function(correlation) {
  c(tapply(correlation$value, round(correlation$lag), mean))
}

describe_correlation <- function(correlation) {
  if (is_correlated(correlation)) {
    means <- utils::head(lag_correlations(correlation), 4)
    origin <- c(design = "measured from the design", given = "as given", overlap = "from overlap")
    paste0(
      toString(sprintf("%.2f", means)), if (length(means) > 1) " at lags " else " at lag ",
      toString(names(means)), " (", origin[[correlation$source]], ")"
    )
  }
}

# The variance that the pairs add to each domain's sum of errors, whose standard deviations are
# `sd`.
correlated_variance <- function(correlation, sd, domain, domains) {
  pairs <- keep_pairs(correlation, domain[correlation$from] == domain[correlation$to])
  2 * group_sums(pairs$value * sd[pairs$from] * sd[pairs$to], domain[pairs$from], domains)
}
