# A lazy table in batches. Some drivers hold a query's whole result in memory however it is fetched,
# so each batch is a query of its own. A batch is a table whose rows have `copies`: the number of
# the database's rows that each stands for.

batch_rows <- function() {
  ceiling(most_database_rows() / 2)
}

# Lists of conditions that cut a database's rows into batches of about `size`. They cut on the
# first of `columns`, and on later ones only inside a value with more rows than that. The ranges
# leave no gap and no overlap, whatever the collation, and however a limit is rounded on its way.
batch_conditions <- function(database, columns, size, rows = database$rows, within = list()) {
  if (rows <= size || length(columns) == 0) {
    return(if (rows > 0) list(within))
  }
  field <- field_symbols(database, columns[1])[[1]]
  further <- function(condition, rows) {
    batch_conditions(database, columns[-1], size, rows, c(within, condition))
  }
  unknown <- call("is.na", field)
  known <- call("!", unknown)
  batches <- if (has_rows_where(database, c(within, unknown))) {
    further(unknown, count_rows(database, dplyr::filter(database$query, !!!within, !!unknown)))
  }
  cuts <- batch_limits(database, columns[1], size, c(within, known))
  above <- known
  for (k in seq_along(cuts$value)) {
    value <- cuts$value[[k]]
    crowded <- cuts$copies[k] > size
    batches <- c(
      batches, list(c(within, above, call(if (crowded) "<" else "<=", field, value))),
      if (crowded) further(call("==", field, value), cuts$copies[k])
    )
    above <- call(">", field, value)
  }
  c(batches, list(c(within, above)))
}

# Each `value` of a column at which the running count of rows passes a multiple of `size`, in the
# database's own order, and its `copies`.
batch_limits <- function(database, column, size, within) {
  field <- field_symbols(database, column)[[1]]
  found <- fetch_table(database, {
    counts <- grouped_query(database, column, dplyr::filter(database$query, !!!within))
    running <- dplyr::mutate(dbplyr::window_order(counts, !!field), upto = !!quote(cumsum(copies)))
    passes <- substitute(upto %% size < copies, list(size = as.integer(size)))
    dplyr::arrange(dplyr::filter(running, !!passes), !!field)
  })
  value <- as.vector(found$columns[[column]])
  if (is.double(value)) {
    # dbplyr writes 15 digits, and an index on whole numbers serves only whole limits.
    value <- signif(value, 15)
    whole <- isTRUE(all(value == round(value) & abs(value) < 2^31))
    value <- if (whole) as.integer(value) else value
  }
  usable <- !duplicated(value) & (is.character(value) | is.finite(value))
  list(value = value[usable], copies = found$copies[usable])
}

# The `columns` of the rows that meet some `conditions`. The database merges equal rows if it may
# `group` them.
fetch_batch <- function(database, conditions, columns, group) {
  batch <- fetch_table(database, {
    query <- dplyr::filter(database$query, !!!conditions)
    if (group) {
      grouped_query(database, columns, query)
    } else {
      dplyr::select(query, !!!field_symbols(database, columns))
    }
  })
  batch$copies <- batch[["copies"]] %||% rep(1, batch$rows)
  batch
}

take_batch <- function(batch, rows, copies = batch$copies[rows]) {
  force(copies)
  batch[c("columns", "rows", "copies")] <- list(
    lapply(batch$columns, take, rows), length(rows), copies
  )
  batch$linked <- batch[["linked"]][rows]
  batch
}

# The number of each row's combination of some `columns`.
batch_groups <- function(batch, columns) {
  group_index(batch$columns[columns]) %||% rep(1L, batch$rows)
}

# The batch with only those `columns`, and one row for each combination of them.
merged_batch <- function(batch, columns = names(batch$columns)) {
  batch$columns <- batch$columns[columns]
  same <- batch_groups(batch, columns)
  take_batch(batch, first_rows(same, max(same)), group_sums(batch$copies, same, max(same)))
}

# The batch in an order that owes nothing to the database, or to the order of its columns.
sorted_batch <- function(batch, first = character()) {
  sortable <- function(x) {
    if (!is_text(x)) {
      return(without_class(x))
    }
    distinct <- unique(as.character(x))
    cleaned <- clean_text(distinct)
    match(cleaned, sort(unique(cleaned), method = "radix"))[match(x, distinct)]
  }
  columns <- Filter(is_simple, batch$columns)
  columns <- columns[union(first, sort(names(columns), method = "radix"))]
  keys <- c(unname(lapply(columns, sortable)), without_nulls(list(batch[["copies"]])))
  take_batch(batch, do.call(order, c(keys, list(seq_len(batch$rows), method = "radix"))))
}

# A driver may give a column another type in each batch, as when all its values there are missing.
stacked_batches <- function(batches) {
  frames <- lapply(batches, function(batch) as_frame(batch$columns, batch$rows))
  copies <- unlist(pluck_each(batches, "copies"))
  name <- batches[[1]]$name
  table <- new_table(name, ask_database(dplyr::bind_rows(frames), name), length(copies))
  c(table, without_nulls(list(copies = copies, linked = unlist(pluck_each(batches, "linked")))))
}

# How many of its source's rows some `rows` of a table stand for.
row_copies <- function(table, rows = table$kept) {
  if (is.null(table[["copies"]])) rep(1, length(rows)) else table$copies[rows]
}
