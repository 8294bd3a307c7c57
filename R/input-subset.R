# `subset`, as in lm(). It chooses the rows that are fitted, and leaves the population alone.

# Sets `chosen`, a logical for each row, in the samples.
choose_rows <- function(tables, subset) {
  if (is.null(subset)) {
    return(tables)
  }
  if (rlang::is_call(subset[[2]], "which", n = 1)) {
    subset[[2]] <- subset[[2]][[2]]
  }
  data <- tables$data
  reading <- list(
    expression = subset[[2]], columns = expression_columns(subset[[2]], data),
    environment = environment(subset), table = data, kept = seq_len(data$rows)
  )
  value <- try_expression(subset[[2]], reading)
  if (inherits(value, "error")) {
    explain_failure(reading)
    stop_evaluation("subset", data$name, value)
  }
  if (is.null(value) || (inherits(value, "formula") && length(value) == 2)) {
    return(choose_rows(tables, value))
  }
  tables$data$chosen <- as_chosen(value, data$rows)
  note_chosen(tables$data$chosen, data$name)
  if (all(tables$data$chosen) && length(reading$columns) == 0) {
    return(tables)
  }
  # Row numbers, and vectors from outside the table, say nothing about another table's rows.
  portable <- is.logical(value) && length(reading$columns) > 0
  choose_other_rows(tables, if (portable) freeze_variable(subset, data))
}

note_chosen <- function(rows, table) {
  note(
    "`subset` keeps ", big(sum(rows)), " of the ", count_of(length(rows), "row"), " of `", table,
    "`."
  )
}

as_chosen <- function(value, rows) {
  if (is.logical(value) && length(value) %in% c(1, rows)) {
    return(rep_len(value %in% TRUE, rows))
  }
  positions <- is.numeric(value) && !anyNA(value) && !anyDuplicated(value) &&
    (all(value %in% seq_len(rows)) || all(-value %in% seq_len(rows)))
  if (!positions) {
    stop_saefuse(
      "argument",
      "`subset` must give TRUE or FALSE for each row of `data`, or different row numbers.",
      remedy = "Write a condition, such as `subset = age >= 18`."
    )
  }
  replace(logical(rows), value, TRUE)
}

choose_other_rows <- function(tables, condition) {
  chosen <- function(table) {
    if (!is.null(condition) && is_available(list(condition), table)) {
      evaluate_variable(condition, table) %in% TRUE
    }
  }
  for (key in setdiff(sample_keys(tables), "data")) {
    name <- tables[[key]]$name
    rows <- tables[[key]]$chosen <- chosen(tables[[key]])
    if (is.null(rows)) {
      warn_saefuse(
        "subset", "`subset` is not a condition on columns of `", name,
        "`, so all its rows are kept.",
        remedy = "If the samples should cover the same people, subset it yourself."
      )
    } else {
      note_chosen(rows, name)
    }
  }
  if (!is.null(tables$population)) {
    rows <- unless_refused(chosen(tables$population))
    if (is.null(rows) || !all(rows)) {
      tell <- if (is.null(rows)) note else function(...) warn_saefuse("subset", ...)
      tell(
        "`subset` does not apply to `population`, so the estimates are for all of it",
        if (!is.null(rows)) {
          outside <- round(sum(row_copies(tables$population, which(!rows))))
          paste0(", with the ", count_of(outside, "row"), " outside the subset")
        },
        ". For the subset alone, give its own `population`."
      )
    }
  }
  tables
}
