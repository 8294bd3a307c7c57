# Questions to a lazy dbplyr table. Every query here is one SELECT that dbplyr writes and quotes.

# The rows from which a table's types are learnt.
glimpsed_rows <- 2000

# The most rows of a database that are held as they are.
most_database_rows <- function() {
  check_count(getOption("saefuse.max_rows", 1e6), "saefuse.max_rows", least = 10)
}

# The value of some `work` on a database, whose failures become errors of one class.
ask_database <- function(work, name) {
  harmless <- function(warning) {
    if (grepl("ORDER BY is ignored|unrecognized PostgreSQL field", conditionMessage(warning))) {
      invokeRestart("muffleWarning")
    }
  }
  tryCatch(withCallingHandlers(work, warning = harmless), error = function(error) {
    if (inherits(error, "saefuse_error")) stop(error)
    stop_saefuse(
      "database", "`", name, "` could not be read from its database: ",
      trimws(cli::ansi_strip(conditionMessage(error))),
      remedy = "Check the connection and the query. After connecting again, call `tbl()` again."
    )
  })
}

# The result of a `query` on a `database`, as a list of columns.
fetch_columns <- function(database, query) {
  ask_database(lapply(dplyr::collect(query), usable_column), database$name)
}

# A lazy table, ready for questions:
#
#   query, fields   the table with plain names for its columns, and those by the columns' own
#   rows, glimpse   its number of rows, and a table of a few of them
#   groups          the columns that the user grouped it by
open_database <- function(x, name) {
  for (package in c("dplyr", "dbplyr")) check_installed(package, "to read a database")
  database <- ask_database(name = name, {
    fields <- rlang::set_names(paste0("saefuse_", seq_along(colnames(x))), colnames(x))
    renamed <- rlang::set_names(rlang::syms(names(fields)), fields)
    # Without collapse(), a later filter can slip inside the query's own LIMIT.
    list(
      name = name, query = dplyr::select(dplyr::collapse(dplyr::ungroup(x)), !!!renamed),
      fields = rlang::set_names(fields, clean_text(names(fields))),
      groups = clean_text(dplyr::group_vars(x))
    )
  })
  database$rows <- count_rows(database)
  if (database$rows == 0) {
    stop_saefuse("empty", "`", name, "` has no rows.")
  }
  database$glimpse <- fetch_table(database, utils::head(database$query, glimpsed_rows))
  with_exact_types(database)
}

field_symbols <- function(database, columns) {
  rlang::syms(unname(database$fields[columns]))
}

count_rows <- function(database, query = database$query) {
  as.double(fetch_columns(database, dplyr::summarise(query, copies = !!call("n")))$copies)
}

# The result of a query as a table with the columns' own names, and any `copies` of each row.
fetch_table <- function(database, query) {
  found <- fetch_columns(database, query)
  fields <- database$fields[database$fields %in% names(found)]
  columns <- rlang::set_names(found[fields], names(fields))
  table <- new_table(database$name, columns, if (length(found)) NROW(found[[1]]) else 0L)
  table$copies <- if (!is.null(found[["copies"]])) as.double(found$copies)
  table
}

# Some columns are read as text. Whole numbers past 2^53 would lose digits in some drivers, and
# change type between batches in others. PostgreSQL cannot compare or group all its kinds of text.
with_exact_types <- function(database) {
  columns <- database$glimpse$columns
  driver_is <- function(classes) inherits(dbplyr::remote_con(database$query), classes)
  # A 64-bit column whose first rows are that long is text by now. SQLite's integers may be 64-bit.
  cast <- vapply(columns, function(x) {
    is.character(x) && (driver_is(c("PqConnection", "PostgreSQLConnection")) || any(is_long(x)))
  }, NA)
  wide <- vapply(columns, function(x) {
    is.numeric(x) && (is.double(x) || driver_is("SQLiteConnection"))
  }, NA)
  cast[wide] <- has_long_numbers(database, names(columns)[wide])
  if (any(cast)) {
    as_text <- lapply(field_symbols(database, cast), function(field) call("as.character", field))
    names(as_text) <- database$fields[cast]
    database$query <- ask_database(dplyr::mutate(database$query, !!!as_text), database$name)
    database$glimpse <- fetch_table(database, utils::head(database$query, glimpsed_rows))
  }
  database
}

