# How many units each row of a population stands for.

# `size` is the user's argument for `table`, and `default` the columns to look for without it. With
# `by_area` the model needs areas' sizes at most, so rows are not units. If sizes are
# `required`, the fit's own table must give them.
size_rule <- function(size = NULL, table = NULL, default = "N", by_area = FALSE, required = FALSE) {
  formula <- number_formula(size, "size")
  if (!is.null(formula) && is.null(table)) {
    stop_saefuse("argument", "`size` names a column of `population`, which is not given.")
  }
  list(
    formula = formula, default = default, by_area = by_area, required = required, variable = NULL
  )
}

count_names <- paste0(
  "^(n|nn|n.?(i|d|j|h|pop|units?|obs|people|persons|cells?)|freq(uency)?|counts?|cnt|size|total|",
  "pop(ulation)?.?(n|size|count|total)?|cell.?(n|size|count)|weights?|wt|wgt|w|perwt|pwgtp)$"
)

# Gives each kept row's `size`, its `source`, the `table` without repeats, and the `sizing` for
# later tables. If sizes are not given, `known` holds those of the fit.
read_sizes <- function(table, reading, areas, own) {
  sizing <- own$sizing %||% reading$sizing
  if (!is.null(reading$sizing$formula)) {
    sizing$variable <- freeze_variable(reading$sizing$formula, table)
  } else if (is.null(sizing$variable) || !is_available(list(sizing$variable), table)) {
    sizing["variable"] <- list(default_size(table, reading, sizing))
  }
  sizing["formula"] <- list(NULL)
  sized <- list(table = table, sizing = sizing, size = row_copies(table), source = "rows")
  if (is.null(sizing$variable)) {
    return(without_sizes(sized, reading, areas, own))
  }
  size <- variable_numbers(sizing$variable, table, table$kept)
  check_values(
    size, is.finite(size) & size >= 0, sizing$variable$label, table$name, "sizes of zero or more",
    copies = sized$size
  )
  if (anyDuplicated(table$area) && all(size == 1)) {
    return(sized)
  }
  without_repeats(replace(sized, c("size", "source"), list(size * sized$size, "column")), areas)
}

# The size that a table gives by convention, unless its column means something else.
default_size <- function(table, reading, sizing) {
  column <- sizing$default[has_column(table, sizing$default)][1]
  if (is.na(column) || column %in% c(table$joined, household_columns(reading))) {
    return(NULL)
  }
  variable <- freeze_variable(named_column(column), table)
  rows <- round(group_sums(row_copies(table), table$area, length(reading$sampled)))
  x <- table_column(table, column)[table$kept]
  repeats_total <- is.numeric(x) && max(rows) > 1 && isTRUE(all(x == rows[table$area]))
  is_covariate <- column %in% variable_columns(reading$variables)
  if (!repeats_total && !is_covariate) {
    warn_area_totals(table, column, reading)
    return(variable)
  }
  census <- repeats_total ||
    (column %in% reading$varying && all((rows >= reading$sampled)[table$area]))
  warn_saefuse(
    "size", column_label(column, table$name),
    if (is_covariate) " is a covariate" else " repeats each area's number of rows",
    if (census) ", so each row is taken as one unit." else ", and is taken as each row's size too.",
    remedy = paste0(
      "Say which you mean: `size = ~", column, "`, or `size = ~1` for one unit a row."
    )
  )
  if (census) freeze_variable(~1, table) else variable
}

# A size that is the same in all of an area's rows may be the area's. It probably is if another
# column adds up to it, or if the rows are not distinct cells.
warn_area_totals <- function(table, column, reading) {
  total <- if (anyDuplicated(table$area)) area_value(table, column, max(table$area))
  if (!is.numeric(total) || length(unique(total[!is.na(total)])) < 2) {
    return(invisible())
  }
  copies <- row_copies(table)
  listed <- tabulate(table$area, length(total)) > 0
  values_of <- function(x) take(as.double(usable_column(x)), table$kept)
  adds_up <- function(x) {
    is.numeric(x) && is_simple(x) &&
      isTRUE(all.equal(
        group_sums(copies * values_of(x), table$area, length(total))[listed],
        as.double(total)[listed]
      ))
  }
  parts <- names(Filter(adds_up, table$columns))
  used <- names(table$columns) %in% variable_columns(c(reading$variables, reading$keys))
  categories <- Filter(is_simple, table$columns[used | !vapply(table$columns, is.double, NA)])
  cell <- group_index(c(list(table$area), lapply(categories, take, table$kept)))
  alike <- max(cell) < length(cell)
  crowded <- sum(copies) - sum(listed) > length(total)
  if (length(parts) || (crowded && (alike || any(copies > 1)))) {
    warn_saefuse(
      "size", column_label(column, table$name), " is the same in all of an area's rows, like the ",
      "area's total, but is taken as each row's size.",
      remedy = paste0(
        "Say which you mean: `size = ~", column, "`, or `size = ~", c(parts, 1)[1], "`."
      )
    )
  }
}

