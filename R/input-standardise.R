# Centres and scales design matrices for the engine, and drops collinear columns.

independent_columns <- function(gram) {
  scale <- sqrt(diag(gram))
  scale[scale == 0] <- 1
  decomposition <- qr(gram / outer(scale, scale), tol = 1e-10)
  sort(decomposition$pivot[seq_len(decomposition$rank)])
}

note_collinear <- function(names, what = "the model") {
  if (length(names)) {
    note(
      "Dropped ", code(names), " from ", what,
      ": collinear with earlier terms, or without variation in the sample."
    )
  }
}

# A matrix `map` such that x %*% map has centred, scaled and independent columns. The
# coefficients of x are map %*% those of the result. Dummy variables keep their scale.
# `constant` are the result's coefficients that give a column of ones, if any do.
standard_basis <- function(x, what = "the model") {
  names <- colnames(x)
  intercept <- names %in% "(Intercept)"
  map <- diag(1, ncol(x))
  dimnames(map) <- list(names, names)
  for (k in which(!intercept)) {
    column <- x[, k]
    centre <- if (any(intercept)) mean(column) else 0
    scale <- sqrt(mean((column - centre)^2))
    if (!is.finite(scale)) {
      stop_saefuse(
        "values", "The term ", code(names[k]), " is too large to work with.",
        remedy = "Rescale it."
      )
    }
    factor <- if (scale <= 1e-13 * abs(centre)) {
      0
    } else if (all(column == 0 | column == 1)) {
      1
    } else {
      1 / scale
    }
    map[, k] <- factor * (map[, k] - centre * intercept)
  }
  standard <- x %*% map
  gram <- crossprod(standard)
  kept <- if (ncol(x)) independent_columns(gram) else integer()
  note_collinear(names[setdiff(seq_along(names), kept)], what)
  sums <- colSums(standard)[kept]
  constant <- if (any(intercept)) {
    as.double(intercept[kept])
  } else if (length(kept)) {
    solve(gram[kept, kept], sums, tol = 0)
  }
  spans <- length(kept) > 0 && abs(sum(constant * sums) / nrow(x) - 1) < 1e-8
  list(
    map = map[, kept, drop = FALSE],
    constant = if (spans) constant else numeric(length(kept)),
    spans = spans
  )
}

# The basis of the outcome's own terms, which must have at least one.
model_basis <- function(x) {
  basis <- standard_basis(x)
  if (ncol(basis$map) == 0) {
    stop_saefuse(
      "formula", "`formula` has no terms left to estimate.",
      remedy = "Keep the intercept."
    )
  }
  basis
}

# An outcome can be centred only if the basis can put the centre back.
scale_for_basis <- function(scale, basis) {
  if (basis$spans) scale else replace(scale, "centre", 0)
}

# The basis of the bias terms, without those that the model's own terms already explain.
bias_basis <- function(bias, x_prob, x_nonprob) {
  map <- standard_basis(bias, "`bias`")$map
  gram <- crossprod(cbind(x_nonprob, bias %*% map))
  own <- seq_len(ncol(x_prob))
  gram[own, own] <- gram[own, own] + crossprod(x_prob)
  kept <- setdiff(independent_columns(gram), own) - length(own)
  note_collinear(colnames(map)[setdiff(seq_len(ncol(map)), kept)], "`bias`")
  map[, kept, drop = FALSE]
}

# Draws of the coefficients of x, from those on the standard basis. A dropped term's are zero.
original_coefficients <- function(draws, basis, centre = 0, unit = 1) {
  (unit * draws + rep(centre * basis$constant, each = nrow(draws))) %*% t(basis$map)
}
