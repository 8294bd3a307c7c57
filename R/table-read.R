# Tables, and their columns as the user made them.

is_design <- function(x) {
  inherits(x, c("survey.design", "svyrep.design"))
}

# A table is a list of columns, with its argument's name and its number of rows.
read_table <- function(x, name) {
  if (is_design(x)) {
    stop_saefuse(
      "argument", "`", name, "` must be a data frame here, not a survey design.",
      remedy = "Use `direct_estimates()` for a table of areas, or `model.frame()` for its rows."
    )
  }
  if (!is.data.frame(x)) {
    stop_argument(name, "a data frame", x)
  }
  if (nrow(x) == 0) {
    stop_saefuse("empty", "`", name, "` has no rows.")
  }
  columns <- lapply(seq_along(x), function(k) .subset2(x, k))
  # A byte-order mark, as R's readers spell it in different locales.
  names(columns) <- sub(
    "^(X\\.U\\.FEFF\\.|\u00ef\\.\\.|\u00ef\u00bb\u00bf|X\\.\\.\\.)(?=.)",
    "",
    clean_text(names(x)),
    perl = TRUE
  )
  # direct_estimates() shows labelled areas by their labels, and remembers their codes.
  codes <- c(list(area = attr(x, "area_codes")), attr(x, "key_codes"))
  new_table(name, columns, nrow(x), codes)
}

# `codes` are those that the labels in some columns of text stand for.
new_table <- function(name, columns, rows, codes = list()) {
  list(name = name, columns = as.list(columns), rows = rows, codes = codes)
}

# Each name as the table spells it.
column_spelling <- function(table, names) {
  absent <- !names %in% names(table$columns)
  if (any(absent)) {
    names[absent] <- clean_text(names[absent])
  }
  names
}

has_column <- function(table, columns) {
  column_spelling(table, columns) %in% names(table$columns)
}

stop_missing_column <- function(table, column) {
  present <- names(table$columns)
  distance <- utils::adist(column, present, ignore.case = TRUE)[1, ]
  close <- present[which(distance <= nchar(column) / 3 | present == make.names(column))]
  stop_saefuse(
    "column", "`", table$name, "` has no column ", code(column), ".",
    remedy = if (any(grepl(column, present, fixed = TRUE)) && length(present) <= 2) {
      paste0(
        "Its columns are ", code(present),
        ". Was the file read with the right separator? See `read.csv2()`."
      )
    } else if (length(close)) {
      paste0("Did you mean ", code(close), "?")
    } else {
      paste0("Its columns are ", code(present, most = 8), ".")
    }
  )
}

table_column <- function(table, column) {
  found <- which(names(table$columns) == column_spelling(table, column))
  if (length(found) == 0) {
    stop_missing_column(table, column)
  }
  if (length(found) > 1) {
    stop_saefuse(
      "column", "`", table$name, "` has ", length(found), " columns named ", code(column), ".",
      remedy = "Keep one."
    )
  }
  usable_column(table$columns[[found]])
}

# A column with its class, as far as that class works in a formula.
usable_column <- function(x) {
  if (inherits(x, "integer64")) {
    return(engine("integer64", list(bits = as.vector(unclass(x)))))
  }
  if (inherits(x, "POSIXlt")) {
    return(as.POSIXct(x))
  }
  if (!inherits(x, c("haven_labelled", "labelled")) || is.factor(x)) {
    return(x)
  }
  values <- without_class(x)
  range <- attr(x, "na_range") %||% c(NA, NA)
  values[values %in% attr(x, "na_values") | (values >= range[1] & values <= range[2])] <- NA
  labels <- attr(x, "labels", exact = TRUE)
  if (is.null(labels) || !requireNamespace("haven", quietly = TRUE)) {
    return(values)
  }
  structure(values, labels = labels, class = c("haven_labelled", "vctrs_vctr", typeof(values)))
}