without_sizes <- function(sized, reading, areas, own) {
  table <- sized$table
  one_row_each <- max(tabulate(table$area)) == 1
  counts <- unused_counts(table, reading)
  like_own <- !is.null(own) && one_row_each && all(own$kind %in% c("means", NA))
  by_area <- like_own || (sized$sizing$by_area && one_row_each)
  if (sized$sizing$required && !(like_own && own$source == "weights")) {
    stop_saefuse(
      "column", "`", table$name, "` has no column ", code(sized$sizing$default), ".",
      remedy = "Add it, or name the column that holds those counts in `size = `."
    )
  }
  if (length(counts) || (identical(own$source, "column") && !by_area)) {
    warn_saefuse(
      "size", "`", table$name, "` has no column ", code(sized$sizing$default[1]), ", so ",
      if (by_area) "it gives no sizes" else "each row is taken as one unit",
      if (length(counts)) paste0(", though it has ", code(counts)), ".",
      remedy = paste0(
        "Name the column that counts units, as in `size = ~", c(counts, "n")[1], "`",
        if (!by_area) ", or confirm a census with `size = ~1`", "."
      )
    )
  }
  if (by_area) {
    sized$source <- "none"
    sized$known <- (own$sizes %||% NA_real_)[seq_len(nrow(areas))]
  }
  sized
}

# Numeric columns that nothing uses, and that could be sizes: by their names, or because every
# area has each combination of the other columns just once.
unused_counts <- function(table, reading) {
  used <- variable_columns(c(reading$variables, reading$keys, reading$area))
  used <- c(used, household_columns(reading), NA)
  could_count <- function(x) {
    is.numeric(x) && is_simple(x) && !any(usable_column(x) < 0, na.rm = TRUE)
  }
  candidates <- names(Filter(could_count, table$columns[setdiff(names(table$columns), used)]))
  unread <- table[["database"]][["numeric"]]
  named <- grep(count_names, c(candidates, unread), ignore.case = TRUE, value = TRUE)
  rows <- setdiff(tabulate(table$area), 0)
  if (
    length(named) || length(candidates) == 0 || length(rows) > 1 ||
      rows %in% c(1, length(table$kept)) || !is.null(table[["copies"]])
  ) {
    return(named)
  }
  categories <- Filter(is_simple, table$columns[setdiff(names(table$columns), c(candidates, NA))])
  cell <- group_index(lapply(
    Filter(function(x) !constant_in_areas(x, table), categories), take, table$kept
  ))
  crossed <- length(cell) && max(cell) == rows &&
    !anyDuplicated(group_index(list(table$area, cell)))
  if (crossed) candidates else character()
}

constant_in_areas <- function(x, table) {
  max(group_index(list(table$area, take(x, table$kept)))) == length(unique(table$area))
}

# Equal rows are usual in a weighted register, but a mistake in a table of areas. Rows that were
# merged may have differed in other columns, and a database's rows have no numbers.
without_repeats <- function(sized, areas) {
  table <- sized$table
  if (!anyDuplicated(table$area) || !is.null(table[["copies"]])) {
    return(sized)
  }
  whole <- group_index(lapply(Filter(is_simple, table$columns), take, table$kept))
  repeated <- if (max(whole) < length(whole)) duplicated(whole) & sized$size > 1
  if (!any(repeated)) {
    return(sized)
  }
  once <- !anyDuplicated(table$area[!repeated])
  rows <- if (is.null(table[["database"]])) {
    paste(if (sum(repeated) == 1) "row" else "rows", listing(table$kept[repeated]))
  } else {
    count_of(sum(repeated), "row")
  }
  warn_saefuse(
    "duplicates", "`", table$name, "` repeats whole rows: ", rows, ", in ",
    listing(key_labels(areas)[table$area[repeated]]), ". ",
    if (once) "Each area is counted once." else "Every row is counted.",
    remedy = "If they are duplicates, remove them."
  )
  if (once) {
    sized$table[c("kept", "area")] <- list(table$kept[!repeated], table$area[!repeated])
    sized$size <- sized$size[!repeated]
  }
  sized
}
