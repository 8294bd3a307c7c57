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
    wanted <- reference$frame[[name]]
    wanted <- if (is.matrix(wanted)) wanted[, 1] else wanted
    # A value just past the sample's is no other kind of unit.
    slack <- 0.02 * diff(limits)
    if (isTRUE(min(wanted) >= limits[1] - slack && max(wanted) <= limits[2] + slack)) next
    outside <- which(wanted < limits[1] - slack | wanted > limits[2] + slack)
    share <- sum(reference$weight[outside]) / sum(reference$weight)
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
    weight <- population$size * (population$kind %in% c("units", "cells"))[population$area]
    warn_uncovered(
      inputs$data, list(frame = population$frame, weight = weight, name = "population"), inputs
    )
  }
}
