# Finds each row's area: the `keys` of the areas, their `periods`, and the `tables` with each kept
# row's `area`.

read_areas <- function(tables, area, layout) {
  if (length(layout$time) == 0) {
    areas <- index_areas(lapply(tables, keep_usable_rows, area))
    if (layout$effects) warn_crossed_periods(areas$keys)
    return(areas)
  }
  period <- area[[names(layout$time)]]
  periods <- read_periods(layout$time, period, tables$data)
  sampled <- chosen_rows(tables$data, periods$columns)
  known <- names(tables$data$columns)
  for (name in setdiff(sample_keys(tables), "data")) {
    tables[[name]] <- with_period_values(tables[[name]], period, sampled)
  }
  for (name in setdiff(names(tables), sample_keys(tables))) {
    tables[[name]] <- repeat_for_periods(tables[[name]], period, sampled, known)
  }
  order_periods(index_areas(lapply(tables, keep_usable_rows, area)), periods)
}

# Sets a table's `keys`, and the rows `kept`: those chosen that have an area and some weight.
keep_usable_rows <- function(table, area) {
  table$keys <- key_frame(area, table, seq_len(table$rows))
  keep <- table$chosen %||% rep(TRUE, table$rows)
  keyless <- keep & is_incomplete(table$keys, table$rows)
  if (any(keyless)) {
    dropped <- round(sum(row_copies(table, which(keyless))))
    note_dropped(dropped, table$name, names(Filter(anyNA, table$keys)))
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

index_areas <- function(tables) {
  keys <- lapply(tables, function(table) take_rows(table$keys, table$kept))
  found <- index_keys(rlang::set_names(keys, pluck_each(tables, "name")))
  tables <- Map(function(table, area) replace(table, "area", list(area)), tables, found$index)
  areas <- list(tables = tables, keys = found$keys, periods = new_periods())
  if (!is.null(tables$area_data)) {
    check_one_row_each(tables$area_data$area, areas$keys, "area_data")
    wanted <- seq_len(nrow(areas$keys)) %in% unlist(found$index[names(tables) != "area_data"])
    if (!all(wanted)) {
      strangers <- key_labels(areas$keys)[!wanted]
      note("`area_data` has areas that no other table has: ", listing(strangers), ".")
      areas <- keep_areas(areas, wanted)
    }
  }
  labels <- key_labels(areas$keys)
  note_near_duplicates(labels)
  for (column in names(areas$keys)) {
    warn_total_rows(unique(shown_keys(areas$keys[[column]])), paste("The key", code(column)))
  }
  check_areas_meet(areas$tables, labels)
  areas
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

keep_areas <- function(areas, wanted) {
  areas$tables <- lapply(areas$tables, function(table) {
    rows <- which(wanted[table$area])
    table[c("kept", "area")] <- list(table$kept[rows], cumsum(wanted)[table$area[rows]])
    check_some_rows(table)
  })
  for (part in intersect(c("keys", "columns"), names(areas))) {
    areas[[part]] <- take_rows(areas[[part]], which(wanted))
  }
  areas
}

check_one_row_each <- function(area, keys, table) {
  if (anyDuplicated(area)) {
    stop_saefuse(
      "duplicates", "`", table, "` must have one row for each area, but has duplicated rows for ",
      listing(key_labels(keys)[area[duplicated(area)]]), ".",
      remedy = paste(
        "Remove the extra rows, name more columns in `area`, or name the period in `time`.",
        if (table == "data") "For unit records, give `weights`, which may be `~1`."
      )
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
    ": ", listing(key_labels(areas$keys)[lacking]), ".",
    remedy = "Give every area a value, or take the covariate out of the formula."
  )
  keep_areas(areas, !lacking)
}
