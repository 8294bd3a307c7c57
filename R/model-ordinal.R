# The ordinal model, a continuation-ratio logit:
#
#   logit P(y = k | y <= k) = intercept[k] + x'b + the terms' effects + departures[k]
#
# Its splits' rows are stacked into one binomial specification, in which each area in each split is
# an area of its own. The departures let the effects of places, periods and panels' biases differ
# between the splits.

# A `posterior` and `rows` for each of the splits' `specifications`, as sample_posterior() gives.
ordinal_splits <- function(specifications, outcome, control, kind = "regression") {
  first <- specifications[[1]]$samples[[1]]
  if (!"(Intercept)" %in% colnames(first$x)) {
    stop_saefuse(
      "formula", "An ordinal model has an intercept for each threshold, so its formula needs one."
    )
  }
  names <- paste0(split_labels(outcome), ":(Intercept)")
  stacked <- stacked_splits(specifications, names)
  fitted <- sample_posterior(stacked, control, kind)
  posterior <- with_own_intercepts(fitted$posterior, names, control)
  shared <- fitted$rows[intersect(c("mix", "group"), names(fitted$rows))]
  shared <- take_each(shared, match(seq_along(first$y), stacked$samples[[1]]$row))
  Map(specifications, seq_along(names), f = function(own, j) {
    rows <- list(x = first$x, power = own$samples[[1]]$weight, correlation = own$correlation)
    list(posterior = unstacked_split(posterior, j, names, first$x), rows = c(rows, shared))
  })
}

# `names` are those of the splits' intercepts.
stacked_splits <- function(specifications, names) {
  specification <- specifications[[1]]
  splits <- seq_along(specifications)
  areas <- length(specification$sizes)
  contrasts <- structure(1 * outer(splits, splits[-1], `==`), dimnames = list(NULL, names[-1]))
  specification$samples[] <- lapply(seq_along(specification$samples), function(k) {
    stacked_sample(lapply(specifications, function(own) own$samples[[k]]), contrasts, areas)
  })
  specification$terms <- stacked_terms(specifications[[1]], specification$samples, length(splits))
  if (!is.null(specification$z)) {
    specification$z <- cbind(
      take(specification$z, rep(seq_len(areas), length(splits))),
      take(contrasts, rep(splits, each = areas))
    )
  }
  grid <- specification$grid
  specification$grid[c("place", "period")] <- list(
    in_each_level(grid$place, length(splits)), rep(grid$period, length(splits))
  )
  pairs <- Map(pluck_each(specifications, "correlation"), splits - 1L, f = function(own, before) {
    replace(own, c("from", "to"), lapply(own[c("from", "to")], `+`, before * areas))
  })
  scale <- link_scale(specification$samples[[1]], "binomial")
  replace(specification, c("correlation", "scale", "sizes", "stored"), list(
    stack_rows(pairs), scale, rep(specification$sizes, length(splits)), TRUE
  ))
}

# One sample's rows that are at risk in each split, and where each comes from, as its `row`. The
# first row is in every split, so that each has an intercept. The engine is quickest with an area's
# rows together.
stacked_sample <- function(splits, contrasts, areas) {
  first <- splits[[1]]
  kept <- lapply(splits, function(own) {
    rows <- union(1L, which(own$weight > trace_weight))
    rows[order(first$area[rows])]
  })
  row <- unlist(kept)
  split <- rep(seq_along(splits), lengths(kept))
  each <- function(part) unlist(Map(`[`, pluck_each(splits, part), kept))
  with_contrasts <- function(x) {
    if (length(x)) cbind(take(x, row), take(contrasts, split)) else take(x, row)
  }
  list(
    y = each("y"), weight = each("weight"), area = first$area[row] + areas * (split - 1L),
    x = with_contrasts(first[["x"]]), b = with_contrasts(first[["b"]]),
    frame = take_rows(first$frame, row), row = row
  )
}

# An `index` of levels, repeated with levels of its own for each of so many `splits`.
in_each_level <- function(index, splits) {
  index + max(index) * rep(seq_len(splits) - 1L, each = length(index))
}

