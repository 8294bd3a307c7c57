# A table that may be in a database, as `population` and `newdata` may.

# A table is read whole up to this many values for each row that may be held.
whole_columns <- 10

is_from_database <- function(x) {
  is_lazy_table(x) || inherits(x, "saefuse_database_table")
}

# A data frame or a lazy table, as a table. A large lazy one is `unread`: it has only a glimpse of
# its rows until with_database_rows() is told what is needed. A margin must be read `whole`.
read_any_table <- function(x, name, whole = FALSE) {
  if (!is_lazy_table(x)) {
    return(if (is_from_database(x)) unclass(x) else read_table(x, name))
  }
  database <- open_database(x, name)
  most <- most_database_rows()
  if (database$rows <= most && database$rows * length(database$fields) <= whole_columns * most) {
    table <- sorted_batch(fetch_table(database, database$query))
    table$database <- list(rows = database$rows, whole = TRUE)
    return(announced_table(table))
  }
  if (whole) {
    stop_saefuse(
      "limit", "`", name, "` has ", count_of(database$rows, "row"), ", too many for a margin.",
      remedy = "Count its categories there, as in `count(census, area, age, name = \"N\")`."
    )
  }
  c(database$glimpse, list(unread = database))
}

# cross_validate() listens for the tables that were read, and gives its refits those.
announced_table <- function(table) {
  read <- structure(table, class = "saefuse_database_table")
  rlang::signal("A table was read from its database.", "saefuse_database_read", table = read)
  table
}
