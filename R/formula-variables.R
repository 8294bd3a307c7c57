# A variable is one expression of a table's columns, such as `log(income)`, frozen on the table
# that defines it. It then gives the same value for the same row in every other table.
#
#   label       the expression as the user wrote it
#   expression  the same, with everything that it took from whole columns put in as constants
#   scope       the functions and values that it needs from the formula's environment
#   columns     an example of each column that it uses, with its class and levels
#   origin      the name of the table that it is frozen on
#   complete    whether it needs rows without missing values, as poly() does
#   seen        for an expression that cannot be frozen, its columns and its value in `origin`

new_variable <- function(label, expression, columns, origin, scope = list(), complete = FALSE) {
  list(
    label = label, expression = expression, scope = scope, columns = columns, origin = origin,
    complete = complete, seen = NULL
  )
}

freeze_variable <- function(formula, table) {
  expression <- formula[[2]]
  label <- deparse1(expression)
  if (is.symbol(expression)) {
    table_column(table, label)
  }
  columns <- expression_columns(expression, table)
  if (is.symbol(expression)) {
    check_variable_value(columns[[1]], label, table)
    return(new_variable(label, expression, lapply(columns, column_example), table$name))
  }
  environment <- environment(formula) %||% baseenv()
  reading <- first_reading(expression, columns, environment, table)
  check_variable_value(reading$value, label, table)
  warn_stray_spaces(reading, label, table$name)
  frozen <- freeze_expression(reading$expression, reading, top = TRUE)
  used <- intersect(free_names(frozen), names(columns))
  variable <- new_variable(
    label, frozen, lapply(columns[used], column_example), table$name,
    expression_scope(frozen, used, environment), reading$complete
  )
  reading$environment <- scope_environment(variable$scope)
  if (!gives_rows_their_values(frozen, reading$value, reading)) {
    value <- spread_rows(reading$value, reading$kept, table$rows)
    variable$seen <- list(columns = columns, value = value)
    # A value from outside the table is like a column that no other table has.
    variable$columns <- if (length(columns)) {
      lapply(columns, column_example)
    } else {
      rlang::set_names(list(logical()), label)
    }
    variable[c("expression", "scope")] <- list(call("identity", NULL), list())
  }
  variable
}

expression_columns <- function(expression, table) {
  names <- free_names(expression)
  lapply(rlang::set_names(names[has_column(table, names)]), table_column, table = table)
}

# Evaluates an expression as model.frame() does. If that gives nothing, it tries again without
# missing values, and then with text as factors and dates and labelled codes as numbers.
first_reading <- function(expression, columns, environment, table) {
  attempt <- function(expression, complete) {
    kept <- if (complete) which(!is_incomplete(columns, table$rows)) else seq_len(table$rows)
    reading <- list(
      expression = expression, columns = lapply(columns, take, kept), environment = environment,
      table = table, kept = kept, complete = complete
    )
    value <- try_expression(expression, reading)
    if (is.atomic(value) && length(value) == 1 && length(columns) == 0) {
      value <- rep(value, table$rows)
    }
    c(reading, list(value = value, failed = inherits(value, "error") || all(is.na(value))))
  }
  own <- attempt(expression, FALSE)
  reading <- if (own$failed) attempt(expression, TRUE) else own
  if (reading$failed) {
    explain_failure(own)
    simplified <- do.call(substitute, list(expression, Map(simplifier, columns, names(columns))))
    reading <- attempt(simplified, TRUE)
  }
  if (reading$failed && inherits(own$value, "error")) {
    stop_evaluation(deparse1(expression), table$name, own$value)
  }
  reading <- if (reading$failed) own else reading
  if (NROW(reading$value) != length(reading$kept)) {
    stop_saefuse(
      "formula", code(deparse1(expression)), " must give one value for each row of `", table$name,
      "`, but gives ", big(NROW(reading$value)), " for ", count_of(table$rows, "row"), "."
    )
  }
  reading
}

simplifier <- function(x, column) {
  name <- as.name(column)
  if (is.character(x)) {
    call("factor", name)
  } else if (is.factor(x)) {
    name
  } else {
    call("as.vector", call("unclass", name))
  }
}

# Stops if a column that is missing, or that holds numbers as text, is why an expression failed.
explain_failure <- function(reading) {
  for (name in setdiff(free_names(reading$expression), names(reading$columns))) {
    value <- get0(name, reading$environment)
    absent <- is.null(value) && !exists(name, reading$environment)
    if (absent || (is.function(value) && length(reading$columns) == 0)) {
      stop_missing_column(reading$table, name)
    }
  }
  for (name in names(Filter(is_text, reading$columns))) {
    x <- reading$columns[[name]]
    if (is_misread_number(x)) stop_text(x, name, reading$table$name)
  }
}

