# Inputs whose outcome is in a non-probability sample alone. That sample is their `data`.

# Its weights now count the reference's units, and `opt_in` says how they came about.
as_opt_in <- function(inputs, reference, parts) {
  sample <- inputs$data
  for (part in if (!is.null(reference)) parts) {
    own <- sample$weight[part$rows]
    inputs$data$weight[part$rows] <- own * sum(part$reference$weight) / sum(own)
  }
  inputs$relative <- if (is.null(reference)) has_relative_weights(sample) else !reference$scaled
  inputs$opt_in <- list(
    sample = sample$table$name,
    weights = if (is.null(sample$design[["propensity"]])) {
      "taken as known"
    } else {
      paste("propensities, against", sample[["against"]])
    },
    balance = area_balance(reference, inputs$data, inputs$labels)
  )
  inputs
}

note_ignorable <- function(inputs) {
  note(
    "Only `nonprob` has ", code(inputs$outcome$name), ". The estimates assume that joining `",
    inputs$opt_in$sample, "` is unrelated to it, given the covariates."
  )
}

# An area with fewer effective rows than this borrows some from all areas, which count as so many
# units, so that its covariates have a spread.
few_pooled <- 30
borrowed_rows <- 24
borrowed_units <- 10

# The population of an opt-in fit. Without a table of the units' covariates, both samples' rows
# stand for it.
opt_in_population <- function(inputs) {
  given <- inputs$population
  survey <- inputs[["reference"]]
  if (!is.null(given)) {
    name <- inputs$opt_in$sample
    check_population_holds(given, inputs$reading$sampled, inputs$labels, table = name)
  }
  second <- if (!is.null(survey)) inputs$data
  sizes <- given$sizes %||% estimated_sizes(survey %||% inputs$data, second, length(inputs$labels))
  population <- given %||% implied_population(inputs, sizes, "weights", inputs$relative)
  varying <- setdiff(names(used_variables(inputs$basis)), names(inputs$by_area))
  if (length(varying) == 0 || any(varying %in% names(given$frame))) {
    population$people <- given$people %||% mean_people(survey %||% inputs$data, length(sizes))
    return(population)
  }
  rows <- pooled_rows(inputs, which(!is.na(population$kind)))
  count <- length(rows$area)
  population[c("area", "size", "frame", "people", "columns", "keys", "id", "pooled")] <- list(
    rows$area, rows$weight * replace(sizes, is.na(sizes), 1)[rows$area], rows$frame,
    rows[["people"]], as_frame(list(), count), as_frame(list(), count), NULL, rows$source
  )
  population$kind[!is.na(population$kind)] <- "cells"
  population
}

# The rows of the survey, of the opt-in sample and then those borrowed for some of the `listed`
# areas. Their weights sum to 1 in each area.
pooled_rows <- function(inputs, listed) {
  areas <- length(inputs$labels)
  parts <- c("area", "weight", "frame", "people")
  samples <- lapply(inputs[intersect(c("reference", "data"), names(inputs))], function(sample) {
    sample$frame <- sample$frame[names(used_variables(inputs$basis))]
    replace(sample, "weight", list(adjusted_weights(sample, sample$area, areas)))
  })
  rows <- stack_samples(samples, parts)
  small <- intersect(which(group_sums(rows$weight, rows$area, areas) < few_pooled), listed)
  if (length(small)) {
    steps <- (seq_len(borrowed_rows) - 0.5) / borrowed_rows * sum(rows$weight)
    chosen <- rep(findInterval(steps, cumsum(rows$weight)) + 1L, length(small))
    area <- rep(small, each = borrowed_rows)
    frame <- take_rows(rows$frame, chosen)
    own <- intersect(names(frame), names(inputs$by_area))
    frame[own] <- take_rows(inputs$by_area[own], area)
    samples$borrowed <- list(
      area = area, weight = rep(borrowed_units / borrowed_rows, length(area)), frame = frame,
      people = rows[["people"]][chosen]
    )
    rows <- stack_samples(samples, parts)
  }
  replace(rows, "weight", list(rows$weight / group_sums(rows$weight, rows$area, areas)[rows$area]))
}
