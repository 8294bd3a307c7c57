# What a normal model of direct estimates misses: variances that grow with the mean, and areas that
# are unlike the rest. The engine's `models/direct` has the methods.

# The fewest areas, beyond the coefficients, that can show either.
fewest_spare_areas <- 1

# The covariates of the engine's quick fits, which have independent areas: the formula's, and
# whatever else predicts an area. Those are its other estimates, and the mean estimate of the areas
# with which it shares an effect or a border.
pilot_covariates <- function(model) {
  inputs <- model$inputs
  y <- model$prob$y
  known <- as.double(!is.na(y))
  own <- cbind(known, known * replace(y, is.na(y), 0))
  mean_of <- function(sums) ifelse(sums[, 1] > 0.5, sums[, 2] / sums[, 1], NA)
  of_others <- function(group) mean_of(take(group_sums(own, group, max(group)), group) - own)
  grid <- inputs$grid
  groups <- lapply(model$formulas$model$bars, function(bar) group_index(inputs$by_area[bar$groups]))
  hints <- c(
    pluck_each(model$others, "y"),
    lapply(c(groups, if (length(grid$times) > 1) grid[c("place", "period")]), of_others)
  )
  graph <- inputs$graph
  if (length(graph$from)) {
    places <- take(group_sums(own, grid$place, nrow(graph$keys)), c(graph$from, graph$to))
    near <- group_sums(places, c(graph$to, graph$from), nrow(graph$keys))
    hints$neighbours <- mean_of(near)[grid$place]
  }
  fill <- function(x) replace(x, is.na(x), mean(c(x, if (all(is.na(x))) 0), na.rm = TRUE))
  model$method <- "fay_herriot"
  z <- suppressMessages(area_specification(model))$z
  unname(cbind(1, z, do.call(cbind, lapply(hints, fill))))
}

# The standardised `rows` of some covariates, or NULL if they leave too few areas to learn from.
pilot_rows <- function(x, rows) {
  if (length(rows) > 1 + fewest_spare_areas) {
    x <- structure(take(x, rows), dimnames = list(NULL, paste0("x", seq_len(ncol(x)))))
    x <- x %*% suppressMessages(standard_basis(x))$map
    if (length(rows) >= ncol(x) + fewest_spare_areas) x
  }
}

# The `estimate` on the model's scale, with variances that follow the smoothed means, and the
# `skew` that its departures need. `given` is the estimate as it was read.
with_mean_variances <- function(estimate, given, x, transform) {
  if (!is.null(estimate[["p"]]) || is.null(given$variance)) {
    return(estimate)
  }
  size <- estimate_size(given)
  df <- variance_df(given)
  variance <- own_variance(given, "none")
  rows <- which(!is.na(given$y * size * df) & !given$exact)
  x <- pilot_rows(x, rows)
  if (is.null(x) || sum((variance * df)[rows] > 0, na.rm = TRUE) < 2) {
    return(estimate)
  }
  own <- take_each(list(y = given$y, variance = variance, size = size, df = df), rows)
  working <- engine("working_means", c(own, list(x = x, transform = transform)))
  estimate$y[rows] <- working$y
  estimate$variance[rows] <- working$variance
  slope <- if (transform == "log") own$y else 1
  estimate$smoothed_se <- replace(NA * given$y, rows, slope * sqrt(working$variance))
  if (length(rows) == sum(!is.na(given$y) & !given$exact)) {
    estimate$skew <- c(
      working[c("typical", "skewness", "tails", "doubt")],
      list(direct = own$y, size = own$size, level_weight = own$size)
    )
  }
  estimate
}

# The `areas` that may depart from the normal model, with the parts that `unusual.rs` describes.
# Without any, every part is empty.
area_departures <- function(estimate = NULL, x = NULL, transform = "none") {
  areas <- which(!is.na(estimate$y) & !as.logical(estimate$exact))
  x <- pilot_rows(x, areas)
  if (is.null(x)) {
    return(list(areas = integer(), factor = 1))
  }
  own <- take_each(estimate[c("y", "variance")], areas)
  shares <- if (isTRUE(estimate[["sized"]])) {
    list(
      direct = estimate$p[areas], level_weight = estimate$size[areas],
      skewness = estimate[["skewness"]][areas]
    )
  }
  request <- c(own, estimate[["skew"]], shares, list(x = x, transform = transform))
  found <- engine("departures", request)
  c(found, list(areas = areas, y = own$y))
}

# Half of such an area's estimate is its own departure.
unusual_pull <- 0.5

note_unusual <- function(departures, keys) {
  unusual <- departures$areas[departures$pull > unusual_pull]
  if (length(unusual)) {
    note(
      "The model's normal effects do not suit ", listing(key_labels(keys)[unusual]),
      ", whose estimates are smoothed less."
    )
  }
}
