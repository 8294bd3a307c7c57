# lme4's random-effect terms, such as `(1 | g)`, `(1 | g/h)` and `(x || g)`.

# The `fixed` part of a formula, and its `bars`: each with one-sided formulas for its `groups`, and
# one for the `slopes` that vary by them.
split_bars <- function(formula) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    return(list(fixed = formula, bars = list()))
  }
  parts <- take_bars(formula[[3]])
  formula[[3]] <- parts$rest %||% 1
  as_formula <- function(side) rlang::new_formula(NULL, side, environment(formula))
  bars <- lapply(parts$bars, function(bar) {
    lapply(nested_groups(bar[[3]]), function(groups) {
      list(
        groups = lapply(rlang::set_names(groups, vapply(groups, deparse1, "")), as_formula),
        slopes = check_formula(as_formula(bar[[2]]), "formula", sides = 1),
        correlated = rlang::is_call(bar, "|")
      )
    })
  })
  list(fixed = formula, bars = unlist(bars, recursive = FALSE) %||% list())
}

# The bracketed bars that a formula adds, and the `rest`, which is NULL if nothing is left.
take_bars <- function(side) {
  if (rlang::is_call(side, "(")) {
    if (rlang::is_call(side[[2]], c("|", "||"))) {
      return(list(bars = list(side[[2]])))
    }
    inner <- take_bars(side[[2]])
    return(list(bars = inner$bars, rest = if (!is.null(inner$rest)) call("(", inner$rest)))
  }
  if (!rlang::is_call(side, c("+", "-"), n = 2)) {
    return(list(rest = side))
  }
  left <- take_bars(side[[2]])
  right <- if (rlang::is_call(side, "+")) take_bars(side[[3]]) else list(rest = side[[3]])
  rest <- if (is.null(right$rest)) left$rest else as.call(c(side[[1]], left$rest, right$rest))
  list(bars = c(left$bars, right$bars), rest = rest)
}

# The groupings that an expression stands for, each as a list of the factors that it crosses.
nested_groups <- function(expression) {
  if (rlang::is_call(expression, "(")) {
    return(nested_groups(expression[[2]]))
  }
  if (rlang::is_call(expression, c("+", "*", "-", "|", "||")) || !length(all.vars(expression))) {
    stop_saefuse(
      "formula", "Random effects cannot be grouped by ", code(deparse1(expression)), ".",
      remedy = "Write `(1 | g) + (1 | h)`, `(1 | g:h)` or `(1 | g/h)`."
    )
  }
  if (!rlang::is_call(expression, c(":", "/"), n = 2)) {
    return(list(list(expression)))
  }
  outer <- nested_groups(expression[[2]])
  inner <- nested_groups(expression[[3]])
  within <- function(groups) lapply(inner, function(more) unique(c(groups, more)))
  if (rlang::is_call(expression, "/")) {
    c(outer, within(outer[[length(outer)]]))
  } else {
    unlist(lapply(outer, within), recursive = FALSE)
  }
}

bar_formulas <- function(bars) {
  unlist(lapply(bars, function(bar) c(bar$groups, bar$slopes)), use.names = FALSE)
}

# The frozen formula with its `bars`, whose variables join its own. A bar keeps its `name`, the
# labels of its `groups` and a frozen formula for its `slopes`.
with_bars <- function(basis, bars, table) {
  for (bar in bars) {
    slopes <- check_no_offset(freeze_formula(bar$slopes, table))
    groups <- lapply(unname(bar$groups), freeze_group, table)
    names(groups) <- vapply(groups, `[[`, "", "label")
    variables <- c(basis$variables, groups, used_variables(slopes))
    basis$variables <- variables[!duplicated(names(variables))]
    basis$bars <- c(basis$bars, list(list(
      name = paste(names(bar$groups), collapse = ":"), groups = names(groups), slopes = slopes,
      intercept = TRUE, correlated = bar$correlated
    )))
  }
  basis
}

# Numbers that name groups are categories.
freeze_group <- function(formula, table) {
  variable <- freeze_variable(formula, table)
  values <- evaluate_variable(variable, table)
  if (is_text(values) && !is_misread_number(values)) {
    return(variable)
  }
  formula[[2]] <- call("factor", formula[[2]])
  freeze_variable(formula, table)
}
