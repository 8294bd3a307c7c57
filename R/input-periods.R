# `time`: each area in each period is one of the fit's areas, whose last key is the period.
# An area through all its periods is a place.

# What `formula`, `area`, `time` and `neighbours` say about a model's effects.
effect_layout <- function(formula, time = NULL, neighbours = NULL) {
  time <- column_formulas(time, "time", c("+", ":"))
  if (length(time) > 1 || !all(lengths(lapply(time, all.vars)))) {
    stop_saefuse(
      "argument", "`time` must name one column.",
      remedy = "Join a year and a month as in `time = ~ I(100 * year + month)`."
    )
  }
  parts <- split_bars(formula)
  list(formula = parts$fixed, bars = parts$bars, time = time, neighbours = neighbours)
}

# Gives a `table` that has no period a copy of its rows for each of those in `samples`.
repeat_for_periods <- function(table, period, samples) {
  columns <- names(period$columns)
  if (any(has_column(table, columns))) {
    return(table)
  }
  values <- lapply(rlang::set_names(columns), table_column, table = samples)
  key <- key_frame(list(period), samples, seq_len(samples$rows))[[1]]
  first <- which(!duplicated(key) & !is.na(key))
  first <- first[order(key_rank(coded_keys(key[first])))]
  check_size(
    table$rows, length(first) * length(table$columns), "The table for all periods", "Use fewer rows"
  )
  note(
    "`", table$name, "` has no ", code(columns), ", so it stands for each of the ",
    count_of(length(first), "period"), "."
  )
  rows <- rep(seq_len(table$rows), length(first))
  table$columns <- c(
    lapply(table$columns, take, rows), lapply(values, take, rep(first, each = table$rows))
  )
  table$rows <- length(rows)
  table
}

# The areas in the order of their places and periods. Without a population every place gets every
# period.
order_periods <- function(areas, periods) {
  index <- period_index(areas$keys, periods)
  check_periods(index, areas$tables, periods$name)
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
  replace(areas, c("keys", "labels"), list(keys, make.unique(paste_keys(keys))))
}

check_periods <- function(index, tables, name) {
  sampled <- unique(unlist(lapply(tables[c("data", biased_keys(tables))], `[[`, "area")))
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

# Areas that cross a period are taken as unrelated, which is seldom what is meant.
warn_crossed_periods <- function(keys) {
  is_period <- function(key, name) {
    dated <- all(grepl("^(19[5-9]|20[0-4])[0-9]($|[-/ QM])", levels(key)))
    nlevels(key) > 1 && (dated || grepl(period_names, name, ignore.case = TRUE))
  }
  found <- if (length(keys) > 1) names(keys)[unlist(Map(is_period, keys, names(keys)))]
  if (length(found)) {
    warn_saefuse(
      "time", code(found[1]), " looks like a period. In `area` it makes each period a separate ",
      "area, so an area's lasting differences are shrunk away.",
      remedy = paste0("Take it out of `area`, and give `time = ~", found[1], "`.")
    )
  }
}
