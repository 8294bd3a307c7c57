# Design matrices on one basis for all tables.

model_frame <- function(terms, frame, table) {
  evaluating(stats::model.frame(terms, frame, na.action = stats::na.pass), table)
}

# The basis that the first of `frames` sets, with every category in any of them.
design_basis <- function(formula, frames, offset = FALSE) {
  terms <- stats::terms(formula)
  if (!offset && !is.null(attr(terms, "offset"))) {
    stop_saefuse("formula", "This model takes no `offset()`.", remedy = "Subtract it from the outcome, or use `sae_cells()`.")
  }
  first <- model_frame(terms, frames[[1]], names(frames)[1])
  terms <- attr(first, "terms")
  categorical <- names(first)[!vapply(first, function(x) is.numeric(x) || is.logical(x), NA)]
  levels <- list()
  for (table in if (length(categorical)) names(frames)) {
    frame <- model_frame(terms, frames[[table]], table)
    for (name in categorical) levels[[name]] <- union(levels[[name]], levels(droplevels(as.factor(frame[[name]]))))
  }
  widths <- vapply(names(first), function(name) max(length(levels[[name]]) - 1, NCOL(first[[name]])), 1)
  used <- attr(terms, "factors")
  check_coefficient_count(if (length(used)) apply(used > 0, 2, function(inside) prod(widths[inside])))
  list(terms = terms, levels = levels, ordered = names(Filter(is.ordered, first)), contrasts = getOption("contrasts"))
}

check_coefficient_count <- function(widths) {
  limit <- getOption("saefuse.max_coefficients", 500)
  if (sum(widths) > limit) {
    stop_saefuse(
      "limit", "The formula has ", count_of(sum(widths), "coefficient"), ", ", big(max(widths)), " of them from ",
      code(names(which.max(widths))), ". The limit is ", big(limit), ".",
      remedy = "Merge categories, or raise `options(saefuse.max_coefficients = )`."
    )
  }
}

as_basis_factor <- function(x, basis, name, table) {
  levels <- basis$levels[[name]]
  x <- as.factor(x)
  codes <- match(levels(x), levels)[x]
  check_values(x, !is.na(codes), name, table, "categories that the model knows")
  if (length(levels) == 1) {
    return(rep(1, length(x)))
  }
  x <- structure(codes, levels = levels, class = "factor")
  attr(x, "contrasts") <- basis$contrasts[[1 + name %in% basis$ordered]]
  x
}

# The design matrix of `frame`. An offset is a last column, "(offset)", whose coefficient is 1.
design_matrix <- function(basis, frame, table) {
  frame <- model_frame(basis$terms, frame, table)
  for (name in names(basis$levels)) frame[[name]] <- as_basis_factor(frame[[name]], basis, name, table)
  check_size(nrow(frame), sum(lengths(basis$levels), ncol(frame)), "The design matrix", "Use fewer terms")
  x <- evaluating(stats::model.matrix(basis$terms, frame), table)
  assign <- attr(x, "assign")
  offset <- stats::model.offset(frame)
  if (!is.null(offset)) x <- cbind(x, "(offset)" = offset)
  attributes(x) <- list(dim = dim(x), dimnames = list(NULL, colnames(x)), assign = c(assign, if (!is.null(offset)) NA))
  for (k in which(!is.finite(colSums(x)))) check_values(x[, k], is.finite(x[, k]), colnames(x)[k], table, "finite numbers")
  x
}

# The columns that each term of a formula uses.
term_columns <- function(formula) {
  labels <- attr(stats::terms(formula), "term.labels")
  rlang::set_names(lapply(labels, function(label) all.vars(str2lang(label))), labels)
}

# The formula with only the terms labelled `labels`.
keep_terms <- function(formula, labels) {
  terms <- stats::terms(formula)
  if (setequal(labels, attr(terms, "term.labels"))) {
    return(formula)
  }
  intercept <- attr(terms, "intercept") == 1 || length(labels) == 0
  stats::reformulate(c("1"[intercept], labels), intercept = intercept, env = environment(formula))
}

independent_columns <- function(gram) {
  scale <- sqrt(diag(gram))
  scale[scale == 0] <- 1
  decomposition <- qr(gram / outer(scale, scale), tol = 1e-10)
  sort(decomposition$pivot[seq_len(decomposition$rank)])
}

note_collinear <- function(names, what = "the model") {
  if (length(names)) {
    note("Dropped ", code(names), " from ", what, ": collinear with earlier terms, or without variation in the sample.")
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
    if (!is.finite(scale)) stop_saefuse("values", "The term ", code(names[k]), " is too large to work with.", remedy = "Rescale it.")
    factor <- if (scale <= 1e-13 * abs(centre)) 0 else if (all(column == 0 | column == 1)) 1 else 1 / scale
    map[, k] <- factor * (map[, k] - centre * intercept)
  }
  standard <- x %*% map
  gram <- crossprod(standard)
  kept <- if (ncol(x)) independent_columns(gram) else integer()
  note_collinear(names[setdiff(seq_along(names), kept)], what)
  sums <- colSums(standard)[kept]
  constant <- if (any(intercept)) as.double(intercept[kept]) else if (length(kept)) solve(gram[kept, kept], sums, tol = 0)
  spans <- length(kept) > 0 && abs(sum(constant * sums) / nrow(x) - 1) < 1e-8
  list(map = map[, kept, drop = FALSE], constant = if (spans) constant else numeric(length(kept)), spans = spans)
}

# The basis of the outcome's own terms, which must have at least one.
model_basis <- function(x) {
  basis <- standard_basis(x)
  if (ncol(basis$map) == 0) stop_saefuse("formula", "`formula` has no terms left to estimate.", remedy = "Keep the intercept.")
  basis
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
