# Which columns of a large table in a database are read, and what each is for.

# Columns that the model does not use are kept for `by` if they have this few values, and there are
# no more than so many that vary inside areas.
few_values <- 50
most_optional_columns <- 12

# What a model needs of a population:
#
#   area, period   the frozen variables of the areas' keys, and the name of any that is the period
#   groups, used   the columns of cells and crossed effects, and any others that it reads
#   sizing, people the rule for sizes, and any variable that counts a household's people
#   sampled        NULL, or the variables of the `id`, and its `values` and `keys` in the sample
#   guide          a function of the table that gives the guide to its thinning
new_needs <- function(
  sizing, area = list(), period = NULL, groups = character(), used = character(), people = list(),
  sampled = NULL, guide = function(table) NULL, progress = shows_progress()
) {
  list(
    area = area, period = period, groups = groups, used = used, sizing = sizing, people = people,
    sampled = sampled, guide = guide, progress = progress
  )
}

# The needs of a `layout`, whose sample is `data`.
layout_needs <- function(layout, area, data) {
  names_in <- function(formulas) as.character(unlist(lapply(without_nulls(formulas), free_names)))
  groups <- c(layout$grouping$keys, unlist(pluck_each(layout$bars, "groups")))
  places <- area[names(layout$places)]
  id <- lapply(layout$id, freeze_variable, data)
  data$kept <- seq_len(data$rows)
  new_needs(
    layout$sizing, area, names(layout$time), names_in(groups),
    names_in(c(layout$formula[-2], layout$bias, layout$subset, bar_formulas(layout$bars))),
    lapply(layout$people, freeze_variable, data),
    if (length(id)) list(id = id, values = read_ids(id, data), keys = key_frame(places, data)),
    function(table) formula_guide(layout$formula, data, table), layout$progress
  )
}

# The columns to read: those that are `needed`, and the `optional` ones. Some of the first identify
# the `area`, the `groups` of effects or a unit's `id`, give its `size`, or are `constant` in areas.
# The areas and any columns of group_by() make `domains`, which have `counts` of rows.
database_plan <- function(database, needs) {
  glimpse <- database$glimpse
  present <- function(names) intersect(column_spelling(glimpse, names), names(glimpse$columns))
  is_period <- names(needs$area) %in% needs$period
  key_frame(needs$area[!is_period], glimpse, integer())
  periods <- variable_columns(needs$area[is_period])
  respelled <- names(suppressMessages(with_period_spelling(glimpse, periods))$columns) %in% periods
  area <- union(present(variable_columns(needs$area)), names(glimpse$columns)[respelled])
  size <- database_size(glimpse, needs)
  domains <- union(area, database$groups)
  modelled <- present(c(needs$groups, needs$used, variable_columns(needs$people)))
  sizes <- c(variable_columns(size), present(needs$sizing$default))
  needed <- unique(c(domains, modelled, sizes))
  id <- setdiff(present(variable_columns(needs$sampled$id)), needed)
  spare <- setdiff(names(Filter(is_simple, glimpse$columns)), c(needed, id))
  glimpse[c("kept", "area")] <- list(seq_len(glimpse$rows), batch_groups(glimpse, area))
  looks_constant <- function(column) !is.null(area_value(glimpse, column, max(glimpse$area)))
  areas <- count_domains(database, area, Filter(looks_constant, spare))
  varying <- setdiff(spare, areas$constant)
  optional <- if (length(varying) <= most_optional_columns) {
    Filter(function(column) has_few_values(database, column, few_values), varying)
  }
  counted <- if (length(domains) > length(area)) count_domains(database, domains) else areas
  list(
    area = area, domains = domains, groups = present(needs$groups), id = id,
    size = size, needed = c(needed, areas$constant, id), constant = areas$constant,
    optional = optional, counts = counted$copies
  )
}

count_domains <- function(database, by, columns = character()) {
  most <- most_database_rows()
  found <- summarise_groups(database, by, columns, most + 1)
  if (length(found$copies) > most) {
    stop_saefuse(
      "limit", "`", database$name, "` has over ", big(most), " combinations of ", code(by), ".",
      remedy = paste(
        "Compute the areas' keys in the database with `mutate()`, group it by fewer columns, or",
        "raise `options(saefuse.max_rows = )`."
      )
    )
  }
  found
}

# The variable that gives a row's size, in a list, or an empty list if rows are units.
database_size <- function(glimpse, needs) {
  sizing <- needs$sizing
  if (!is.null(sizing$formula)) {
    check_row_by_row(list(sizing$formula), glimpse, "size")
    variable <- suppressWarnings(freeze_variable(sizing$formula, glimpse))
  } else if (!is.null(sizing$variable) && is_available(list(sizing$variable), glimpse)) {
    variable <- sizing$variable
  } else {
    default <- setdiff(sizing$default, c(needs$used, variable_columns(needs$people)))
    column <- default[has_column(glimpse, default)][1]
    variable <- if (!is.na(column)) freeze_variable(named_column(column), glimpse)
  }
  if (length(variable$columns)) list(variable) else list()
}
