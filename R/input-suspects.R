# Warnings for input that can be read, but probably does not mean what it says.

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
    codes <- setdiff(outlying_codes(values), labelled)
    if (length(codes) || length(labelled)) {
      found <- c(sprintf("%.0f", codes), sprintf("%.0f (\"%s\")", labelled, names(labelled)))
      warn_saefuse(
        "codes", column_label(column, table$name), " has ", listing(found, quote = ""), " in ",
        count_of(sum(values %in% c(codes, labelled)), "row"),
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

warn_total_rows <- function(labels, where) {
  total <- "^((grand|sub) ?-?)?totals?\\b|\\btotal$|^(all|overall|sum)$|^all (areas|ages|groups)$"
  found <- labels[grepl(total, labels, ignore.case = TRUE)]
  if (length(found) && length(found) < length(labels)) {
    warn_total(found, where)
  }
}

warn_total <- function(labels, where) {
  warn_saefuse(
    "total", where, " has ", listing(labels), ", which looks like a total of the other rows. ",
    "It is taken as one more, so its units count twice.",
    remedy = "If it is a total, remove its rows."
  )
}

# In the survey package `~a + b` means two outcomes.
warn_two_outcomes <- function(outcome, table) {
  parts <- split_expression(outcome, "+")
  is_column <- vapply(parts, function(part) any(has_column(table, free_names(part))), NA)
  if (rlang::is_call(outcome, "+") && sum(is_column) > 1) {
    warn_saefuse(
      "outcome", "The outcome ", code(deparse1(outcome)), " is taken as one sum, not as several.",
      remedy = paste0(
        "Estimate one outcome at a time, or write `I(", deparse1(outcome), ")` for the sum."
      )
    )
  }
}

# `meant` is "variance" or "se".
warn_other_measure <- function(formula, name, meant) {
  words <- c(
    variance = "v|vars?|variances?|vardir|mse",
    se = "se|sd|sterr|stderr|std.?err(or)?|standard.?error", moe = "moe|margin.*|cv|rse"
  )
  column <- gsub("([a-z])([A-Z])", "\\1_\\2", formula_label(formula))
  matches <- vapply(
    paste0("(^|[._ ])(", words, ")([._ 0-9]|$)"), grepl, NA, column, ignore.case = TRUE
  )
  if (is.symbol(formula[[2]]) && any(matches) && !matches[names(words) == meant]) {
    warn_saefuse(
      "measure", "`", name, "` is the column ", code(formula_label(formula)),
      ", whose name suggests another measure. It is taken as ",
      if (meant == "se") "a standard error." else "a variance.",
      remedy = paste(
        "Give variances as `variance =` and standard errors as `se =`.",
        "A 90% margin of error is `se = ~ moe / 1.645`."
      )
    )
  }
}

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

# A column that another table lends to `data` hides a constant of the same name.
warn_shadowed_constants <- function(formula, table) {
  for (expression in term_variables(side_terms(formula))) {
    names <- free_names(expression)
    is_constant <- function(name) is_number(get0(name, environment(formula) %||% baseenv()))
    hidden <- Filter(is_constant, intersect(names, table[["joined"]]))
    if (length(hidden) && any(has_column(table, setdiff(names, table$joined)))) {
      warn_saefuse(
        "formula", "In ", code(deparse1(expression)), ", ", code(hidden),
        " is a column of another table, and not the constant of that name.",
        remedy = "Rename one of them."
      )
    }
  }
}
