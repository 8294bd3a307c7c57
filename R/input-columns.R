# Reads tables and their columns into plain numbers, logicals and factors.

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
  list(name = name, columns = columns, rows = nrow(x))
}

# Text as trimmed, composed UTF-8, with blanks missing. Undeclared non-UTF-8 bytes are Windows-1252.
clean_text <- function(text) {
  text <- as.character(text)
  if (any(grepl("[^ -~]", text, useBytes = TRUE))) {
    present <- !is.na(text)
    values <- text[present]
    declared <- Encoding(values) == "latin1"
    values[declared] <- enc2utf8(values[declared])
    legacy <- !validUTF8(values)
    values[legacy] <- iconv(values[legacy], "CP1252", "UTF-8", sub = "byte")
    Encoding(values) <- "UTF-8"
    text[present] <- trimws(engine("compose", list(text = values)), whitespace = "[\\h\\v\ufeff]")
  }
  text <- trimws(text)
  text[!nzchar(text)] <- NA
  text
}

has_column <- function(table, column) {
  clean_text(column) %in% names(table$columns)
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

without_labels <- function(x) {
  codes <- attr(x, "na_values")
  range <- attr(x, "na_range")
  x <- as.vector(unclass(x))
  x[x %in% codes] <- NA
  if (!is.null(range)) {
    x[which(x >= range[1] & x <= range[2])] <- NA
  }
  x
}

as_clean_factor <- function(x) {
  distinct <- if (is.factor(x)) levels(x) else unique(x)
  cleaned <- clean_text(distinct)
  levels <- if (is.factor(x)) unique(cleaned[!is.na(cleaned)]) else sort(unique(cleaned))
  codes <- match(cleaned, levels)[if (is.factor(x)) as.integer(x) else match(x, distinct)]
  structure(
    codes,
    levels = levels,
    class = c(if (is.ordered(x)) "ordered", "factor"),
    from_text = !is.factor(x)
  )
}

is_simple <- function(x) {
  is.atomic(x) && !is.complex(x) && !is.raw(x) && NCOL(x) == 1
}

# One column as doubles, logicals or a factor.
read_column <- function(table, column) {
  found <- which(names(table$columns) == clean_text(column))
  if (length(found) == 0) {
    stop_missing_column(table, column)
  }
  if (length(found) > 1) {
    stop_saefuse(
      "column", "`", table$name, "` has ", length(found), " columns named ", code(column), ".",
      remedy = "Keep one."
    )
  }
  x <- table$columns[[found]]
  if (!is_simple(x)) {
    stop_saefuse(
      "column", column_label(column, table$name), " must hold numbers or text, not ",
      code(class(x)[1]), "."
    )
  }
  plain_column(x)
}

plain_column <- function(x) {
  if (inherits(x, c("haven_labelled", "labelled")) && !is.factor(x)) {
    x <- without_labels(x)
  }
  if (is.character(x) || is.factor(x)) {
    as_clean_factor(x)
  } else if (is.logical(x)) {
    as.vector(x)
  } else {
    as.double(x)
  }
}

is_number_like <- function(text) {
  digits <- "[.,]?[0-9][0-9.,' \u00a0\u202f]*([eE][-+]?[0-9]+)?"
  grepl(paste0("^[-+<>\u2212$\u20ac\u00a3 ]*", digits, " ?[%$\u20ac\u00a3]?$"), text)
}

is_missing_token <- function(text) {
  grepl("^(n/?a|#n/a|n\\.a\\.|nan|null|missing|[-.?*\u2013]+)$", text, ignore.case = TRUE)
}

# Whether a factor holds measurements that were read as text, and not codes of categories.
is_misread_number <- function(x) {
  text <- levels(x)
  token <- is_missing_token(text)
  numbers <- text[is_number_like(text)]
  if (length(numbers) == 0 || length(numbers) < sum(!token) * 0.8) {
    return(FALSE)
  }
  typed <- isTRUE(attr(x, "from_text"))
  many <- length(numbers) > 20 && !any(grepl("^0[0-9]", numbers))
  decimal <- any(grepl(".", numbers, fixed = TRUE))
  any(token) ||
    any(grepl("[,%$\u20ac\u00a3]", numbers)) ||
    (typed && (many || decimal)) ||
    (many && (decimal || length(numbers) < length(text)))
}

stop_text <- function(x, column, table) {
  text <- levels(x)
  odd <- text[is.na(suppressWarnings(as.numeric(text)))]
  stop_saefuse(
    "text", column_label(column, table), " holds text where numbers belong: ",
    listing(if (length(odd)) odd else text), ".",
    remedy = paste0(
      "Read the file with `dec = \",\"` or `na.strings = `, ",
      "or convert the column with `as.numeric()`. ", "For a covariate's categories, write `factor(",
      column, ")` in the formula."
    )
  )
}

# The rows of a column that must be numeric. Missing values stay.
numeric_column <- function(table, column, rows = seq_len(table$rows)) {
  x <- read_column(table, column)
  if (is.factor(x) && nlevels(x) > 0) {
    stop_text(x, column, table$name)
  }
  as.double(x)[rows]
}

check_values <- function(values, valid, column, table, wanted, remedy = NULL) {
  if (!isTRUE(all(valid))) {
    bad <- which(!valid | is.na(valid))
    stop_saefuse(
      "values", column_label(column, table), " must hold ", wanted, ", but has ",
      listing(values[bad]), " in ", count_of(length(bad), "row"), ".",
      remedy = remedy
    )
  }
  values
}

as_frame <- function(columns, rows) {
  structure(
    columns,
    names = names(columns) %||% character(),
    class = "data.frame",
    row.names = .set_row_names(rows)
  )
}

take_rows <- function(frame, rows) {
  if (length(rows) == nrow(frame) && isFALSE(is.unsorted(rows, strictly = TRUE))) {
    return(frame)
  }
  as_frame(lapply(frame, `[`, rows), length(rows))
}
