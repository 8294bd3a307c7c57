# The one way into every model: the `sources` of read_sources(), read as a `layout` says. `family`
# is the outcome's, "any", or NULL to leave the outcome unread. The inputs are:
#
#   data, panels, reference   the samples; see `input-samples.R`
#   keys, count, columns      the key table of the areas, and the columns that are constant in them
#   periods, grid, graph      the periods, each area's place and period, and the places' neighbours
#   basis, bias, by_area      the frozen formulas, and the model frame of the areas
#   lags                      the user's correlations of sampling errors between periods, or NULL
#   population, reading       any population, and how later ones are to be read
read_inputs <- function(sources, layout, family = "any") {
  formula <- layout$formula
  area <- c(layout$places, layout$time)
  others <- c(layout$grouping$keys, bar_formulas(layout$bars))
  tables <- sources$tables
  tables$data <- with_outside_columns(tables$data, c(formula, area, others), tables)
  area <- lapply(area, freeze_variable, tables$data)
  tables$population <- with_database_rows(
    tables$population, layout_needs(layout, area, tables$data)
  )
  tables <- choose_rows(with_raked_population(tables, area, layout), layout$subset)
  areas <- read_areas(tables, area, layout)
  areas <- share_columns(areas, unlist(lapply(c(formula[-2], layout$bias, others), all.vars)))
  reading <- freeze_layout(layout, areas, !is.null(family), sources$opt_in)
  variables <- c(reading$basis$variables[reading$used], reading$bias$variables)
  areas <- drop_areas_without(areas, area_frame(areas, variables))
  inputs <- c(
    read_samples(areas$tables, reading, family), areas[c("keys", "columns", "periods")],
    sources[c("opt_in", "totals")],
    list(
      count = nrow(areas$keys), grid = area_grid(areas), by_area = area_frame(areas, variables),
      grouping = layout$grouping$kind, balanced = reading$balanced, lags = layout$lags
    )
  )
  check_periods(inputs$grid, outcome_samples(inputs), inputs$periods)
  basis <- without_repeated_effects(with_cluster_bars(reading$basis, inputs), inputs)
  inputs$reading <- population_reading(inputs, area, basis, reading$keys, layout$sizing)
  inputs <- read_households(inputs, layout, areas$tables)
  inputs["population"] <- list(given_population(areas$tables$population, inputs))
  frames <- pluck_each(outcome_samples(inputs), "frame")
  unsampled <- list(inputs$by_area, inputs$population$frame, inputs$reference$frame)
  inputs$basis <- with_categories(basis, frames, unsampled)
  inputs$bias <- with_categories(reading$bias, if (length(frames) > 1) frames[-1] else frames)
  inputs$graph <- place_graph(layout$neighbours, inputs, area[names(layout$places)])
  inputs
}

# The probability sample seeds any margins, or else the sample that has the outcome.
with_raked_population <- function(tables, area, layout) {
  if (is.null(tables$population[["margins"]])) {
    return(tables)
  }
  if (layout$grouping$kind == "subarea") {
    stop_saefuse(
      "argument", "Here `population` counts each area's sub-areas, so it has no margins."
    )
  }
  sample <- tables[["reference"]] %||% tables$data
  seed <- new_seed(sample$columns, sample[["weight"]] %||% rep(1, sample$rows))
  tables$population <- raked_table(tables$population, area, names(layout$time), layout$sizing, seed)
  tables
}

# The layout's formulas, frozen on `data`. With the outcome in an `opt_in` sample, its weights must
# leave cells `balanced` too.
freeze_layout <- function(layout, areas, has_outcome, opt_in) {
  formula <- layout$formula
  tables <- areas$tables
  grouping <- layout$grouping
  warn_shadowed_constants(formula, tables$data)
  outcome <- if (has_outcome) freeze_outcome(formula, tables$data)
  basis <- without_outcome(freeze_formula(formula, tables$data), deparse1(formula[[2]]))
  basis$variables <- lapply(basis$variables, reach_all_areas, areas, formula)
  basis <- with_bars(basis, layout$bars, tables$data)
  cells <- lapply(if (opt_in && grouping$kind == "cell") grouping$keys, freeze_group, tables$data)
  balanced <- vapply(unname(cells), `[[`, "", "label")
  basis$variables[balanced] <- cells
  has_bias <- length(panel_keys(tables)) > 0 || !has_outcome
  list(
    outcome = outcome, basis = basis, used = names(used_variables(basis)), balanced = balanced,
    bias = freeze_formula(if (has_bias) layout$bias else ~1, tables[["panel 1"]] %||% tables$data),
    keys = lapply(grouping$keys, freeze_variable, tables$data),
    optional = grouping$kind == "subarea"
  )
}

