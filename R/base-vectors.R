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

# Some rows of a vector or a matrix. They keep what a class whose package is not loaded would lose,
# such as value labels.
take <- function(x, rows) {
  if (is_every_row(rows, NROW(x))) {
    return(x)
  }
  if (length(dim(x)) == 2) {
    return(x[rows, , drop = FALSE])
  }
  taken <- x[rows]
  if (is.object(x) && !is.object(taken) && !inherits(x, c("ts", "table"))) {
    mostattributes(taken) <- attributes(x)[setdiff(names(attributes(x)), c("names", "dim"))]
  }
  taken
}

take_columns <- function(x, columns) {
  x[, columns, drop = FALSE]
}

take_rows <- function(frame, rows) {
  if (is_every_row(rows, nrow(frame))) frame else as_frame(lapply(frame, take, rows), length(rows))
}

# Vectors, matrices, data frames or lists of those, one under another.
stack_rows <- function(parts) {
  parts <- unname(without_nulls(parts))
  if (length(parts) < 2) {
    return(if (length(parts)) parts[[1]])
  }
  first <- parts[[1]]
  if (!is.list(first)) {
    return(do.call(if (is.matrix(first)) rbind else c, parts))
  }
  columns <- lapply(rlang::set_names(names(first)), function(name) {
    stack_rows(pluck_each(parts, name))
  })
  if (is.data.frame(first)) as_frame(columns, sum(vapply(parts, nrow, 1L))) else columns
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

# The values of the rows `kept`, with missing values for the others.
spread_rows <- function(value, kept, rows) {
  if (length(kept) == rows) value else take(value, match(seq_len(rows), kept))
}

without_nulls <- function(x) {
  Filter(Negate(is.null), x)
}

# One `part` of each of some lists.
pluck_each <- function(lists, part) {
  lapply(lists, `[[`, part)
}

# The same rows of each part of a list.
take_each <- function(parts, rows) {
  lapply(without_nulls(parts), function(x) (if (is.data.frame(x)) take_rows else take)(x, rows))
}

# The positions of a systematic sample of `count` rows, in proportion to their weights.
spread_by_weight <- function(weight, count) {
  findInterval((seq_len(count) - 0.5) / count * sum(weight), cumsum(weight)) + 1L
}

# Whether some `sums` are all those of shares or of percentages.
are_shares <- function(sums) {
  all(abs(sums - 1) < 0.03) || all(abs(sums - 100) < 3)
}

# Whether any group of an `index` from 1, without gaps, holds several `values`.
is_split_by <- function(index, values) {
  max(group_index(list(index, values))) > max(index)
}
