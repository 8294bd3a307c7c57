# A large target's design matrix is mostly categories, which a fit keeps in a byte each.

# The numbers in a design matrix, 8 MB of them, from which it is packed.
least_packed <- 1e6

packed_column <- function(x) {
  # A spread of rows usually shows every value, or that there are too many.
  values <- unique(x[unique(round(seq(1, length(x), length.out = 997)))])
  codes <- if (length(values) <= 255) match(x, values)
  if (anyNA(codes)) {
    values <- c(values, unique(x[is.na(codes)]))
    codes <- match(x, values)
  }
  if (length(values) <= 255) list(values = values, codes = as.raw(codes)) else list(values = x)
}

# A fit's target, with its design matrix whole.
fit_target <- function(fit) {
  target <- fit$prediction$target
  packed <- target[["packed"]]
  if (!is.null(packed)) {
    column <- function(part) {
      if (is.null(part[["codes"]])) part$values else part$values[as.integer(part$codes)]
    }
    x <- vapply(packed$columns, column, numeric(length(target$area)))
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