freeze_outcome <- function(formula, table) {
  warn_two_outcomes(formula[[2]], table)
  variable <- freeze_variable(rlang::new_formula(NULL, formula[[2]], environment(formula)), table)
  c(variable, list(written = formula[[2]]))
}

# A term of area-level columns, such as `rank(z)` or `cut(z, 3)`, is frozen on all the areas if
# `data` leaves some of them without a value.
reach_all_areas <- function(variable, areas, formula) {
  table <- new_table("all areas", areas$columns, nrow(areas$keys))
  if (is.symbol(variable$expression) || !is_available(list(variable), table)) {
    return(variable)
  }
  value <- unless_refused(evaluate_variable(variable, table), rep(NA, table$rows))
  given <- !is_incomplete(lapply(names(variable$columns), table_column, table = table), table$rows)
  if (!any(given & is_incomplete(list(value), table$rows))) {
    return(variable)
  }
  written <- term_variables(side_terms(formula))[[variable$label]]
  variable <- freeze_variable(rlang::new_formula(NULL, written, environment(formula)), table)
  replace(variable, "origin", "the fit's areas")
}

# The model frame of those variables that are constant within areas, with a row for each area.
area_frame <- function(areas, variables) {
  table <- new_table("the areas", areas$columns, nrow(areas$keys))
  variables <- variables[!duplicated(names(variables))]
  suppressMessages(model_frame(
    variables[is_available(variables, table)], table, seq_len(table$rows)
  ))
}

# A term such as `(1 | state/county)` may group the sample just as the areas, their periods, the
# cells or an earlier term do. The model has that effect already, so only its slopes are left.
without_repeated_effects <- function(basis, inputs) {
  if (length(basis$bars) == 0) {
    return(basis)
  }
  groups <- unlist(pluck_each(basis$bars, "groups"))
  samples <- Filter(function(own) all(groups %in% names(own$frame)), outcome_samples(inputs))
  area <- unlist(pluck_each(samples, "area"), use.names = FALSE)
  place <- inputs$grid$place[area]
  known <- list(group_index(list(place)), group_index(list(area)))
  if (all(lengths(pluck_each(samples, "keys")) > 0)) {
    owner <- if (inputs$grouping == "subarea") place else area
    keys <- stack_rows(pluck_each(samples, "keys"))
    known <- c(known, list(group_index(c(list(owner), keys))))
  }
  for (k in seq_along(basis$bars)) {
    bar <- basis$bars[[k]]
    groups <- group_index(stack_rows(lapply(samples, function(own) own$frame[bar$groups])))
    own_keys <- all(variable_columns(basis$variables[bar$groups]) %in% names(inputs$keys))
    repeated <- (own_keys || max(groups) > 1) && any(vapply(known, identical, NA, groups))
    if (repeated && !own_keys) {
      note(code(bar$name), " groups the sample as another effect does, so the two are one.")
    }
    basis$bars[[k]]$intercept <- !repeated
    known <- c(known, if (attr(bar$slopes$terms, "intercept") == 1) list(groups))
  }
  basis$bars <- Filter(function(bar) bar$intercept || length(bar$slopes$variables), basis$bars)
  basis
}

given_population <- function(table, inputs) {
  if (!is.null(table)) read_population(table, inputs$reading, inputs$keys)
}

place_graph <- function(neighbours, inputs, variables) {
  place <- inputs$grid$place
  places <- take_rows(place_keys(inputs$keys, inputs$periods), first_rows(place, max(place)))
  read_neighbours(neighbours, places, variables, is.unsorted(unique(place[inputs$data$area])))
}

# Whether the model has neighbours, periods or crossed terms.
has_structure <- function(inputs) {
  has_periods(inputs$periods) || length(inputs$graph$from) > 0 || length(inputs$basis$bars) > 0
}

refuse_structure <- function(inputs, what, remedy) {
  if (has_structure(inputs)) {
    stop_saefuse(
      "argument", what, " cannot take `neighbours`, `time` or terms such as `(1 | g)`.",
      remedy = remedy
    )
  }
}

# The inputs as if the areas had no neighbours and no periods.
without_structure <- function(inputs) {
  inputs$grid <- area_grid(list(keys = inputs$keys, periods = new_periods()))
  replace(inputs, "graph", list(read_neighbours(NULL, inputs$keys)))
}
