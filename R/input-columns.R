# The columns that are constant within areas, such as a region. Any one table can lend them to all.

# Finds the areas' `columns`, and gives every table those that are `used`.
share_columns <- function(areas, used) {
  tables <- areas$tables
  used <- column_spelling(tables$data, unique(as.character(used)))
  for (column in intersect(used, names(tables$data$columns))) {
    tables$data$columns[[column]] <- common_type(tables, column)
  }
  areas$columns <- area_columns(tables, nrow(areas$keys))
  if (has_periods(areas$periods)) {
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

# Every column that is constant within areas in all the tables that have it, such as a region.
area_columns <- function(tables, count) {
  columns <- list()
  for (column in setdiff(unlist(lapply(tables, function(table) names(table$columns))), NA)) {
    holders <- Filter(function(table) column %in% names(table$columns), tables)
    value <- area_value(holders[[1]], column, count)
    for (table in holders[-1]) {
      if (!is.null(value)) {
        value <- merge_area_values(
          value, area_value(table, column, count), column, !isTRUE(tables[[1]][["of_areas"]])
        )
      }
    }
    columns[[column]] <- value
  }
  as_frame(columns, count)
}

# The rows of a table that are searched first for a column that varies inside areas.
early_rows <- 500

# Each area's value of a column in one table, or NULL if it varies inside an area.
area_value <- function(table, column, count) {
  x <- table$columns[[column]]
  if (!is_simple(x)) {
    return(NULL)
  }
  x <- usable_column(x)
  first_known <- function(places) {
    values <- take(x, table$kept[places])
    values <- without_class(if (is_text(values)) as_key(values) else values)
    known <- which(!is.na(values))
    first <- known[first_rows(table$area[known], count)]
    # A mark on some units, and nothing on the rest, does not describe their areas.
    marks <- anyNA(values) && length(places) == length(table$kept) &&
      length(unique(values[known])) == 1 && any(is.na(values) & !is.na(first[table$area]))
    if (!marks && !any(values != values[first][table$area[places]], na.rm = TRUE)) first
  }
  if (column %in% names(table$keys)) {
    return(take(x, table$kept[first_rows(table$area, count)]))
  }
  if (is.null(first_known(seq_len(min(length(table$kept), early_rows))))) {
    return(NULL)
  }
  first <- first_known(seq_along(table$kept))
  if (!is.null(first)) take(x, table$kept[first])
}

# Two tables' values for the areas as one, or NULL if they disagree and need to `agree`.
merge_area_values <- function(known, more, column, agree) {
  if (is.null(known) || is.null(more)) {
    return(NULL)
  }
  more <- unless_refused(conform_column(more, column_example(known), column, ""))
  both <- which(!is.na(known) & !is.na(more))
  if (is.null(more) || (agree && !same_values(more[both], known[both]))) {
    return(NULL)
  }
  more[!is.na(known)] <- known[!is.na(known)]
  structure(more, contrasts = if (nlevels(more) == nlevels(known)) attr(known, "contrasts"))
}

# Adds the areas' `columns` that a table lacks.
join_area_columns <- function(table, columns) {
  lacking <- names(columns)[!has_column(table, names(columns))]
  if (length(lacking)) {
    area <- replace(rep(NA_integer_, table$rows), table$kept, table$area)
    table$columns[lacking] <- lapply(columns[lacking], take, area)
    table$joined <- lacking
  }
  table
}
