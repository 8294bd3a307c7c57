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

month_pattern <- paste(c(month.name, month.abb), collapse = "|")

month_number <- function(text) {
  name <- regmatches(text, regexpr(month_pattern, text, ignore.case = TRUE))
  match(tolower(substr(name, 1, 3)), tolower(month.abb))
}

# Dates that fall alike in their months are counted in months, whose lengths then do not matter.
date_times <- function(dates) {
  day <- as.POSIXlt(dates)
  month <- 12 * day$year + day$mon
  monthly <- all(day$mday == day$mday[1]) || all(as.POSIXlt(dates + 1)$mday == 1)
  if (isTRUE(monthly)) month else as.double(dates)
}

# The ways to write a period, as a pattern and the times of labels that all fit it.
period_spellings <- function() {
  digits <- function(text, pattern) {
    as.double(sub(pattern, "\\1", text, ignore.case = TRUE, perl = TRUE))
  }
  year <- function(text) digits(text, "^.*?([0-9]{4}).*$")
  list(
    list("^(19|20)[0-9]{2}(0[1-9]|1[0-2])$", function(x) 12 * year(x) + digits(x, "^.{4}(..)$")),
    list("^(19|20)[0-9]{2}[01][0-9][0-3][0-9]$", function(x) date_times(as.Date(x, "%Y%m%d"))),
    list("^(19|20)[0-9]{2}(-?W)?(0[1-9]|[1-4][0-9]|5[0-3])$", function(x) {
      # The first week of a year is the one with 4 January in it.
      (as.double(as.Date(paste0(year(x), "-01-04"))) + 3) %/% 7 + digits(x, "^.*(..)$")
    }),
    list("^(19|20)[0-9]{2}[.]?[1-4]$", function(x) {
      max(digits(x, "^.*(.)$")) * year(x) + digits(x, "^.*(.)$")
    }),
    list("^-?[0-9]*[.]?[0-9]+(e[-+]?[0-9]+)?$", as.double),
    list("^[0-9]{4}[-/][0-9]{1,2}[-/][0-9]{1,2}$", function(x) {
      date_times(as.Date(chartr("/", "-", x), "%Y-%m-%d"))
    }),
    list("^[0-9]{4}-..-..( ..:..:..)?$", function(x) {
      as.double(as.POSIXct(
        substr(paste(x, "00:00:00"), 1, 19), "UTC", format = "%Y-%m-%d %H:%M:%S"
      ))
    }),
    list("^([0-9]{4}.?Q[1-4]|Q[1-4].?[0-9]{4})$", function(x) {
      4 * year(sub("[Qq].", "", x)) + digits(x, "^.*Q(.).*$")
    }),
    list("^[0-9]{4}(-|/|.?M)(0?[1-9]|1[0-2])$", function(x) {
      12 * year(x) + digits(x, "^.{4}[^0-9]+(.+)$")
    }),
    list(paste0("^(", month_pattern, ").?[0-9]{4}$"), function(x) 12 * year(x) + month_number(x)),
    list("^[0-9]{4}[-/]([0-9]{2}|[0-9]{4})$", year),
    list("^[^0-9]+[0-9]+$", function(x) {
      if (length(unique(sub("[0-9]+$", "", x))) == 1) digits(x, "^[^0-9]+(.*)$") else NA
    })
  )
}

spelled_times <- function(labels) {
  # The number 2020.1 may be January or October.
  ending <- sub("^(19|20)[0-9]{2}[.]", "", labels)
  if (all(grepl("^(0?[1-9]|1[0-2])$", ending) & ending != labels) && any(nchar(ending) == 2)) {
    return(NULL)
  }
  for (spelling in period_spellings()) {
    times <- if (all(grepl(spelling[[1]], labels, ignore.case = TRUE))) spelling[[2]](labels)
    if (length(times) && !anyNA(times) && !anyDuplicated(times)) {
      return(as.double(times))
    }
  }
}

is_alphabetical <- function(text) {
  !is.unsorted(text) || identical(text, sort(text, method = "radix"))
}

# Each period's time. Labels that are no times take their place in `order`, a factor's levels. So do
# those of an ordered factor that contradicts their times, such as months from October to March.
period_times <- function(labels, periods) {
  order <- periods$order
  name <- periods$name
  times <- spelled_times(labels)
  contradicted <- !is.null(times) && all(labels %in% order) && !is_alphabetical(order) &&
    is.unsorted(times[order(match(labels, order))])
  if (!is.null(times) && !(contradicted && is.ordered(periods$values))) {
    return(structure(times, contradicted = contradicted))
  }
  if (!all(labels %in% order)) {
    stop_saefuse(
      "values", "The periods of ", code(name), " have no clear order: ", listing(labels), ".",
      remedy = "Use numbers, Dates, labels such as \"2020Q1\", or a factor with levels in order."
    )
  }
  structure(as.double(match(labels, order)), by_order = TRUE)
}

# Each area's `place` and `period`, and the periods' `labels` in the order of their `times`.
period_index <- function(keys, periods) {
  key <- keys[[periods$name]]
  used <- which(tabulate(key, nlevels(key)) > 0)
  times <- period_times(unname(levels(key))[used], periods)
  used <- used[order(times)]
  places <- keys[names(keys) != periods$name]
  list(
    place = if (length(places)) group_index(places) else rep(1L, length(key)),
    period = match(as.integer(key), used), labels = unname(levels(key))[used], times = sort(times),
    by_order = isTRUE(attr(times, "by_order")), contradicted = isTRUE(attr(times, "contradicted"))
  )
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

# Fills the gaps in the areas' columns that never change in a place, or never differ in a period.
fill_periods <- function(columns, keys, periods) {
  index <- period_index(keys, periods)
  fill <- function(x) {
    known <- which(!is.na(x))
    for (group in if (is_simple(x) && anyNA(x)) index[c("place", "period")]) {
      source <- known[match(group, group[known])]
      values <- without_class(x)
      repeated <- anyDuplicated(group[known]) > 0
      if (repeated && all(values[known] == values[source[known]])) {
        return(x[source])
      }
    }
    x
  }
  columns[] <- lapply(columns, fill)
  columns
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
