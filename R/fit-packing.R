# A large target's design matrix is mostly categories, which a fit keeps in a byte each. If it
# has few distinct rows, it holds each once, and the target has every row's `pattern` among them.

# The numbers in a design matrix, 8 MB of them, from which it is packed.
least_packed <- 1e6

# The distinct `values` of a vector and each row's `codes` among them, or NULL if they are more than
# `most`. A spread of rows usually shows every value, or that there are too many.
value_codes <- function(x, most) {
  values <- unique(x[evenly_spaced(length(x), 4 * most)])
  codes <- if (length(values) <= most) match(x, values)
  if (anyNA(codes)) {
    missed <- which(is.na(codes))
    values <- c(values, unique(x[missed]))
    codes[missed] <- match(x[missed], values)
  }
  if (length(values) <= most) list(values = values, codes = codes)
}

packed_column <- function(x) {
  coded <- value_codes(x, 255)
  if (is.null(coded)) list(values = x) else list(values = coded$values, codes = as.raw(coded$codes))
}

# The target `rows` with the matrix, `width` columns wide, that `matrix_of` makes of a `frame`. If
# the distinct rows raise anything, all rows raise it again, so that its counts and places are
# right.
with_patterns <- function(rows, frame, matrix_of, width) {
  pattern <- if (nrow(frame) * width >= least_packed) row_patterns(frame)
  distinct <- if (length(pattern)) {
    rlang::try_fetch(
      matrix_of(take_rows(frame, first_rows(pattern, max(pattern)))),
      warning = function(raised) NULL, saefuse_error = function(raised) NULL
    )
  }
  rows$x <- distinct %||% matrix_of(frame)
  rows$pattern <- if (!is.null(distinct)) pattern
  rows
}

# Patterns pay if each has this many rows. A column with more values than this seldom allows that.
least_repeats <- 4
most_pattern_values <- 5000

# Each row's place among a frame's distinct ones, or NULL if those are many.
row_patterns <- function(frame) {
  spread <- take_rows(frame, evenly_spaced(nrow(frame), 4 * most_pattern_values))
  is_varied <- function(x) is.matrix(x) || length(unique(x)) > most_pattern_values
  if (any(vapply(spread, is_varied, NA))) {
    return(NULL)
  }
  pattern <- group_index(frame) %||% rep(1L, nrow(frame))
  if (max(pattern) * least_repeats <= nrow(frame)) pattern
}

# A vector or matrix of `values` for the rows of a design matrix, for each of its target's `rows`.
by_row <- function(values, rows) {
  pattern <- rows[["pattern"]]
  if (is.null(pattern)) values else take(values, pattern)
}

# A fit's target, with its design matrix whole.
fit_target <- function(fit) {
  target <- patterned_target(fit)
  if (!is.null(target[["pattern"]])) {
    target$x <- structure(by_row(target$x, target), assign = attr(target$x, "assign"))
    target$pattern <- NULL
  }
  target
}

target_width <- function(fit) {
  target <- fit$prediction$target
  target[["packed"]]$attributes$dim[2] %||% ncol(target[["x"]])
}

# The same with any patterns as they are, for code that reads its matrix through by_row().
patterned_target <- function(fit) {
  target <- fit$prediction$target
  packed <- target[["packed"]]
  if (!is.null(packed)) {
    column <- function(part) {
      if (is.null(part[["codes"]])) part$values else part$values[as.integer(part$codes)]
    }
    x <- vapply(packed$columns, column, numeric(packed$attributes$dim[1]))
    attributes(x) <- packed$attributes
    target$packed <- NULL
    target$x <- x
  }
  target
}

packed_target <- function(target) {
  x <- target[["x"]]
  if (length(x) >= least_packed) {
    target$x <- NULL
    target$packed <- list(
      columns = lapply(seq_len(ncol(x)), function(k) packed_column(x[, k])),
      attributes = attributes(x)
    )
  }
  target
}
