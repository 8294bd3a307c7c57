# Text is pasted, never interpolated, so braces and percent signs in the data are safe.

stop_saefuse <- function(kind, ..., remedy = NULL) {
  rlang::abort(
    c(paste0(...), i = remedy),
    class = c(paste0("saefuse_error_", kind), "saefuse_error"),
    call = NULL
  )
}

warn_saefuse <- function(kind, ..., remedy = NULL) {
  rlang::warn(
    c(paste0(...), i = remedy),
    class = c(paste0("saefuse_warning_", kind), "saefuse_warning"), finding = paste0(...)
  )
}

note <- function(...) {
  rlang::inform(paste0(...), class = "saefuse_message", finding = paste0(...))
}

# The `value` of some work, and the `notes` and warnings that it gave, which still reach the user.
with_notes <- function(work) {
  kinds <- texts <- character()
  record <- function(kind) {
    function(condition) {
      kinds <<- c(kinds, kind)
      texts <<- c(texts, condition[["finding"]] %||% cli::ansi_strip(conditionMessage(condition)))
    }
  }
  value <- withCallingHandlers(work, saefuse_message = record("note"), warning = record("warning"))
  first <- !duplicated(texts)
  list(value = value, notes = data.frame(kind = kinds[first], text = texts[first]))
}

# The value of some `work` that repeats its steps, with each of its messages and warnings given
# once.
each_once <- function(work) {
  seen <- character()
  once <- function(restart) {
    function(condition) {
      if (condition$finding %in% seen) invokeRestart(restart)
      seen <<- c(seen, condition$finding)
    }
  }
  withCallingHandlers(
    work, saefuse_message = once("muffleMessage"), saefuse_warning = once("muffleWarning")
  )
}

# The first few distinct values, as they would be typed.
listing <- function(values, quote = "\"", most = 5) {
  values <- unique(values)
  shown <- utils::head(values, most)
  text <- if (is.numeric(shown)) {
    as.character(signif(shown, 7))
  } else {
    encodeString(as.character(shown), quote = quote)
  }
  more <- length(values) - length(shown)
  paste0(paste(text, collapse = ", "), if (more > 0) paste0(" and ", big(more), " more"))
}

code <- function(names, most = 5) {
  listing(names, quote = "`", most = most)
}

big <- function(number) {
  format(number, big.mark = ",", scientific = FALSE, trim = TRUE)
}

count_of <- function(number, noun) {
  paste0(big(number), " ", noun, if (number != 1) "s")
}

column_label <- function(column, table) {
  paste0("Column ", code(column), " of `", table, "`")
}

# Each value may stand for several `copies` of its row.
check_values <- function(values, valid, column, table, wanted, remedy = NULL, copies = NULL) {
  if (!isTRUE(all(valid))) {
    bad <- which(!valid | is.na(valid))
    rows <- if (is.null(copies)) length(bad) else round(sum(rep_len(copies, length(valid))[bad]))
    stop_saefuse(
      "values", column_label(column, table), " must hold ", wanted, ", but has ",
      listing(values[bad]), " in ", count_of(rows, "row"), ".",
      remedy = remedy
    )
  }
  values
}

capitalised <- function(text) {
  paste0(toupper(substring(text, 1, 1)), substring(text, 2))
}

# Stops if the parts of a `record` do not fit each other, as those of a damaged fit might not.
check_record <- function(record, ...) {
  if (!all(...)) {
    stop_saefuse(
      "internal", "The parts of the fit's ", record, " do not match.",
      remedy = "If the fit was saved, it may be damaged. Otherwise this is a fault in saefuse."
    )
  }
}

# The fit that `work` makes, with what it dropped or assumed on the way, for report().
keeping_notes <- function(work) {
  done <- with_notes(work)
  done$value$notes <- unique(rbind(done$value$notes, done$notes))
  done$value
}

# The value of some `work`, without its messages, or `otherwise` if saefuse refuses it.
unless_refused <- function(work, otherwise = NULL) {
  tryCatch(suppressMessages(work), saefuse_error = function(error) otherwise)
}

check_complete <- function(columns, table, copies = NULL) {
  for (name in names(Filter(anyNA, columns))) {
    x <- columns[[name]]
    check_values(
      x, !is.na(x), name, table, "a value in every row", "Fill in or remove those rows.", copies
    )
  }
  columns
}
