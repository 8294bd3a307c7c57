# Text as people type and save it, and numbers that were read as text.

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

is_text <- function(x) {
  is.character(x) || is.factor(x)
}

# Text or a factor as a factor with clean levels. Text is sorted, as `factor()` sorts it.
as_clean_factor <- function(x) {
  distinct <- if (is.factor(x)) levels(x) else unique(as.vector(x))
  cleaned <- clean_text(distinct)
  levels <- if (is.factor(x)) unique(cleaned[!is.na(cleaned)]) else sort(unique(cleaned))
  position <- if (is.factor(x)) as.integer(x) else match(x, distinct)
  new_factor(match(cleaned, levels)[position], levels, if (is.ordered(x)) "ordered")
}

is_number_like <- function(text) {
  digits <- "[.,]?[0-9][0-9.,' \u00a0\u202f]*([eE][-+]?[0-9]+)?"
  grepl(paste0("^[-+<>\u2212$\u20ac\u00a3 ]*", digits, " ?[%$\u20ac\u00a3]?$"), text)
}

is_missing_token <- function(text) {
  grepl("^(n/?a|#n/a|n\\.a\\.|nan|null|missing|[-.?*\u2013]+)$", text, ignore.case = TRUE)
}

# Whether text or a factor holds measurements, and not the codes of categories.
is_misread_number <- function(x) {
  text <- levels(as_clean_factor(x))
  token <- is_missing_token(text)
  numbers <- text[is_number_like(text)]
  if (length(numbers) == 0 || length(numbers) < sum(!token) * 0.8) {
    return(FALSE)
  }
  many <- length(numbers) > 20 && !any(grepl("^0[0-9]", numbers))
  decimal <- any(grepl(".", numbers, fixed = TRUE))
  any(token) ||
    any(grepl("[,%$\u20ac\u00a3]", numbers)) ||
    (is.character(x) && (many || decimal)) ||
    (many && (decimal || length(numbers) < length(text)))
}

as_number <- function(text) {
  suppressWarnings(as.numeric(text))
}

stop_text <- function(x, column, table) {
  text <- levels(as_clean_factor(x))
  odd <- text[is.na(as_number(text))]
  stop_saefuse(
    "text", column_label(column, table), " holds text where numbers belong: ",
    listing(if (length(odd)) odd else text), ".",
    remedy = paste0(
      "Read the file with `dec = \",\"` or `na.strings = `, or convert the text to numbers. ",
      "For a covariate's categories, write `factor(", column, ")` in the formula."
    )
  )
}

# Values that must be numbers, as doubles. Missing ones stay.
as_numbers <- function(x, column, table) {
  if (is_text(x)) {
    if (!all(is.na(as_clean_factor(x)))) stop_text(x, column, table)
    return(rep(NA_real_, length(x)))
  }
  if (NCOL(x) != 1) {
    stop_saefuse("column", column_label(column, table), " must give one number for each row.")
  }
  as.double(without_class(x))
}

is_simple <- function(x) {
  (is.atomic(x) || inherits(x, "POSIXlt")) && !is.complex(x) && !is.raw(x) && NCOL(x) == 1
}

value_labels <- function(x) {
  if (inherits(x, "haven_labelled")) attr(x, "labels", exact = TRUE)
}
