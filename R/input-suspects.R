# Warnings for input that can be read, but probably does not mean what it says.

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