# Whether text is a whole number that a double may not hold.
is_long <- function(text) {
  grepl("^-?[1-9][0-9]{15,}$", text, useBytes = TRUE)
}

# Whether each of some columns has such numbers. Few tables have any, which is quicker to ask.
has_long_numbers <- function(database, columns) {
  large <- lapply(field_symbols(database, columns), function(field) {
    call("|", call(">", field, 9e15), call("<", field, -9e15))
  })
  if (length(columns) == 0 || !has_rows_where(database, Reduce(either, large))) {
    return(logical(length(columns)))
  }
  ends <- lapply(column_ends(database, columns), function(end) call("as.character", end))
  text <- unlist(fetch_columns(database, dplyr::summarise(database$query, !!!ends)))
  rowSums(matrix(is_long(text), ncol = 2)) > 0
}

either <- function(one, other) {
  call("|", one, other)
}

# Whether any row meets a condition, or all of a list of them.
has_rows_where <- function(database, conditions) {
  fetch_table(database, utils::head(dplyr::filter(database$query, !!!c(conditions)), 1))$rows > 0
}

# The expressions for the least value of each column, and then for the greatest.
column_ends <- function(database, columns) {
  values <- field_symbols(database, columns)
  flags <- vapply(database$glimpse$columns[columns], is.logical, NA)
  values[flags] <- lapply(values[flags], function(field) call("as.integer", field))
  ends <- c(
    lapply(values, function(value) call("min", value, na.rm = TRUE)),
    lapply(values, function(value) call("max", value, na.rm = TRUE))
  )
  rlang::set_names(ends, sprintf("end_%d", seq_along(ends)))
}

# The distinct rows of some `columns` of a query, with their `copies` and any other summaries.
grouped_query <- function(database, columns, query = database$query, summaries = list()) {
  grouped <- dplyr::group_by(query, !!!field_symbols(database, columns))
  dplyr::summarise(grouped, copies = !!call("n"), !!!summaries, .groups = "drop")
}

# The `copies` in each group of the columns `by`, of which at `most` so many are read, and which of
# some `columns` are `constant` in every group.
summarise_groups <- function(database, by, columns, most) {
  found <- fetch_columns(database, utils::head(
    grouped_query(database, by, summaries = column_ends(database, columns)), most
  ))
  ends <- lapply(found[sprintf("end_%d", seq_len(2 * length(columns)))], as.vector)
  agree <- function(k) all(ends[[k]] == ends[[k + length(columns)]], na.rm = TRUE)
  list(
    copies = as.double(found$copies), constant = columns[vapply(seq_along(columns), agree, NA)]
  )
}

has_few_values <- function(database, column, most) {
  length(unique(database$glimpse$columns[[column]])) <= most &&
    fetch_table(database, distinct_query(database, column, most + 1))$rows <= most
}

# At `most` so many of a column's values.
distinct_query <- function(database, column, most) {
  values <- dplyr::select(database$query, !!!field_symbols(database, column))
  utils::head(dplyr::distinct(values), most)
}

# Whether the database takes "a" and "A" as one value of a column, and so would group them.
ignores_case <- function(database, column) {
  if (!is.character(database$glimpse$columns[[column]])) {
    return(FALSE)
  }
  field <- field_symbols(database, column)[[1]]
  caseless <- lapply(c("toupper", "tolower"), function(case) call("==", field, call(case, field)))
  found <- fetch_table(database, dplyr::filter(
    distinct_query(database, column, most_database_rows()), !!!caseless
  ))
  any(grepl("[A-Za-z]", found$columns[[column]], useBytes = TRUE))
}
