# Whether a sample covers the people that it is to stand for.

# A part of the reference outside the sample's range matters past this share, and past this many
# times the share that one independent unit stands for.
uncovered_share <- 0.05
uncovered_units <- 12

# The `reference` has a model `frame`, each row's `weight` and its `name`. Only the numeric
# covariates that vary inside areas are compared; an unsampled category has its own warning.
warn_uncovered <- function(sample, reference, inputs) {
  ignored <- c(names(inputs$by_area), offset_variables(inputs$basis))
  names <- intersect(names(fixed_variables(inputs$basis)), names(reference[["frame"]]))
  units <- sum(adjusted_weights(sample, 1, rep(1L, length(sample$area))))
  units <- min(units, max(sample$design[["strata"]]$cluster %||% Inf))
  for (name in setdiff(names, ignored)) {
    own <- sample$frame[[name]]
    if (!is.numeric(own) || !is.numeric(reference$frame[[name]])) next
    limits <- range(as.matrix(own)[, 1])
    wanted <- as.matrix(reference$frame[[name]])[, 1]
    # A value just past the sample's is no other kind of unit.
    slack <- 0.02 * diff(limits)
    share <- stats::weighted.mean(wanted < limits[1] - slack | wanted > limits[2] + slack, reference$weight)
    if (isTRUE(share > max(uncovered_share, uncovered_units / units))) {
      warn_saefuse(
        "coverage", "In `", table_name(sample), "`, ", code(name), " runs from ",
        big(signif(limits[1], 3)), " to ", big(signif(limits[2], 3)), ", but ", round(100 * share),
        "% of `", reference$name, "` lies outside that. The estimates rest on the formula holding ",
        "there, and the intervals do not allow for that guess.",
        remedy = "Keep the same range in both, or check that they measure it alike."
      )
    }
  }
}

# The same for a survey and the rows of its population.
warn_uncovered_population <- function(inputs) {
  population <- inputs$population
  if (!is.null(population) && !inputs$opt_in && inputs$grouping != "subarea") {
    weight <- population$size * (population$kind[population$area] %in% c("units", "cells"))
    warn_uncovered(inputs$data, list(frame = population$frame, weight = weight, name = "population"), inputs)
  }
}

# The factors on the `weight` of a reference survey's complete rows, by which they stand for the rows
# that lack a covariate too. Each gap in the `frame` is taken as random, given the `keys` and the
# covariates that have fewer gaps.
raising_factors <- function(frame, keys, weight, name) {
  gaps <- vapply(frame, function(x) sum(is_incomplete(list(x), nrow(frame))), 1)
  rows <- seq_along(weight)
  known <- c(keys, frame[gaps == 0])
  factor <- rep(1, length(weight))
  for (variable in names(sort(gaps[gaps > 0]))) {
    x <- plain_columns(take_each(known, rows), length(rows))
    own <- which(!is_incomplete(list(take(frame[[variable]], rows)), length(rows)))
    raised <- (weight * factor)[rows]
    tilt <- calibration_factors(take(x, own), raised[own], x, raised)
    if (is.null(tilt)) {
      warn_saefuse(
        "reference", "The rows of `", name, "` that lack ", code(variable), " are unlike all those ",
        "that have it, so the estimates leave such units out.",
        remedy = "Fill in its values, or take it out of the formula."
      )
    }
    rows <- rows[own]
    factor[rows] <- factor[rows] * (tilt %||% 1)
    known[[variable]] <- frame[[variable]]
  }
  factor
}

# An intercept, the numbers, and the indicators of each category that has few levels.
plain_columns <- function(values, rows) {
  columns <- lapply(values, function(x) {
    used <- if (is.factor(x)) unique(as.integer(x))
    if (!is.factor(x)) {
      1 * as.matrix(x)
    } else if (length(used) <= min(most_weighted_groups, rows / fewest_in_category)) {
      1 * outer(as.integer(x), used[-1], `==`)
    }
  })
  x <- do.call(cbind, c(list(rep(1, rows)), unname(columns)))
  structure(x, dimnames = list(NULL, c("(Intercept)", sprintf("x%d", seq_len(ncol(x) - 1)))))
}

# Categories are calibrated if they have this many rows on average.
fewest_in_category <- 20
