# The one way into every model.
#
#   data     a table from read_sample()
#   others   the optional arguments `population` and `area_data`
#   samples  the tables of any further samples, from arrange_samples()
#   family   the outcome's family, "any", or NULL to leave the outcome unread
#   keys     formulas for further columns that identify things, such as cells
#   bias     a formula for the terms of the non-probability sample's bias
#   sizing   a result of size_rule()
#   layout   a result of effect_layout(), for a model that takes such effects
#   households  a result of household_formulas()
#
# It gives the samples under their tables' keys, the `population`, the areas' `labels`, `keys`,
# `attributes` and model frame `by_area`, the frozen `basis` and `bias`, and the `reading` by
# which later populations are read. A layout may add `periods` and a `graph`.
read_inputs <- function(
  formula, data, area, others = list(), family = "any", keys = list(), bias = NULL,
  subset = NULL, sizing = size_rule(), layout = NULL, households = list(), samples = list()
) {
  check_formula(formula, "formula", sides = 2)
  area <- key_formulas(area, "area")
  area <- c(area[!names(area) %in% names(layout$time)], layout$time)
  bars <- bar_formulas(layout$bars)
  others <- Filter(Negate(is.null), others)
  tables <- c(list(data = data), samples, Map(read_table, others, names(others)))
  tables$data <- with_outside_columns(data, c(formula, area, keys, bars), tables)
  tables <- choose_rows(tables, subset)
  area <- lapply(area, freeze_variable, tables$data)
  areas <- read_areas(tables, area, layout)
  used <- unique(unlist(lapply(c(formula[-2], bias, keys, bars), all.vars)))
  areas <- share_columns(areas, used)
  tables <- areas$tables
  warn_shadowed_constants(formula, tables$data)
  outcome <- if (!is.null(family)) freeze_outcome(formula, tables$data)
  basis <- without_outcome(freeze_formula(formula, tables$data), deparse1(formula[[2]]))
  basis$variables <- lapply(basis$variables, reach_all_areas, areas, formula)
  places <- area[!names(area) %in% names(layout$time)]
  basis <- with_bars(basis, layout$bars, tables$data, list(names(places), names(area)))
  keys <- lapply(keys, freeze_variable, tables$data)
  bias <- if (!is.null(bias)) freeze_formula(bias, tables[[c(biased_keys(tables), "data")[1]]])
  areas <- drop_areas_without(areas, area_frame(areas, c(used_variables(basis), bias$variables)))
  inputs <- read_samples(areas$tables, outcome, family, basis, bias, keys)
  inputs[c("labels", "keys", "attributes")] <- areas[c("labels", "keys", "columns")]
  inputs$by_area <- area_frame(areas, c(used_variables(basis), bias$variables))
  inputs$reading <- population_reading(inputs, area, used_variables(basis), keys, sizing)
  inputs <- read_households(inputs, households)
  if (!is.null(tables$population)) {
    inputs$population <- read_population(areas$tables$population, inputs$reading, inputs$labels)
  }
  frames <- lapply(inputs[setdiff(sample_keys(tables), "reference")], `[[`, "frame")
  inputs$basis <- with_categories(
    basis, frames, list(inputs$by_area, inputs$population$frame, inputs[["reference"]]$frame)
  )
  inputs$bias <- if (!is.null(bias)) {
    with_categories(bias, if (length(frames) > 1) frames[-1] else frames)
  }
  inputs$periods <- areas[["periods"]]
  if (!is.null(inputs$periods)) {
    check_periods(period_index(inputs$keys, inputs$periods), inputs, inputs$periods$name)
  }
  inputs$graph <- if (!is.null(layout$neighbours)) {
    place <- area_grid(inputs)$place
    keys <- take_rows(inputs$keys[names(places)], which(!duplicated(place)))
    read_neighbours(layout$neighbours, keys, places, is.unsorted(unique(place[inputs$data$area])))
  }
  inputs
}

