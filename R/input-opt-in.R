# With the outcome in an opt-in sample and no table of the units' covariates, the rows of that
# sample and of the survey stand for the population.

# An area with fewer effective rows than this borrows some from all areas, which count as so many
# units, so that its covariates have a spread.
few_pooled <- 30
borrowed_rows <- 24
borrowed_units <- 10

# The `rows` of both samples, and the variables that are `varying` inside areas. NULL if none are.
sample_pool <- function(inputs) {
  variables <- names(used_variables(inputs$basis))
  samples <- without_nulls(inputs[c("reference", "data")])
  rows <- Map(samples, names(samples), f = function(sample, key) {
    list(
      area = sample$area, weight = adjusted_weights(sample, inputs$count), people = sample$people,
      frame = sample$frame[variables], sample = rep(key, length(sample$area))
    )
  })
  varying <- setdiff(variables, names(inputs$by_area))
  if (length(varying)) list(rows = stack_rows(rows), varying = varying)
}

# The `population`, or the rows of any `pool` in its place if it has none of their covariates.
pooled_population <- function(population, pool) {
  if (is.null(pool) || any(pool$varying %in% names(population$frame))) {
    return(population)
  }
  rows <- pool$rows
  count <- length(population$sizes)
  listed <- !is.na(population$kind)
  small <- which(group_sums(rows$weight, rows$area, count) < few_pooled & listed)
  if (length(small)) {
    borrowed <- take_each(rows, rep(spread_by_weight(rows$weight, borrowed_rows), length(small)))
    borrowed$area <- rep(small, each = borrowed_rows)
    borrowed$weight[] <- borrowed_units / borrowed_rows
    borrowed$sample[] <- "borrowed"
    own <- setdiff(names(rows$frame), pool$varying)
    borrowed$frame[own] <- take_rows(population$frame[own], match(borrowed$area, population$area))
    rows <- stack_rows(list(rows, borrowed))
  }
  sizes <- replace(population$sizes, is.na(population$sizes), 1)
  pooled <- new_population(
    population$name, population$sizes, population$source, population$sizing, rows$area,
    rows$weight * (sizes / group_sums(rows$weight, rows$area, count))[rows$area],
    frame = rows$frame, relative = population$relative
  )
  pooled$kind <- replace(population$kind, listed, "cells")
  pooled$people <- if (length(population$people)) rows$people else numeric()
  replace(pooled, "pooled", list(rows$sample))
}
