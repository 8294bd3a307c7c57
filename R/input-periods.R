# `time`: the periods of all tables, and the areas in each.

read_periods <- function(time, period, data) {
  values <- evaluate_variable(period, data)
  new_periods(
    names(time), time[[1]][[2]], names(period$columns), key_text(levels(values)),
    unique(if (is.null(value_labels(values))) values else without_class(values))
  )
}

# Gives a `table` that has no period a copy of its rows for each of those in `samples`. Its columns
# that are `known` from the sample are not periods under another name.
repeat_for_periods <- function(table, period, samples, known) {
  columns <- names(period$columns)
  table <- with_period_spelling(table, columns)
  if (any(has_column(table, columns))) {
    return(with_period_values(table, period, samples))
  }
  values <- lapply(rlang::set_names(columns), table_column, table = samples)
  key <- key_frame(list(period), samples, seq_len(samples$rows))[[1]]
  first <- which(!duplicated(key) & !is.na(key))
  first <- first[order(key_rank(coded_keys(key[first])))]
  check_size(
    table$rows, length(first) * length(table$columns), "The table for all periods", "Use fewer rows"
  )
  tell_repeated(table, columns, coded_keys(key[first]), known)
  rows <- rep(seq_len(table$rows), length(first))
  table$columns <- c(
    lapply(table$columns, take, rows), lapply(values, take, rep(first, each = table$rows))
  )
  table$rows <- length(rows)
  table$copies <- table[["copies"]][rows]
  table
}

# The table with its `columns` of periods, where their names differ only in case or punctuation.
with_period_spelling <- function(table, columns) {
  fold <- function(names) gsub("[^[:alnum:]]", "", tolower(names))
  for (column in columns[!has_column(table, columns)]) {
    found <- which(fold(names(table$columns)) == fold(column))
    if (length(found) == 1) {
      note(column_label(names(table$columns)[found], table$name), " is read as ", code(column), ".")
      names(table$columns)[found] <- column
    }
  }
  table
}

# The table with the `samples`' values for its periods, if it spells them otherwise.
with_period_values <- function(table, period, samples) {
  column <- names(period$columns)
  if (!is.symbol(period$expression) || !has_column(samples, column) || !has_column(table, column)) {
    return(table)
  }
  known <- table_column(samples, column)
  keys <- lapply(
    list(own = table_column(table, column), known = known), function(x) droplevels(as_key(x))
  )
  if (any(levels(keys$own) %in% levels(keys$known))) {
    return(table)
  }
  times <- lapply(keys, function(key) spelled_times(levels(key)))
  found <- match(times$own, times$known)
  if (length(found) && !anyNA(found)) {
    note(
      column_label(column, table$name), ": matched ", listing(levels(keys$own), most = 2), " to ",
      listing(levels(keys$known)[found], most = 2), "."
    )
    table$columns[[column]] <- take(known, match(found[keys$own], as.integer(keys$known)))
  }
  table
}

# A table that holds its periods under another name would have them all added into each period.
tell_repeated <- function(table, columns, periods, known) {
  holds_periods <- function(x, name) {
    values <- if (is_simple(x) && !name %in% known) levels(as_key(usable_column(x)))
    length(values) > 1 && (looks_like_periods(values, name) || setequal(values, periods))
  }
  suspects <- names(which(unlist(Map(holds_periods, table$columns, names(table$columns)))))
  repeated <- paste0(
    "`", table$name, "` has no ", code(columns), ", so it stands for each of the ",
    count_of(length(periods), "period"), "."
  )
  if (length(suspects) == 0) {
    return(note(repeated))
  }
  warn_saefuse(
    "time", repeated, " Its rows for all values of ", code(suspects), " count in every period.",
    remedy = paste0("If that column holds the period, name it ", code(columns), ".")
  )
}

chosen_rows <- function(table, columns) {
  rows <- which(table[["chosen"]] %||% rep(TRUE, table$rows))
  new_table(table$name, lapply(table$columns[columns], take, rows), length(rows))
}