# The terms of one split's `specification`, for the stacked `samples`, and then their departures.
stacked_terms <- function(specification, samples, splits) {
  grid <- specification$grid
  prior <- specification$prior$sd_threshold
  starts <- function(samples) cumsum(c(0, lengths(pluck_each(samples, "area"))))
  before <- utils::head(starts(specification$samples), -1)
  rows <- unlist(Map(`+`, pluck_each(samples, "row"), before), use.names = FALSE)
  terms <- lapply(specification$terms, function(term) {
    own <- without_nulls(list(
      level = rep(term[["level"]], splits), index = term[["index"]][rows],
      value = term[["value"]][rows], skipped = starts(samples)[term[["sample"]]]
    ))
    replace(term, names(Filter(length, own)), Filter(length, own))
  })
  biases <- terms_of(terms, "bias")
  terms[names(biases)] <- lapply(biases, replace, "level", list(rep(grid$place, splits)))
  terms[sub("^sd_bias", "sd_bias_threshold", names(biases))] <- lapply(
    biases, replace, "prior", list(prior)
  )
  departures <- departure_terms(grid, specification$prior, splits)
  if (!is.null(departures[["sd_area_time_threshold"]])) {
    terms$sd_area_time$of_area <- seq_along(grid$place)
  }
  c(terms, departures)
}

# How far the effects of places, of periods and of areas differ in each split. The last two follow
# autoregressive series. A term that keeps its draws has the level `of_area` among one split's.
departure_terms <- function(grid, prior, splits) {
  periods <- length(grid$times)
  place <- in_each_level(grid$place, splits)
  in_time <- function(series, name, ...) {
    new_term(
      "series", max(series) * periods, prior$sd_threshold, "autoregressive", ...,
      level = (series - 1L) * periods + grid$period, times = grid$times, share = name,
      shapes = prior$autocorrelation, step = 0
    )
  }
  several <- max(grid$place) > 1
  without_nulls(list(
    sd_area_threshold = if (several) {
      new_term(
        "departure", max(place), prior$sd_threshold, sloped = TRUE, level = place,
        of_area = grid$place, step = 0
      )
    },
    sd_time_threshold = if (periods > 1) {
      split <- rep(seq_len(splits), each = length(grid$place))
      in_time(split, "autocorrelation_time_threshold", overall = TRUE, of_area = grid$period)
    },
    sd_area_time_threshold = if (several && periods > 1) {
      in_time(place, "autocorrelation_threshold", sloped = TRUE)
    }
  ))
}

# The posterior with each split's own intercept, in place of its difference from the first's.
with_own_intercepts <- function(posterior, names, control) {
  parameters <- posterior$parameters
  parameters[, names[-1]] <- parameters[, names[-1]] + parameters[, "(Intercept)"]
  colnames(parameters)[colnames(parameters) == "(Intercept)"] <- names[1]
  parameters <- take_columns(parameters, union(rev(names), colnames(parameters)))
  replace(
    posterior, c("parameters", "diagnostics"),
    list(parameters, convergence_table(parameters, control))
  )
}

# The posterior of split `j`, for the design matrix `x`.
unstacked_split <- function(posterior, j, names, x) {
  own <- function(draws) {
    count <- ncol(draws) / length(names)
    take_columns(draws, count * (j - 1) + seq_len(count))
  }
  count <- ncol(without_offset(x))
  coefficients <- take_columns(posterior$effects$coefficients, -(count + seq_along(names[-1])))
  coefficients[, colnames(x) == "(Intercept)"] <- posterior$parameters[, names[j]]
  posterior$effects[c("coefficients", "area")] <- list(coefficients, own(posterior$effects$area))
  # Each departure has its own random streams in each split.
  departures <- names(Filter(function(term) !is.null(term[["step"]]), posterior$terms))
  for (k in seq_along(departures)) {
    term <- posterior$terms[[departures[k]]]
    posterior$terms[[term$name]][c("draws", "step")] <- list(
      if (!is.null(term[["draws"]])) own(term$draws), length(departures) * (j - 1) + k
    )
  }
  replace(posterior, "estimable", list(estimable_part(posterior$estimable, count)))
}