# The areas of all tables. With `time`, each period of an area is one.
read_areas <- function(tables, area, layout) {
  if (length(layout$time) == 0) {
    areas <- index_areas(lapply(tables, keep_usable_rows, area))
    if (!is.null(layout)) warn_crossed_periods(areas$keys)
    return(areas)
  }
  period <- area[[names(layout$time)]]
  values <- evaluate_variable(period, tables$data)
  periods <- list(
    name = names(layout$time), written = layout$time[[1]][[2]], columns = names(period$columns),
    order = if (is.factor(values)) key_text(levels(values)),
    values = unique(if (is.null(value_labels(values))) values else without_class(values))
  )
  for (name in intersect(c("population", "area_data"), names(tables))) {
    tables[[name]] <- repeat_for_periods(
      tables[[name]], period, chosen_rows(tables$data, periods$columns)
    )
  }
  areas <- index_areas(lapply(tables, keep_usable_rows, area))
  c(order_periods(areas, periods), list(periods = periods))
}

chosen_rows <- function(table, columns) {
  rows <- which(table[["chosen"]] %||% rep(TRUE, table$rows))
  new_table(table$name, lapply(table$columns[columns], take, rows), length(rows))
}

# As in lm(), a formula may use a vector from its environment that has a value for each row.
with_outside_columns <- function(table, formulas, tables = list(table)) {
  for (formula in formulas) {
    for (name in free_names(formula)) {
      if (!any(vapply(tables, has_column, NA, name))) {
        value <- get0(name, environment(formula) %||% baseenv())
        if (is.atomic(value) && NROW(value) == table$rows && table$rows > 1) {
          table$columns[[name]] <- value
        }
      }
    }
  }
  table
}

# Finds the areas' `columns`, and gives every table those that are `used`.
share_columns <- function(areas, used) {
  tables <- areas$tables
  used <- column_spelling(tables$data, as.character(used))
  for (column in intersect(used, names(tables$data$columns))) {
    tables$data$columns[[column]] <- common_type(tables, column)
  }
  areas$columns <- area_columns(tables, length(areas$labels))
  if (!is.null(areas[["periods"]])) {
    areas$columns <- fill_periods(areas$columns, areas$keys, areas$periods)
    tables <- lapply(tables, function(table) {
      gapped <- Filter(
        anyNA, table$columns[names(table$columns) %in% intersect(used, names(areas$columns))]
      )
      replace(table, "columns", list(table$columns[!names(table$columns) %in% names(gapped)]))
    })
  }
  areas$tables <- lapply(
    tables, join_area_columns, areas$columns[intersect(used, names(areas$columns))]
  )
  areas
}

# The column of `data` sets the type for all tables, except that a logical gives way to shares.
common_type <- function(tables, column) {
  own <- tables$data$columns[[column]]
  for (table in tables[-1]) {
    other <- table$columns[[column]]
    if (is.logical(own) && is.numeric(other)) {
      own <- as.double(own)
    } else if (is.numeric(own) && is.factor(other) && is.null(value_labels(own))) {
      note(
        column_label(column, table$name), " is a factor, but in `data` it holds numbers, so it is ",
        "read as numbers. For categories, write `factor(", column, ")` in the formula."
      )
    }
  }
  own
}

freeze_outcome <- function(formula, table) {
  warn_two_outcomes(formula[[2]], table)
  variable <- freeze_variable(rlang::new_formula(NULL, formula[[2]], environment(formula)), table)
  c(variable, list(written = formula[[2]]))
}

# A term of area-level columns, such as `rank(z)` or `cut(z, 3)`, is frozen on all the areas if
# `data` leaves some of them without a value.
reach_all_areas <- function(variable, areas, formula) {
  table <- new_table("all areas", areas$columns, length(areas$labels))
  if (is.symbol(variable$expression) || !is_available(list(variable), table)) {
    return(variable)
  }
  value <- tryCatch(
    suppressMessages(evaluate_variable(variable, table)),
    saefuse_error = function(error) rep(NA, table$rows)
  )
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
  table <- new_table("the areas", areas$columns, length(areas$labels))
  variables <- variables[!duplicated(names(variables))]
  suppressMessages(model_frame(
    variables[is_available(variables, table)], table, seq_len(table$rows)
  ))
}