# The areas in the order of their places and periods. Without a population every place gets every
# period.
order_periods <- function(areas, periods) {
  index <- period_index(areas$keys, periods)
  check_periods(index, areas$tables[c("data", panel_keys(areas$tables))], periods)
  warn_period_order(index, periods)
  count <- length(index$times)
  cell <- (index$place - 1) * as.double(count) + index$period
  if (is.null(areas$tables$population)) {
    check_size(max(index$place), count * 100, "The table of areas and periods", "Use fewer periods")
  }
  cells <- if (is.null(areas$tables$population)) seq_len(max(index$place) * count) else sort(cell)
  keys <- take_rows(areas$keys, match((cells - 1) %/% count + 1, index$place))
  keys[[periods$name]] <- areas$keys[[periods$name]][match((cells - 1) %% count + 1, index$period)]
  moved <- match(cell, cells)
  areas$tables <- lapply(areas$tables, function(table) {
    replace(table, "area", list(moved[table$area]))
  })
  replace(areas, c("keys", "periods"), list(keys, periods))
}

# Each area's `place` and `period`, and the periods' `times` in steps of their smallest gap.
area_grid <- function(areas) {
  grid <- period_index(areas$keys, areas$periods)
  gaps <- diff(grid$times)
  if (length(gaps)) {
    # One close pair among irregular dates would make a step far shorter than any that matters.
    step <- if (min(gaps) < stats::median(gaps) / 4) stats::median(gaps) else min(gaps)
    grid$times <- (grid$times - grid$times[1]) / step
  }
  grid
}

check_periods <- function(index, samples, periods) {
  if (!has_periods(periods)) {
    return(invisible())
  }
  name <- periods$name
  sampled <- unique(unlist(pluck_each(samples, "area"), use.names = FALSE))
  if (length(unique(index$period[sampled])) < 2) {
    stop_saefuse(
      "values", "`time` needs two periods or more, but ", code(name), " has one in the sample.",
      remedy = "Leave `time` out."
    )
  }
  if (!anyDuplicated(index$place[sampled])) {
    stop_saefuse(
      "values", "No area is sampled in two periods of ", code(name), ".",
      remedy = "Name a column in `area` that stays the same from one period to the next."
    )
  }
}

warn_period_order <- function(index, periods) {
  taken <- paste0(
    "The periods of ", code(periods$name), " are taken in the order ",
    listing(index$labels, most = 12)
  )
  gaps <- diff(index$times)
  doubt <- if (index$contradicted) {
    ", which is not that of its levels."
  } else if (index$by_order && !is.ordered(periods$values) && is_alphabetical(periods$order)) {
    ", which is alphabetical."
  } else if (max(gaps) > 10 * stats::median(gaps)) {
    paste0(
      ", with a gap of ", big(round(max(gaps) / stats::median(gaps))), " steps after ",
      listing(index$labels[which.max(gaps)]), "."
    )
  }
  if (!is.null(doubt)) {
    warn_saefuse(
      "time", taken, doubt, remedy = "If that is wrong, give Dates or an ordered factor."
    )
  } else if (index$by_order) {
    note(taken, ", with one step for each level.")
  }
}

period_names <- "(^|[._ ])(years?|yr|months?|quarter|period|wave|round|date|time|week)($|[._ 0-9])"

looks_like_periods <- function(values, name) {
  dated <- all(grepl("^(19[5-9]|20[0-4])[0-9]($|[-/ QM])", values))
  dated || grepl(period_names, name, ignore.case = TRUE)
}

period_like_keys <- function(keys) {
  is_period <- function(key, name) nlevels(key) > 1 && looks_like_periods(levels(key), name)
  if (length(keys) > 1) names(keys)[unlist(Map(is_period, keys, names(keys)))]
}

# Areas that cross a period are taken as unrelated, which is seldom what is meant.
warn_crossed_periods <- function(keys) {
  found <- period_like_keys(keys)
  if (length(found)) {
    warn_saefuse(
      "time", code(found[1]), " looks like a period. In `area` it makes each period a separate ",
      "area, so an area's lasting differences are shrunk away.",
      remedy = paste0("Take it out of `area`, and give `time = ~", found[1], "`.")
    )
  }
}
