# What an expression is made of, before any table is read.

free_names <- function(expression) {
  if (is.symbol(expression)) {
    return(setdiff(as.character(expression), ""))
  }
  if (!is.call(expression) || rlang::is_call(expression, c("::", ":::"))) {
    return(character())
  }
  if (rlang::is_call(expression, "function")) {
    return(setdiff(free_names(expression[[3]]), names(expression[[2]])))
  }
  as.character(unique(unlist(lapply(as.list(expression)[operands(expression)], free_names))))
}

# The places in a call that hold expressions.
operands <- function(call) {
  if (identical(call[[1]], quote(`$`)) || identical(call[[1]], quote(`@`))) {
    return(2L)
  }
  if (is.call(call[[1]])) seq_along(call) else seq_along(call)[-1]
}

called_names <- function(expression) {
  if (!is.call(expression)) {
    return(character())
  }
  own <- if (is.symbol(expression[[1]])) as.character(expression[[1]])
  unique(c(own, unlist(lapply(Filter(is.call, as.list(expression)), called_names))))
}

# Whether `|` or `||` stands among a formula's own operators, outside any function.
has_bar <- function(side) {
  if (rlang::is_call(side, c("+", "-", "*", "/", ":", "^", "("))) {
    return(any(vapply(as.list(side)[-1], has_bar, NA)))
  }
  rlang::is_call(side, c("|", "||"))
}

check_formula <- function(formula, name, sides) {
  if (!inherits(formula, "formula") || length(formula) != sides + 1) {
    stop_argument(name, paste("a formula such as", if (sides == 2) "`y ~ x`" else "`~x`"), formula)
  }
  if ("." %in% all.vars(formula)) {
    stop_saefuse("argument", "`", name, "` cannot use `.`.", remedy = "Name the covariates.")
  }
  if (has_bar(formula[[length(formula)]])) {
    stop_saefuse(
      "argument", "`", name, "` cannot hold random effects such as `(1 | area)` here.",
      remedy = paste(
        "The regression models take them in brackets, added to `formula`.",
        "Areas belong in `area`.",
        "For a logical OR, write `I(a | b)`."
      )
    )
  }
  formula
}

split_expression <- function(expression, operators) {
  if (length(operators) && rlang::is_call(expression, "(")) {
    return(split_expression(expression[[2]], operators))
  }
  joins <- length(operators) > 0 && rlang::is_call(expression, operators, n = 2)
  if (joins && all(lengths(lapply(as.list(expression)[-1], all.vars)) > 0)) {
    return(c(
      split_expression(expression[[2]], operators), split_expression(expression[[3]], operators)
    ))
  }
  list(expression)
}

formula_label <- function(formula) {
  deparse1(formula[[2]])
}

# A column that a table has by convention, such as `N`.
named_column <- function(name) {
  rlang::new_formula(NULL, as.name(name), baseenv())
}

# The terms of a formula's right side, without its environment.
side_terms <- function(formula) {
  side <- rlang::new_formula(NULL, formula[[length(formula)]], baseenv())
  tryCatch(stats::terms(side), error = function(error) {
    stop_saefuse("formula", "The formula cannot be read: ", conditionMessage(error))
  })
}

term_variables <- function(terms) {
  expressions <- as.list(attr(terms, "variables"))[-1]
  label <- function(x) if (is.symbol(x)) as.character(x) else deparse1(x)
  structure(expressions, names = vapply(expressions, label, ""))
}

# The value in some rows, or the error.
try_expression <- function(expression, reading, rows = seq_along(reading$kept)) {
  tryCatch(
    suppressWarnings(eval(expression, lapply(reading$columns, take, rows), reading$environment)),
    error = identity
  )
}
