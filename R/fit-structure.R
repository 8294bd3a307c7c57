# Neighbours and periods after the fit. Its `structure` holds:
#
#   periods   the name of the period's key, its columns, and the order of a factor's levels
#   places    the labels of the places and of the graph's further nodes, with their draws `place`
#   labels    the periods' labels, with their `times` and the draws of their `walk`
#
# Without periods, `place` has only the nodes that are not among the fit's areas.

kept_structure <- function(result, inputs, grid) {
  periods <- inputs[["periods"]]
  graph <- inputs[["graph"]]
  if (is.null(periods)) {
    return(if (!is.null(graph)) {
      list(neighbours = TRUE, places = graph$labels[-grid$place], place = result$effects[["spare"]])
    })
  }
  first <- first_rows(grid$place, max(grid$place))
  list(
    neighbours = !is.null(graph), periods = periods, labels = grid$labels, times = grid$times,
    places = graph$labels %||% place_labels(take_rows(inputs$keys, first), periods),
    place = result$effects[["sd_area"]], walk = result$effects[["sd_time"]]
  )
}

fit_periods <- function(fit) {
  fit[["structure"]][["periods"]]
}

place_labels <- function(keys, periods) {
  own <- keys[names(keys) != periods$name]
  if (length(own)) paste_keys(own) else rep("all", nrow(keys))
}

# The effects of the areas in `rows`, which the fit did not have.
new_area_effects <- function(fit, rows) {
  periods <- fit_periods(fit)
  labels <- if (is.null(periods)) {
    fit$areas$area[rows]
  } else {
    place_labels(take_rows(fit$keys, rows), periods)
  }
  effects <- place_effects(fit, labels)
  if (is.null(periods)) effects else effects + period_effects(fit, rows)
}

# A place that is in the graph has its neighbours' information. Any other has a fresh effect.
place_effects <- function(fit, labels) {
  structure <- fit[["structure"]]
  known <- if (length(structure$places)) {
    suppressMessages(match_keys(labels, structure$places, "area", "newdata"))
  } else {
    rep(NA, length(labels))
  }
  fresh <- unique(labels[is.na(known)])
  if (!"sd_area" %in% fit$diagnostics$parameter) {
    if (length(fresh)) stop_saefuse("population", "A fit of one area cannot predict others.")
    return(0)
  }
  if (length(fresh) == 0) {
    return(structure$place[, known, drop = FALSE])
  }
  draws <- standard_normals(length(fresh), branch_control(fit$control, "new_areas")) *
    parameter_or(fit, "sd_area", 0)
  known[is.na(known)] <- length(structure$places) + match(labels[is.na(known)], fresh)
  cbind(structure[["place"]], draws)[, known, drop = FALSE]
}

# The random walk and each place's own series, continued to the periods of `rows`.
period_effects <- function(fit, rows) {
  structure <- fit$structure
  index <- period_index(fit$keys, structure$periods)
  fitted <- match(structure$labels, index$labels)
  ends <- fitted[c(1, length(fitted))]
  times <- (index$times - index$times[ends[1]]) * max(structure$times) / diff(index$times[ends])
  extend <- function(draws, known, new, sd, correlation, purpose) {
    request <- list(
      draws = draws, known = known, new = new, sd = parameter_or(fit, sd, 0),
      correlation = correlation
    )
    engine("extend", request, branch_control(fit$control, purpose))
  }
  walk <- matrix(0, draw_count(fit$control), length(times))
  if (!is.null(structure[["walk"]])) {
    walk[, fitted] <- structure$walk
    along <- function(periods) list(series = rep(1L, length(times[periods])), time = times[periods])
    if (length(times) > length(fitted)) {
      walk[, -fitted] <- extend(
        structure$walk, along(fitted), along(-fitted), "sd_time", NULL, "walk"
      )
    }
  }
  old <- setdiff(which(index$place %in% index$place[rows]), rows)
  own <- fit$effects$area[, old, drop = FALSE] - walk[, index$period[old], drop = FALSE]
  if (length(old)) {
    own <- own - place_effects(fit, place_labels(take_rows(fit$keys, old), structure$periods))
  }
  at <- function(areas) list(series = index$place[areas], time = times[index$period[areas]])
  walk[, index$period[rows], drop = FALSE] +
    extend(
      own, at(old), at(rows), "sd_area_time", parameter_or(fit, "autocorrelation", 0), "series"
    )
}

# The periods that a key shows, with the class that their column has in the data.
shown_periods <- function(fit, key) {
  periods <- fit_periods(fit)
  values <- periods$values[match(coded_keys(key), key_text(periods$values))]
  if (is.null(values) || anyNA(values)) {
    text <- coded_keys(key)
    values <- if (inherits(periods$values, "Date")) {
      as.Date(text)
    } else if (all(is_number_like(text))) {
      as_number(text)
    } else {
      text
    }
  }
  values
}

# A table with a row for each of some domains, whose key `parts` may include the period. That goes
# into a column of its own, and `area` is left with the rest.
with_period_column <- function(table, fit, parts) {
  periods <- fit_periods(fit)
  if (is.null(periods) || !periods$name %in% names(parts)) {
    return(table)
  }
  if (length(parts) > 1 || length(fit$keys) == 1) {
    table$area <- place_labels(parts, periods)
  }
  if (length(parts) == 2) {
    table[setdiff(names(parts), estimate_columns)] <- NULL
  }
  name <- if (periods$name %in% estimate_columns) "period" else periods$name
  table[[name]] <- shown_periods(fit, parts[[periods$name]])
  table[union(c("area", name), names(table))]
}

note_pooled_periods <- function(fit, names) {
  name <- fit_periods(fit)$name
  if (!is.null(name) && !any(c(name, fit_periods(fit)$columns) %in% names)) {
    note("These groups pool all periods. For each period apart, add ", code(name), " to `by`.")
  }
}

describe_structure <- function(fit) {
  structure <- fit[["structure"]]
  parts <- c(
    if (isTRUE(structure$neighbours)) "neighbours (BYM2)",
    if (!is.null(structure[["walk"]])) "a random walk over periods",
    if (!is.null(fit_periods(fit))) "an AR(1) series in each area",
    if (length(fit[["crossed"]])) count_of(length(fit$crossed), "crossed term")
  )
  if (length(parts)) paste(parts, collapse = ", ")
}
