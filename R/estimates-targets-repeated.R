# A fit keeps its exact targets as `constraints`, so that a later benchmark can hold them too.
# Each has its `row` of the fit's `benchmark` table, and the `areas` and `weight` of its sum.

sum_request <- function(draws, constraints) {
  part <- function(name) unlist(lapply(constraints, `[[`, name))
  list(
    draws = draws, column = part("areas"), weight = part("weight"),
    domains = as.double(length(constraints)),
    domain = rep(seq_along(constraints), lengths(lapply(constraints, `[[`, "areas")))
  )
}

# The `entry` with its earlier targets met again, while the `new` sums stay as they are. Those that
# cannot be are dropped, with a warning.
keep_earlier_targets <- function(entry, earlier, new, range, control) {
  if (length(earlier) == 0) {
    return(entry)
  }
  request <- sum_request(entry$draws, c(earlier, new))
  values <- engine("aggregates", request, control)
  rows <- vapply(earlier, `[[`, 1, "row")
  targets <- rep(entry$benchmark$target[rows], each = nrow(values))
  own <- seq_along(earlier)
  broken <- colSums(abs(values[, own, drop = FALSE] - targets) > 1e-9 * max(abs(values))) > 0
  if (!any(broken)) {
    return(entry)
  }
  values[, own] <- targets
  result <- engine("hold", c(request, list(values = values, range = range)), control)
  if (result$held) {
    entry$draws <- result$draws
    return(entry)
  }
  without_targets(entry, rows[broken])
}

# `lost` are rows of the entry's `benchmark`.
without_targets <- function(entry, lost) {
  warn_saefuse(
    "benchmark", "The new target contradicts the earlier ones, so those for ",
    listing(entry$benchmark$group[lost]), " no longer hold.",
    remedy = "Give targets that add up, or benchmark the original fit to one set of them."
  )
  entry$benchmark$holds[lost] <- FALSE
  entry$constraints <- Filter(function(constraint) !constraint$row %in% lost, entry$constraints)
  entry
}
