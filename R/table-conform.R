# Gives another table's column the class, levels and spelling that it has in `data`.

# As little of a column as shows its class and its categories.
column_example <- function(x) {
  if (is.character(x) && !is.object(x)) unique(x) else take(x, integer())
}

# A `category` is a column that stands in the formula by itself.
conform_column <- function(x, example, column, table, category = TRUE) {
  if (!is.atomic(x) || NCOL(x) != NCOL(example)) {
    stop_other_type(x, example, column, table)
  }
  if (NCOL(x) > 1) {
    return(x)
  }
  conformed <- if (!is.null(value_labels(example))) {
    conform_labelled(x, example, column, table)
  } else if (is_text(example)) {
    by_level(x, function(x) conform_text(x, example, column, table, category))
  } else if (is.object(example) && !is.numeric(example) && !is.logical(example)) {
    conform_time(x, example)
  } else if (is_text(x)) {
    conform_number(parse_text(x, is.logical(example), column, table), example)
  } else if (is.logical(example) && all(without_class(x) %in% c(0, 1, NA))) {
    as.logical(without_class(x))
  } else if (is.numeric(x) || is.logical(x)) {
    conform_number(without_class(x), example)
  }
  conformed %||% stop_other_type(x, example, column, table)
}

# As text, 100000 is "1e+05" if it is a double and not if it is an integer.
conform_number <- function(x, example) {
  if (is.double(example)) {
    as.double(x)
  } else if (
    is.integer(example) &&
      (is.integer(x) || all(x == round(x) & abs(x) <= .Machine$integer.max, na.rm = TRUE))
  ) {
    as.integer(x)
  } else {
    x
  }
}

stop_other_type <- function(x, example, column, table) {
  stop_saefuse(
    "column", column_label(column, table), " has the class ", code(class(x)[1]),
    ", but the model was given ", code(class(example)[1]), ".",
    remedy = "Code it alike in every table."
  )
}

# What `convert` makes of each value of `x`. A factor shows it one row of each level.
by_level <- function(x, convert) {
  if (!is.factor(x) || anyNA(x)) {
    return(convert(x))
  }
  codes <- as.integer(x)
  first <- first_rows(codes, nlevels(x))
  shown <- sort(first)
  converted <- convert(x[shown])
  if (identical(converted, x[shown])) x else converted[match(first, shown)[codes]]
}

conform_text <- function(x, example, column, table, category) {
  spelled <- if (is.factor(example)) levels(example) else example
  key <- as_key(x)
  known <- key_text(spelled)
  own <- unname(levels(key))
  labels <- names(levels(key))
  if (sum(labels %in% known[!is.na(known)]) > sum(own %in% known)) {
    own[!is.na(labels)] <- labels[!is.na(labels)]
  }
  used <- tabulate(key, nlevels(key)) > 0
  own[used] <- respell(own[used], unique(known[!is.na(known)]), column, table)
  found <- match(own, known)
  strangers <- own[used & is.na(found)]
  codes <- all(is_number_like(known[!is.na(known)])) && !any(grepl(".", strangers, fixed = TRUE))
  if (category && !is_text(x) && length(strangers) && !codes && is.null(labels)) {
    stop_saefuse(
      "column", column_label(column, table), " holds numbers (", listing(strangers, quote = ""),
      ") where the model was given categories.",
      remedy = "Code it alike in every table. For shares, use a 0/1 column in the samples."
    )
  }
  text <- ifelse(is.na(found), own, spelled[found])[key]
  if (is_text(x)) {
    # What the model has seen, blanks included, stays exactly as it is.
    exact <- which(x %in% spelled)
    text[exact] <- as.character(x[exact])
  }
  if (!is.factor(example)) {
    return(text)
  }
  levels <- c(spelled, strangers)
  new_factor(match(text, levels), levels, setdiff(class(example), "factor"))
}

conform_labelled <- function(x, example, column, table) {
  labels <- value_labels(example)
  key <- as_key(x)
  codes <- if (is.character(labels)) levels(key) else as_number(levels(key))
  known <- rlang::set_names(unname(labels), clean_text(names(labels)))
  named <- if (is_text(x) || !is.null(value_labels(x))) known[find_labels(levels(key), known)]
  if (!all(is.na(named))) {
    codes[!is.na(named)] <- named[!is.na(named)]
  }
  if (anyNA(codes[key[!is.na(key)]])) {
    stop_text(x, column, table)
  }
  structure(
    unname(codes)[key], labels = labels, class = c("haven_labelled", "vctrs_vctr", typeof(codes))
  )
}

# NULL if `x` does not hold dates or times that can be read in one way only.
conform_time <- function(x, example) {
  iso <- is_text(x) && all(grepl("^[0-9]{4}-[0-9]{2}-[0-9]{2}", x) | is.na(as_key(x)))
  if (inherits(example, c("Date", "POSIXct")) && (iso || inherits(x, c("Date", "POSIXct")))) {
    zone <- attr(example, "tzone") %||% ""
    if (inherits(example, "Date")) {
      if (inherits(x, "Date")) x else as.Date(as.character(as_key(x)), "%Y-%m-%d")
    } else if (inherits(x, "POSIXct")) {
      structure(x, tzone = zone)
    } else {
      full <- sub("^(.{10})$", "\\1 00:00:00", sub("T", " ", as.character(as_key(x))))
      as.POSIXct(full, zone[1], format = "%Y-%m-%d %H:%M:%OS")
    }
  } else if (inherits(example, "difftime") && inherits(x, "difftime")) {
    units(x) <- units(example)
    x
  } else if (identical(class(x), class(example))) {
    x
  }
}

parse_text <- function(x, logical, column, table) {
  text <- as_clean_factor(x)
  values <- as_number(levels(text))
  if (logical) {
    values <- ifelse(values %in% 0:1, values == 1, as.logical(levels(text)))
  }
  if (anyNA(values[text[!is.na(text)]])) {
    stop_text(x, column, table)
  }
  values[text]
}

same_values <- function(a, b) {
  if (!is.atomic(a) || !is.atomic(b) || length(a) != length(b)) {
    return(FALSE)
  }
  if (is_text(a) || is_text(b)) {
    return(identical(as.character(a), as.character(b)))
  }
  a <- as.double(without_class(a))
  b <- as.double(without_class(b))
  tolerance <- 1e-9 * max(abs(b[is.finite(b)]), 0)
  identical(is.na(a), is.na(b)) && all(a == b | abs(a - b) <= tolerance, na.rm = TRUE)
}
