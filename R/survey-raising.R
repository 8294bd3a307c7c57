# Weights by which a survey's complete rows stand for those with gaps.

# The factors on the `weight` of a reference survey's complete rows, by which they stand for the
# rows that lack a covariate too. Each gap in the `frame` is taken as random, given the `keys` and
# the covariates that have fewer gaps.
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
        "reference", "The rows of `", name, "` that lack ", code(variable),
        " are unlike all those ",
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
    } else if (length(used) <= min(most_raised_levels, rows / fewest_in_category)) {
      1 * outer(as.integer(x), used[-1], `==`)
    }
  })
  x <- do.call(cbind, c(list(rep(1, rows)), unname(columns)))
  structure(x, dimnames = list(NULL, c("(Intercept)", sprintf("x%d", seq_len(ncol(x) - 1)))))
}

# Categories are calibrated if they are this few, and have this many rows on average.
most_raised_levels <- 30
fewest_in_category <- 20
