# Checks on expressions that read text, where R would give an answer that nobody meant.

# An expression sees text as it is, though a column by itself loses its stray spaces.
warn_stray_spaces <- function(reading, label, table) {
  for (column in names(Filter(is_text, reading$columns))) {
    x <- reading$columns[[column]]
    distinct <- if (is.factor(x)) levels(x) else unique(x)
    cleaned <- clean_text(distinct)
    stray <- which(cleaned != distinct)
    if (length(stray) && !is.factor(reading$value)) {
      tidied <- reading
      cleaned <- replace(distinct, stray, cleaned[stray])
      tidied$columns[[column]] <- if (is.factor(x)) {
        `levels<-`(x, cleaned)
      } else {
        cleaned[match(x, distinct)]
      }
      if (!same_values(try_expression(reading$expression, tidied), reading$value)) {
        warn_saefuse(
          "spaces", column_label(column, table), " has stray spaces or another encoding in ",
          listing(distinct[stray]), ", which ", code(label), " takes as they are.",
          remedy = "Clean the column first, as with `trimws()`."
        )
      }
    }
  }
}

# R compares text with a number alphabetically, and turns a factor into its codes.
check_text_operands <- function(call, reading) {
  if (!is.symbol(call[[1]]) || length(call) < 2) {
    return(invisible())
  }
  operands <- as.list(call)[-1]
  for (column in intersect(
    vapply(Filter(is.symbol, operands), as.character, ""), names(reading$columns)
  )) {
    x <- reading$columns[[column]]
    if (!is_text(x)) {
      next
    }
    if (rlang::is_call(call, c("<", ">", "<=", ">=")) && is.character(x)) {
      if (any(vapply(lapply(operands, try_expression, reading), is.numeric, NA))) {
        stop_text(x, column, reading$table$name)
      }
    } else if (rlang::is_call(call, c("as.numeric", "as.double", "as.integer"))) {
      check_conversion(x, column, deparse1(call), reading$table$name)
    }
  }
}

check_conversion <- function(x, column, label, table) {
  text <- levels(as_clean_factor(x))
  numbers <- as_number(text)
  if (is.character(x) && any(is.na(numbers) & is_number_like(text))) {
    stop_text(x, column, table)
  }
  if (
    is.factor(x) && mean(is_number_like(text)) > 0.8 &&
      !identical(numbers, as.double(seq_along(text)))
  ) {
    warn_saefuse(
      "codes", code(label), " gives the factor's codes 1, 2, ..., not its values ",
      listing(text, most = 3), ".",
      remedy = paste0("For the values, write `as.numeric(as.character(", column, "))`.")
    )
  }
}