read_samples <- function(tables, outcome, family, basis, bias, keys) {
  inputs <- lapply(rlang::set_names(sample_keys(tables)), function(key) {
    own <- c(basis$variables, if (key %in% biased_keys(tables)) bias$variables)
    complete_rows(
      tables[[key]], if (key != "reference") outcome, own[!duplicated(names(own))],
      if (key == "data") keys
    )
  })
  if (!is.null(outcome)) {
    own <- setdiff(names(inputs), "reference")
    values <- lapply(inputs[own], `[[`, "outcome")
    names(values) <- vapply(tables[own], `[[`, "", "name")
    read <- read_outcome(outcome, values, family)
    inputs[own] <- Map(c, inputs[own], read$samples)
    inputs$outcome <- read[c("name", "positive")]
  }
  for (name in sample_keys(tables)) {
    inputs[[name]]$weight <- inputs[[name]]$weight * (inputs[[name]][["trials"]] %||% 1)
    inputs[[name]]$outcome <- NULL
  }
  inputs$relative <- has_relative_weights(inputs$data)
  inputs
}

# A sample's rows that have the outcome, every variable and every key.
complete_rows <- function(table, outcome, variables, keys) {
  frame <- model_frame(variables, table)
  key_values <- key_frame(keys, table)
  y <- if (!is.null(outcome)) take(evaluate_variable(outcome, table), table$kept)
  response <- if (!is.null(outcome)) {
    rlang::set_names(list(if (is_text(y)) as_key(y) else y), outcome$label)
  }
  gaps <- Filter(anyNA, c(frame, key_values, response))
  usable <- !is_incomplete(gaps, nrow(frame))
  if (!any(usable)) {
    stop_saefuse(
      "empty", "Every row of `", table$name, "` has a missing value in ", code(names(gaps)), "."
    )
  }
  if (length(gaps)) {
    note_dropped(sum(!usable), table$name, names(gaps))
  }
  if (is.numeric(y) && NCOL(y) == 2) {
    usable <- without_empty_counts(usable, y, table$name)
  }
  everyone <- if (length(gaps) && table$name == "data" && NCOL(y) == 1) respondents(table, usable)
  rows <- if (all(usable)) seq_along(usable) else which(usable)
  table[c("kept", "area")] <- list(take(table$kept, rows), take(table$area, rows))
  numeric <- Filter(function(variable) !is.factor(frame[[variable$label]]), variables)
  warn_missing_codes(c(if (!is.null(outcome)) list(outcome), numeric), table, table$kept)
  list(
    frame = take_rows(frame, rows), keys = take_rows(key_values, rows),
    outcome = if (!is.null(y)) take(y, rows), area = table$area, weight = kept_weights(table),
    table = table, everyone = everyone,
    design = design_summary(table[["design"]], table$kept, table$area)
  )
}

# Rows with missing values still count towards their areas' sizes.
respondents <- function(table, usable) {
  weight <- table$weight[table$kept]
  list(
    area = table$area, weight = ifelse(is.finite(weight) & weight > 0, weight, 0),
    rows = which(usable),
    design = suppressMessages(design_summary(table[["design"]], table$kept, table$area))
  )
}

without_empty_counts <- function(usable, counts, table) {
  empty <- usable & counts[, 1] == 0 & counts[, 2] == 0
  if (!any(usable & !empty)) {
    stop_saefuse("empty", "All counts in `", table, "` are zero.")
  }
  if (any(empty)) {
    note("Left out ", count_of(sum(empty), "row"), " of `", table, "` whose counts are both zero.")
  }
  usable & !empty
}

kept_weights <- function(table) {
  if (is.null(table[["weight"]])) {
    return(rep(1, length(table$kept)))
  }
  weight <- take(table$weight, table$kept)
  check_values(
    weight, is.finite(weight) & weight >= 0, table$weight_name, table$name,
    "weights of zero or more", "Correct or remove those rows."
  )
}
