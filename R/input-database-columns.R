# What the rows that were kept of a large database cannot answer.

# Stops unless the `formulas` of an argument mean on a `population` what they would on all its rows.
# A weighted subset must represent each of their values. Some columns are `constant` in areas.
check_database_columns <- function(population, constant, formulas, name) {
  database <- population[["database"]]
  if (is.null(database) || database$whole) {
    return(invisible())
  }
  used <- as.character(unlist(lapply(formulas, free_names)))
  check_represented(population, constant, used, paste0("`", name, "` cannot use "))
  rows <- evenly_spaced(length(population$area), glimpsed_rows)
  table <- new_table(population$name, take_rows(population$columns, rows), length(rows))
  varies <- function(formula) any(has_column(table, setdiff(free_names(formula), constant)))
  check_row_by_row(Filter(varies, formulas), table, name)
}

# `asking` starts the error for any of the columns `used` that was left out or is not represented.
check_represented <- function(population, constant, used, asking) {
  database <- population[["database"]]
  lacking <- intersect(used, database$omitted)
  if (!is.null(database$thinned)) {
    uneven <- setdiff(names(population$columns), c(database$thinned$domains, constant))
    lacking <- union(lacking, intersect(used, uneven))
  }
  if (length(lacking)) {
    stop_saefuse(
      "column", asking, code(lacking), ": `", population$name, "` has ",
      count_of(database$rows, "row"), " in its database, and was reduced without regard to it.",
      remedy = paste0(
        "Name it in the lazy table that you fit or predict with, as in `dplyr::group_by(census, ",
        paste(vapply(rlang::syms(lacking), deparse1, "", backtick = TRUE), collapse = ", "),
        ")`. If it has many values, round it first with `mutate()`, or raise ",
        "`options(saefuse.max_rows = )`."
      )
    )
  }
}

# A weighted subset keeps the shape of one prediction. Random slopes give each area another.
check_represented_slopes <- function(population, constant, basis) {
  if (!is.null(population[["database"]][["thinned"]])) {
    slopes <- lapply(basis$bars, function(bar) variable_columns(used_variables(bar$slopes)))
    asking <- "Only means and totals can follow the random slopes of "
    check_represented(population, constant, unlist(slopes), asking)
  }
}

# A summary such as `median(x)` would be taken over merged rows. It shows by giving some rows other
# values once another row is repeated.
check_row_by_row <- function(formulas, table, name) {
  for (formula in formulas) {
    columns <- expression_columns(formula[[2]], table)
    value_at <- function(rows) {
      tryCatch(
        suppressWarnings(
          eval(formula[[2]], lapply(columns, take, rows), environment(formula) %||% baseenv())
        )[seq_len(table$rows)],
        error = function(error) NULL
      )
    }
    rows <- seq_len(table$rows)
    own <- value_at(rows)
    last <- unlist(lapply(columns, function(x) which.max(xtfrm(without_class(x)))))
    again <- value_at(c(rows, rep(last, table$rows)))
    if (length(columns) && !is.null(own) && !same_values(own, again)) {
      stop_saefuse(
        "formula", "In `", name, "`, ", code(formula_label(formula)),
        " depends on all the rows of `", table$name, "`, which stay in its database.",
        remedy = "Write the summary as a number, or compute the column there with `mutate()`."
      )
    }
  }
}
