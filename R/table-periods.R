# The periods' order and distance in time. With `time`, each area in each period is one of a fit's
# areas, whose last key is the period. An area through all its periods is a place.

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
