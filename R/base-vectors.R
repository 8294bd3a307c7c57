# Vectors, matrices and plain data frames, without the cost of their usual methods.

as_frame <- function(columns, rows) {
  structure(
    columns,
    names = names(columns) %||% character(),
    class = "data.frame",
    row.names = .set_row_names(rows)
  )
}

is_every_row <- function(rows, count) {
  length(rows) == count && isFALSE(is.unsorted(rows, strictly = TRUE))
}

# Some rows of a vector or a matrix.
take <- function(x, rows) {
  if (is_every_row(rows, NROW(x))) {
    x
  } else if (length(dim(x)) == 2) {
    x[rows, , drop = FALSE]
  } else {
    x[rows]
  }
}

take_columns <- function(x, columns) {
  x[, columns, drop = FALSE]
}

take_rows <- function(frame, rows) {
  if (is_every_row(rows, nrow(frame))) frame else as_frame(lapply(frame, take, rows), length(rows))
}

# Vectors, matrices or model frames, one under another.
stack_rows <- function(parts) {
  parts <- unname(Filter(Negate(is.null), parts))
  first <- if (length(parts)) parts[[1]]
  if (is.data.frame(first)) {
    columns <- lapply(rlang::set_names(names(first)), function(name) {
      stack_rows(lapply(parts, `[[`, name))
    })
    return(as_frame(columns, sum(vapply(parts, nrow, 1L))))
  }
  do.call(if (is.matrix(first)) rbind else c, parts)
}

# Which rows have a missing value in any of some vectors and matrices.
is_incomplete <- function(values, rows) {
  incomplete <- logical(rows)
  for (x in Filter(anyNA, values)) {
    incomplete <- incomplete | if (is.matrix(x)) rowSums(is.na(x)) > 0 else is.na(x)
  }
  incomplete
}

without_class <- function(x) {
  if (is.null(attributes(x))) x else as.vector(unclass(x))
}

new_factor <- function(codes, levels, class = NULL) {
  structure(codes, levels = levels, class = c(class, "factor"))
}

first_rows <- function(index, count) {
  rows <- rep(NA_integer_, count)
  backwards <- length(index) + 1L - seq_along(index)
  rows[index[backwards]] <- backwards
  rows
}

nan_to_na <- function(x) {
  replace(x, is.nan(x), NA)
}

evenly_spaced <- function(total, count) {
  as.integer(round(seq(1, total, length.out = min(count, total))))
}

is_even <- function(weight) {
  max(weight) - min(weight) <= 1e-9 * max(weight)
}

with_columns <- function(table, columns) {
  new <- setdiff(names(columns), names(table))
  table[new] <- columns[new]
  table
}
