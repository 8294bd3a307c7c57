# Arguments that name columns, such as `area = ~county` or `weights = ~ w / 1e6`.

# The argument as a named list of one-sided formulas. It is split at those `operators` that
# have columns on both sides.
column_formulas <- function(columns, name, operators = c("+", ":", "*", "/")) {
  columns <- evaluated_columns(columns, name)
  if (is.null(columns)) {
    return(list())
  }
  if (inherits(columns, "formula") && length(columns) == 2) {
    parts <- split_expression(columns[[2]], operators)
  } else if (is.character(columns) && !anyNA(columns) && all(nzchar(columns))) {
    parts <- lapply(columns, as.name)
  } else {
    stop_columns(name, "must name columns, but is ", describe(columns))
  }
  if (length(operators) && has_bar(as.call(c(as.name("+"), parts)))) {
    stop_columns(name, "cannot hold `|`")
  }
  formulas <- lapply(
    parts, rlang::new_formula, lhs = NULL, env = environment(columns) %||% baseenv()
  )
  names(formulas) <- vapply(parts, deparse1, "")
  formulas
}

# A bare column name, as lm() takes it, fails here.
evaluated_columns <- function(columns, name) {
  tryCatch(columns, error = function(error) {
    stop_columns(name, "could not be evaluated: ", conditionMessage(error))
  })
}

stop_columns <- function(name, ...) {
  stop_saefuse(
    "argument", "`", name, "` ", ..., ".",
    remedy = paste0(
      "Put the values in the table, and name them with a formula or a string: `", name,
      " = ~column`, or an expression of columns after the `~`."
    )
  )
}

# The columns that identify areas, cells or groups. `~1` names none.
key_formulas <- function(columns, name) {
  formulas <- column_formulas(columns, name)
  formulas[!duplicated(names(formulas)) & lengths(lapply(formulas, all.vars)) > 0]
}

# The one formula of an argument that gives a number for each row, or NULL.
number_formula <- function(columns, name) {
  formulas <- column_formulas(columns, name, operators = character())
  if (length(formulas) > 1) {
    stop_columns(name, "must name one column, not ", length(formulas))
  }
  if (length(formulas)) formulas[[1]]
}

# The numbers that a formula gives in some rows of a table. Missing ones stay.
read_numbers <- function(formula, table, rows = seq_len(table$rows)) {
  variable_numbers(freeze_variable(formula, table), table, rows)
}

variable_numbers <- function(variable, table, rows) {
  values <- as_numbers(evaluate_variable(variable, table), variable$label, table$name)
  warn_missing_codes(list(variable), table, rows[!is.na(values[rows])])
  take(values, rows)
}

# The keys that variables give in some rows. A column by itself is matched as a key, whatever
# its class in other tables.
key_frame <- function(variables, table, rows = table$kept) {
  one <- function(variable) {
    bare <- is.symbol(variable$expression)
    x <- if (bare) {
      column <- as.character(variable$expression)
      with_codes(table_column(table, column), table$codes[[column]])
    } else {
      evaluate_variable(variable, table)
    }
    if (!is_simple(x)) {
      stop_saefuse(
        "column", column_label(variable$label, table$name),
        " must hold one number or text for each row."
      )
    }
    take(as_key(x), rows)
  }
  as_frame(lapply(variables, one), length(rows))
}

# A column by itself, as key_frame() reads it.
bare_variable <- function(name) {
  list(label = name, expression = as.name(name))
}

column_keys <- function(table, columns) {
  key_frame(lapply(rlang::set_names(columns), bare_variable), table, seq_len(table$rows))
}