stop_evaluation <- function(label, table, error) {
  stop_saefuse(
    "formula", code(label), " cannot be evaluated in `", table, "`: ", conditionMessage(error)
  )
}

check_variable_value <- function(value, label, table) {
  if (!is.atomic(value) || is.complex(value) || is.raw(value) || length(dim(value)) > 2) {
    stop_saefuse(
      "column", column_label(label, table$name), " must hold numbers or text, not ",
      code(class(value)[1]), "."
    )
  }
}

variable_columns <- function(variables) {
  as.character(unique(unlist(lapply(variables, function(variable) names(variable$columns)))))
}

# Which variables use only the columns of a table.
is_available <- function(variables, table) {
  vapply(variables, function(variable) all(has_column(table, variable_columns(list(variable)))), NA)
}

# The variable's value in every row of a table.
evaluate_variable <- function(variable, table) {
  own <- table$name == variable$origin
  if (own && !is.null(variable$seen)) {
    return(variable$seen$value)
  }
  columns <- lapply(rlang::set_names(variable_columns(list(variable))), table_column, table = table)
  bare <- is.symbol(variable$expression)
  if (!own) {
    columns <- Map(conform_column, columns, variable$columns, names(columns), table$name, bare)
  }
  if (bare) {
    return(columns[[1]])
  }
  if (!is.null(variable$seen)) {
    return(look_up_variable(variable, columns, table))
  }
  kept <- if (variable$complete) which(!is_incomplete(columns, table$rows)) else seq_len(table$rows)
  compute <- function(columns) {
    tryCatch(
      eval(variable$expression, lapply(columns, take, kept), scope_environment(variable$scope)),
      error = function(error) stop_evaluation(variable$label, table$name, error)
    )
  }
  value <- compute(columns)
  if (length(columns) == 0) {
    return(rep_len(value, table$rows))
  }
  check_new_levels(
    variable, columns, function(columns) spread_rows(compute(columns), kept, table$rows), table
  )
  spread_rows(value, kept, table$rows)
}

# The value of an expression that depends on whole columns is known only for rows like `origin`'s.
look_up_variable <- function(variable, columns, table) {
  seen <- variable$seen
  count <- NROW(seen$value)
  as_values <- function(x) if (is.factor(x)) as.character(x) else without_class(x)
  row <- group_index(Map(function(a, b) c(as_values(a), as_values(b)), seen$columns, columns))
  first <- match(row, row[seq_len(count)])
  wanted <- first[-seq_len(count)]
  unknown <- is.na(wanted) & !is_incomplete(columns, table$rows)
  if (any(unknown) || !same_values(take(seen$value, first[seq_len(count)]), seen$value)) {
    stop_saefuse(
      "formula", code(variable$label), " depends on all the rows of `", variable$origin,
      "`, so it has no value for those of `", table$name, "`.",
      remedy = "Compute it as a column of each table, on one scale, and use that column."
    )
  }
  take(seen$value, wanted)
}

# A factor's codes and order are those of `origin`, so a level that it lacks there has neither.
check_new_levels <- function(variable, columns, compute, table) {
  for (name in names(Filter(is.factor, columns))) {
    x <- columns[[name]]
    new <- setdiff(levels(x), levels(variable$columns[[name]]))
    if (length(new)) {
      rows <- which(x %in% new)
      moved <- replace(columns, name, list(factor(x, union(new, levels(x)))))
      check_values(
        x, same_values(take(compute(columns), rows), take(compute(moved), rows)) | !x %in% new,
        name, table$name,
        paste0("levels of `", variable$origin, "`, whose order ", code(variable$label), " uses"),
        "Give the factor the same levels in every table."
      )
    }
  }
}

# As in lm(), a formula may use a vector from its environment that has a value for each row.
with_outside_columns <- function(table, formulas, tables = list(table)) {
  for (formula in formulas) {
    for (name in free_names(formula)) {
      if (!any(vapply(tables, has_column, NA, name))) {
        value <- get0(name, environment(formula) %||% baseenv())
        if (is.atomic(value) && NROW(value) == table$rows && table$rows > 1) {
          table$columns[[name]] <- value
        }
      }
    }
  }
  table
}
