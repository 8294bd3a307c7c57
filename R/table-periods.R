# Periods as people write them, and their order and distance in time. With `time`, each area in
# each period is one of a fit's areas, whose last key is the period. An area through all its periods
# is a place.

# The `name` of the period's key, the expression as it was `written`, its `columns`, the `order` of
# a factor's levels, and its `values` with their class. The default is a single period.
new_periods <- function(
  name = character(), written = NULL, columns = character(), order = character(), values = NULL
) {
  list(name = name, written = written, columns = columns, order = order, values = values)
}

has_periods <- function(periods, keys = NULL) {
  length(periods$name) > 0 && (is.null(keys) || periods$name %in% names(keys))
}

place_keys <- function(keys, periods) {
  keys[!names(keys) %in% periods$name]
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

# Each row's `place` and `period`, and the periods' `keys` and `labels` in the order of their
# `times`.
period_index <- function(keys, periods) {
  if (!has_periods(periods, keys)) {
    return(list(place = seq_len(nrow(keys)), period = rep(1L, nrow(keys)), times = 0))
  }
  key <- keys[[periods$name]]
  used <- which(tabulate(key, nlevels(key)) > 0)
  times <- period_times(unname(levels(key))[used], periods)
  used <- used[order(times)]
  period <- match(as.integer(key), used)
  list(
    place = group_index(place_keys(keys, periods)) %||% rep(1L, length(key)), period = period,
    keys = take_rows(keys[periods$name], first_rows(period, length(used))),
    labels = unname(levels(key))[used], times = sort(times),
    by_order = isTRUE(attr(times, "by_order")), contradicted = isTRUE(attr(times, "contradicted"))
  )
}

# Fills the gaps in the areas' columns that never change in a place, or never differ in a period.
fill_periods <- function(columns, keys, periods) {
  if (!has_periods(periods)) {
    return(columns)
  }
  index <- period_index(keys, periods)
  fill <- function(x) {
    known <- which(!is.na(x))
    for (group in if (is_simple(x) && anyNA(x)) index[c("place", "period")]) {
      source <- known[match(group, group[known])]
      values <- without_class(x)
      repeated <- anyDuplicated(group[known]) > 0
      if (repeated && all(values[known] == values[source[known]])) {
        return(take(x, source))
      }
    }
    x
  }
  columns[] <- lapply(columns, fill)
  columns
}

# The periods that a key shows, with the class that their column has in the data.
shown_periods <- function(key, periods) {
  text <- coded_keys(key)
  found <- match(text, key_text(periods$values))
  if (!anyNA(found)) {
    periods$values[found]
  } else if (inherits(periods$values, "Date")) {
    as.Date(text)
  } else if (all(is_number_like(text))) {
    as_number(text)
  } else {
    text
  }
}

place_labels <- function(keys, periods) {
  places <- place_keys(keys, periods)
  if (length(places)) paste_keys(places) else key_labels(places)
}
