# A fit for another population, as predict() reads it.

with_new_population <- function(fit, newdata, size) {
  if (is_benchmarked(fit)) {
    stop_saefuse(
      "argument", "A benchmarked fit cannot predict a new population.",
      remedy = "Predict from the fit before `benchmark()`."
    )
  }
  original <- fit
  reading <- fit$blueprint$reading
  reading$sizing["formula"] <- list(number_formula(size, "size"))
  sizing <- replace(fit$population$sizing, "formula", reading$sizing["formula"])
  table <- raked_table(
    with_database_rows(read_population_table(newdata, "newdata"), fit_needs(fit, sizing)),
    reading$area, fit$areas$periods$name, sizing,
    fit$population$raked[["seed"]] %||% new_seed(fit$sample$columns, fit$sample$weight)
  )
  for (period in reading$area[fit$areas$periods$name]) {
    areas <- new_table("the fit", fit$areas$columns, area_count(fit))
    known <- c(names(areas$columns), names(fit$sample$columns))
    table <- repeat_for_periods(table, period, areas, known)
  }
  table <- keep_usable_rows(table, reading$area)
  found <- extend_keys(fit$areas$keys, take_rows(table$keys, table$kept), "newdata")
  table$area <- found$index
  fit <- with_keys(fit, found$keys)
  reading$sampled <- fit$areas$n
  own <- area_columns(list(table), area_count(fit))
  used <- variable_columns(c(reading$variables, reading$keys))
  table <- join_area_columns(table, fit$areas$columns[intersect(used, names(fit$areas$columns))])
  fit$areas$columns <- updated_columns(fit, own, setdiff(names(table$columns), table[["joined"]]))
  population <- read_population(table, reading, fit$areas$keys, fit$population)
  if (!inherits(fit$posterior, "saefuse_counts") && !all(fit$population$relative)) {
    warn_shares(population, fit$areas)
  }
  population <- pooled_population(population, fit$sample$pool)
  with_area_draws(with_population(fit, population, original))
}

# What a fit needs of a table in a database. Its own table is thinned again just as it was.
fit_needs <- function(fit, sizing) {
  reading <- fit$blueprint$reading
  basis <- fit$blueprint$basis
  sample <- fit$sample
  period <- fit$areas$periods$name
  places <- fit$areas$keys[setdiff(names(fit$areas$keys), period)]
  groups <- c(reading$keys, basis$variables[unlist(pluck_each(basis$bars, "groups"))])
  guide <- function(table) {
    own <- fit$population[["database"]][["thinned"]][["guide"]]
    if (length(own) && all(is_available(own$basis$variables, table))) {
      return(own)
    }
    known <- known_terms(basis, names(which(terms_within(basis, names(table$columns)))))
    if (length(fixed_variables(known)) && !is.null(sample$x)) new_guide(known, sample$x, sample$y)
  }
  sampled <- if (length(reading$id)) {
    list(id = reading$id, values = sample$id, keys = take_rows(places, sample$area))
  }
  new_needs(
    sizing, reading$area, period, variable_columns(groups), variable_columns(reading$variables),
    reading$people, sampled, guide
  )
}

# The fit with a row for each of the areas in `keys`, which start with its own.
with_keys <- function(fit, keys) {
  rows <- match(seq_len(nrow(keys)), seq_len(area_count(fit)))
  if (!anyNA(rows)) {
    return(fit)
  }
  note(
    "Predicting ", count_of(sum(is.na(rows)), "area"), " that the fit does not have: ",
    listing(key_labels(keys)[is.na(rows)]), "."
  )
  padded <- function(counts) replace(counts[rows], is.na(rows), FALSE)
  areas <- fit$areas
  direct <- c(list(n = padded(areas$n)), take_each(areas[c("direct", "direct_se")], rows))
  columns <- fill_periods(take_rows(areas$columns, rows), keys, areas$periods)
  fit$areas <- new_areas(keys, columns, areas$periods, direct)
  fit$sample$panels <- lapply(fit$sample$panels, lapply, padded)
  fit
}

# Part of an area may be smaller than its sample, but then it is not in fractions of units.
warn_shares <- function(population, areas) {
  small <- which(population$sizes < pmax(areas$n, 1.001))
  if (any(population$size[population$area %in% small] %% 1 != 0)) {
    warn_saefuse(
      "size", "`newdata` has only ", count_of(signif(population$sizes[small[1]], 3), "unit"),
      " in ", listing(key_labels(areas$keys)[small[1]]), ", and the intervals are for so few.",
      remedy = "If its sizes are shares or thousands, give counts, as in `size = ~ 1000 * N`."
    )
  }
}

# A column that the new table has `given` replaces the fit's, if it describes whole areas in both.
updated_columns <- function(fit, own, given) {
  known <- fit$areas$columns
  varying <- setdiff(c(names(fit$sample$columns), names(fit$population$columns)), names(known))
  for (name in intersect(names(own), names(known))) {
    example <- column_example(known[[name]])
    own[[name]] <- unless_refused(conform_column(own[[name]], example, name, ""), own[[name]])
  }
  as_frame(c(known[setdiff(names(known), given)], own[setdiff(names(own), varying)]), nrow(known))
}

# The fit for a population of some of its own `rows`, each moved to another `area`. Together they
# have that area's size.
with_moved_rows <- function(fit, rows, area) {
  columns <- as.list(take_rows(fit$population$columns, rows))
  columns[names(fit$areas$columns)] <- take_rows(fit$areas$columns, area)
  columns$.size <- (fit$population$sizes / tabulate(area, area_count(fit)))[area]
  table <- c(new_table("newdata", columns, length(rows)), list(kept = seq_along(rows), area = area))
  reading <- replace(fit$blueprint$reading, c("sampled", "id"), list(fit$areas$n, list()))
  reading$sizing$formula <- named_column(".size")
  population <- read_population(table, reading, fit$areas$keys, fit$population)
  with_population(fit, population, original_fit(fit))
}
