# Centres and scales design matrices for the engine, and drops collinear columns.

note_collinear <- function(names, what = "the model") {
  if (length(names)) {
    note(
      "Dropped ", code(names), " from ", what,
      ": collinear with earlier terms, or without variation in the sample."
    )
  }
}

# A matrix `map` such that x %*% map has centred, scaled and independent columns. The
# coefficients of x are map %*% those of the result. If the result `spans` a column of ones,
# `constant` are the coefficients that give it. Each of the `aliases` is a combination of
# the columns that is zero in every row. The last `separate` columns are not mixed with others.
column_basis <- function(x, separate = 0) {
  if (ncol(x) == 0) {
    return(list(
      map = matrix(0, 0, 0), aliases = matrix(0, 0, 0), kept = integer(), constant = numeric(),
      spans = FALSE
    ))
  }
  intercept <- which(colnames(x) == "(Intercept)")
  basis <- engine("basis", list(x = x, intercept = intercept, separate = as.double(separate)))
  dimnames(basis$map) <- list(colnames(x), colnames(x)[basis$kept])
  dimnames(basis$aliases) <- list(colnames(x), colnames(x)[setdiff(seq_len(ncol(x)), basis$kept)])
  basis
}

independent_columns <- function(x) {
  column_basis(x)$kept
}

standard_basis <- function(x, what = "the model", separate = 0) {
  basis <- column_basis(x, separate)
  note_collinear(colnames(basis$aliases), what)
  basis
}

# The basis of the outcome's own terms, which must have at least one.
model_basis <- function(x, separate = 0) {
  basis <- standard_basis(x, separate = separate)
  if (ncol(basis$map) == 0) {
    stop_saefuse(
      "formula", "`formula` has no terms left to estimate.",
      remedy = "Keep the intercept."
    )
  }
  # What a prediction needs to tell the rows that the sample says nothing about.
  basis$estimable <- if (ncol(basis$aliases)) {
    list(
      aliases = basis$aliases, typical = colMeans(x),
      ones = if (basis$spans) drop(basis$map %*% basis$constant)
    )
  }
  basis
}

# An outcome can be centred only if the basis can put the centre back.
scale_for_basis <- function(scale, basis) {
  if (basis$spans) scale else replace(scale, "centre", 0)
}

# Draws of the coefficients of x, from those on the standard basis. A dropped term's are zero.
original_coefficients <- function(draws, basis, centre = 0, unit = 1) {
  (unit * draws + rep(centre * basis$constant, each = nrow(draws))) %*% t(basis$map)
}
