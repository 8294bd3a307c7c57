# Codes for missing values, such as 999, in columns that a formula uses as numbers.

missing_label <- paste0(
  "^(n/?a|n\\.a\\.|niu|dk|nr|missing|unknown|refus|don.?t know|do not know|no (answer|response)|",
  "not (applicable|available|ascertained|stated|reported|in universe)|inapplicable)(ed|al)?\\b"
)

# Warns of codes for missing values in the columns that variables use as numbers.
warn_missing_codes <- function(variables, table, rows) {
  for (column in variable_columns(variables)) {
    x <- if (has_column(table, column)) table_column(table, column)
    if (!is.numeric(x) || NCOL(x) > 1 || length(rows) == 0) {
      next
    }
    labels <- value_labels(x)
    values <- take(without_class(x), rows)
    labelled <- labels[grepl(missing_label, trimws(names(labels)), ignore.case = TRUE)]
    labelled <- labelled[labelled %in% values]
    copies <- table[["copies"]][rows]
    codes <- outlying_codes(if (is.null(copies)) values else c(values, values[copies > 1]))
    codes <- setdiff(codes, labelled)
    if (length(codes) || length(labelled)) {
      found <- c(sprintf("%.0f", codes), sprintf("%.0f (\"%s\")", labelled, names(labelled)))
      coded <- round(sum(row_copies(table, rows[values %in% c(codes, labelled)])))
      warn_saefuse(
        "codes", column_label(column, table$name), " has ", listing(found, quote = ""), " in ",
        count_of(coded, "row"),
        ". That looks like a code for a missing value, but is used as a number.",
        remedy = "If it is such a code, replace it by `NA`."
      )
    }
  }
}

# Values such as 9999, -99 and -666666666.
is_code_like <- function(values) {
  pattern <- "^-?(9+|9+[6-8]|7{2,}|8{2,})$|^-[78]$|^-([1-6])\\2{3,}$"
  values == round(values) & grepl(pattern, sprintf("%.0f", values))
}

# The code-like values at either end of `values` that stand apart from the rest.
outlying_codes <- function(values) {
  if (anyNA(values)) {
    values <- values[!is.na(values)]
  }
  if (length(values) == 0 || !any(is_code_like(c(min(values), max(values))))) {
    return(numeric())
  }
  distinct <- unique(values)
  code_like <- is_code_like(distinct)
  rest <- if (all(code_like)) NA else range(distinct[!code_like])
  apart <- function(code) {
    gap <- max(code - rest[2], rest[1] - code)
    repeated <- sum(values == code) > 1
    far <- gap > diff(rest) && (abs(code) > 9 || (rest[1] >= 0 && rest[2] <= 2))
    isTRUE(
      gap > 0 &&
        (far || abs(code) > 1e6 || (repeated && (abs(code) > 1e4 || (code < -1 && rest[1] >= 0))))
    )
  }
  Filter(apart, distinct[code_like])
}
