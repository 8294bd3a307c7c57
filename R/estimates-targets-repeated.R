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

# The fit with its earlier targets met again, while the `new` sums stay as they are. Those that
# cannot be are dropped, with a warning.
keep_earlier_targets <- function(fit, earlier, new) {
  if (length(earlier) == 0) {
    return(fit)
  }
  request <- sum_request(fit$draws, c(earlier, new))
  values <- engine("aggregates", request, fit$control)
  rows <- vapply(earlier, `[[`, 1, "row")
  targets <- rep(fit$benchmark$target[rows], each = nrow(values))
  own <- seq_along(earlier)
  broken <- colSums(abs(values[, own, drop = FALSE] - targets) > 1e-9 * max(abs(values))) > 0
  if (!any(broken)) {
    return(fit)
  }
  values[, own] <- targets
  result <- engine(
    "hold", c(request, list(values = values, range = outcome_range(fit))), fit$control
  )
  if (result$held) {
    fit$draws <- result$draws
    return(fit)
  }
  lost <- rows[broken]
  warn_saefuse(
    "benchmark", "The new target contradicts the earlier ones, so those for ",
    listing(fit$benchmark$group[lost]), " no longer hold.",
    remedy = "Give targets that add up, or benchmark the original fit to one set of them."
  )
  fit$benchmark$holds[lost] <- FALSE
  fit$constraints <- Filter(function(constraint) !constraint$row %in% lost, fit$constraints)
  fit
}
