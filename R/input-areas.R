# Finds each row's area, and the columns that are constant within areas.

# Sets a table's `keys`, and the rows `kept`: those chosen that have an area and some weight.
keep_usable_rows <- function(table, area) {
  table$keys <- key_frame(area, table, seq_len(table$rows))
  keep <- table$chosen %||% rep(TRUE, table$rows)
  keyless <- keep & is_incomplete(table$keys, table$rows)
  if (any(keyless)) {
    note_dropped(sum(keyless), table$name, names(Filter(anyNA, table$keys)))
    keep <- keep & !keyless
  }
  zero <- which(keep & table[["weight"]] == 0)
  if (length(zero)) {
    note("Left out ", count_of(length(zero), "row"), " of `", table$name, "` with zero weight.")
    keep[zero] <- FALSE
  }
  table$kept <- if (all(keep)) seq_along(keep) else which(keep)
  check_some_rows(table)
}

check_some_rows <- function(table) {
  if (length(table$kept) == 0) {
    stop_saefuse("empty", "`", table$name, "` has no usable rows.")
  }
  table
}

note_dropped <- function(count, table, columns) {
  note(
    "Dropped ", count_of(count, "row"), " of `", table, "` with missing values in ", code(columns),
    "."
  )
}

# The areas of all tables: their `labels` and `keys`, and the `tables` with each kept row's `area`.
index_areas <- function(tables) {
  keys <- lapply(tables, function(table) take_rows(table$keys, table$kept))
  index <- index_keys(rlang::set_names(keys, vapply(tables, `[[`, "", "name")))
  names(index$index) <- names(tables)
  for (name in names(tables)) {
    tables[[name]]$area <- index$index[[name]]
  }
  areas <- list(tables = tables, labels = index$labels, keys = index$parts)
  if (!is.null(tables$area_data)) {
    check_one_row_each(tables$area_data$area, index$labels, "area_data")
    wanted <- seq_along(index$labels) %in% unlist(index$index[names(tables) != "area_data"])
    if (!all(wanted)) {
      note("`area_data` has areas that no other table has: ", listing(index$labels[!wanted]), ".")
      areas <- keep_areas(areas, wanted)
    }
  }
  note_near_duplicates(areas$labels)
  for (column in names(areas$keys)) {
    warn_total_rows(unique(shown_keys(areas$keys[[column]])), paste("The key", code(column)))
  }
  check_areas_meet(areas$tables, areas$labels)
  areas
}

keep_areas <- function(areas, wanted) {
  areas$tables <- lapply(areas$tables, function(table) {
    rows <- which(wanted[table$area])
    table[c("kept", "area")] <- list(table$kept[rows], cumsum(wanted)[table$area[rows]])
    check_some_rows(table)
  })
  areas$labels <- areas$labels[wanted]
  for (part in intersect(c("keys", "columns"), names(areas))) {
    areas[[part]] <- take_rows(areas[[part]], which(wanted))
  }
  areas
}

check_one_row_each <- function(area, labels, table) {
  if (anyDuplicated(area)) {
    stop_saefuse(
      "duplicates", "`", table, "` must have one row for each area, but has duplicated rows for ",
      listing(labels[area[duplicated(area)]]), ".",
      remedy = "Remove the extra rows, name more columns in `area`, or name the period in `time`."
    )
  }
}

check_areas_meet <- function(tables, labels) {
  present <- lapply(tables, function(table) tabulate(table$area, length(labels)) > 0)
  listed <- present[["population"]]
  first <- tables$data$name
  for (key in setdiff(sample_keys(tables), "data")) {
    own <- present[[key]]
    name <- tables[[key]]$name
    if (!any(own & present$data)) {
      warn_saefuse(
        "keys", "No area of `", name, "` (", listing(labels[own], most = 3), ") is in `", first,
        "` (", listing(labels[present$data], most = 3),
        "), so they are all taken as further areas.",
        remedy = "Spell the keys alike in both."
      )
    } else if (is.null(listed) && any(own > present$data)) {
      note("Only `", name, "` has the areas ", listing(labels[own > present$data]), ".")
    }
  }
  for (name in if (!is.null(listed)) sample_keys(tables)) {
    strangers <- present[[name]] & !listed
    unsampled <- listed & !present[[name]]
    problem <- paste0(
      "`", tables[[name]]$name, "` has ", count_of(sum(strangers), "area"),
      " that `population` lacks: ", listing(labels[strangers]), "."
    )
    remedy <- paste0(
      "Add them to `population`, or correct their keys.",
      if (any(unsampled)) paste0(" Areas only in `population`: ", listing(labels[unsampled]), ".")
    )
    if (name == "data" && !any(present$data & listed)) {
      stop_saefuse("keys", problem, remedy = remedy)
    } else if (any(strangers)) {
      warn_saefuse(
        "keys", problem, " They inform the model, but get no estimates.", remedy = remedy
      )
    }
  }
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
    if (!any(values != values[first][table$area[places]], na.rm = TRUE)) first
  }
  if (column %in% names(table$keys)) {
    return(x[table$kept[first_rows(table$area, count)]])
  }
  if (is.null(first_known(seq_len(min(length(table$kept), early_rows))))) {
    return(NULL)
  }
  first <- first_known(seq_along(table$kept))
  if (!is.null(first)) x[table$kept[first]]
}

# Two tables' values for the areas as one, or NULL if they disagree and need to `agree`.
merge_area_values <- function(known, more, column, agree) {
  if (is.null(known) || is.null(more)) {
    return(NULL)
  }
  more <- tryCatch(
    suppressMessages(conform_column(more, column_example(known), column, "")),
    saefuse_error = function(error) NULL
  )
  both <- which(!is.na(known) & !is.na(more))
  if (is.null(more) || (agree && !same_values(more[both], known[both]))) {
    return(NULL)
  }
  more[!is.na(known)] <- known[!is.na(known)]
  structure(more, contrasts = if (nlevels(more) == nlevels(known)) attr(known, "contrasts"))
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

# Adds the areas' `columns` that a table lacks.
join_area_columns <- function(table, columns) {
  lacking <- names(columns)[!has_column(table, names(columns))]
  if (length(lacking)) {
    area <- replace(rep(NA_integer_, table$rows), table$kept, table$area)
    table$columns[lacking] <- lapply(columns[lacking], `[`, area)
    table$joined <- lacking
  }
  table
}

# Leaves out the areas that have no value for an area-level variable.
drop_areas_without <- function(areas, frame) {
  lacking <- is_incomplete(frame, nrow(frame))
  gaps <- names(Filter(anyNA, frame))
  if (all(lacking)) {
    stop_saefuse(
      "values", "No area has a value for ", if (length(gaps) > 1) "all of ", code(gaps), "."
    )
  }
  if (!any(lacking)) {
    return(areas)
  }
  warn_saefuse(
    "areas", "Left out ", count_of(sum(lacking), "area"), " with a missing value of ", code(gaps),
    ": ", listing(areas$labels[lacking]), ".",
    remedy = "Give every area a value, or take the covariate out of the formula."
  )
  keep_areas(areas, !lacking)
}

# Keys in one table that are probably one area typed two ways.
note_near_duplicates <- function(labels) {
  folded <- fold_key(labels)
  if (anyDuplicated(folded)) {
    note(
      "Treating ", listing(labels[folded %in% folded[duplicated(folded)]]),
      " as different areas, though they differ only in letter case or leading zeros."
    )
  }
}
