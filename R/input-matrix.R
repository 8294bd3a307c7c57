# Design matrices on one basis for all tables.

model_frame <- function(terms, frame, table) {
  evaluating(stats::model.frame(terms, frame, na.action = stats::na.pass), table)
}

# The basis that the first of `frames` sets, with every category in any of them.
design_basis <- function(formula, frames, offset = FALSE) {
  terms <- stats::terms(formula)
  if (!offset && !is.null(attr(terms, "offset"))) {
    stop_saefuse(
      "formula", "This model takes no `offset()`.",
      remedy = "Subtract it from the outcome, or use `sae_cells()`."
    )
  }
  first <- model_frame(terms, frames[[1]], names(frames)[1])
  terms <- attr(first, "terms")
  categorical <- names(first)[!vapply(first, function(x) is.numeric(x) || is.logical(x), NA)]
  levels <- list()
  for (table in if (length(categorical)) names(frames)) {
    frame <- model_frame(terms, frames[[table]], table)
    for (name in categorical) {
      levels[[name]] <- union(levels[[name]], levels(droplevels(as.factor(frame[[name]]))))
    }
  }
  widths <- vapply(
    names(first), function(name) max(length(levels[[name]]) - 1, NCOL(first[[name]])), 1
  )
  used <- attr(terms, "factors")
  check_coefficient_count(
    if (length(used)) apply(used > 0, 2, function(inside) prod(widths[inside]))
  )
  list(
    terms = terms,
    levels = levels,
    ordered = names(Filter(is.ordered, first)),
    contrasts = getOption("contrasts")
  )
}

check_coefficient_count <- function(widths) {
  limit <- getOption("saefuse.max_coefficients", 500)
  if (sum(widths) > limit) {
    stop_saefuse(
      "limit", "The formula has ", count_of(sum(widths), "coefficient"), ", ", big(max(widths)),
      " of them from ", code(names(which.max(widths))), ". The limit is ", big(limit), ".",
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
  for (name in names(basis$levels)) {
    frame[[name]] <- as_basis_factor(frame[[name]], basis, name, table)
  }
  check_size(
    nrow(frame), sum(lengths(basis$levels), ncol(frame)), "The design matrix", "Use fewer terms"
  )
  x <- evaluating(stats::model.matrix(basis$terms, frame), table)
  assign <- attr(x, "assign")
  offset <- stats::model.offset(frame)
  if (!is.null(offset)) {
    x <- cbind(x, "(offset)" = offset)
  }
  attributes(x) <- list(
    dim = dim(x),
    dimnames = list(NULL, colnames(x)),
    assign = c(assign, if (!is.null(offset)) NA)
  )
  for (k in which(!is.finite(colSums(x)))) {
    check_values(x[, k], is.finite(x[, k]), colnames(x)[k], table, "finite numbers")
  }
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

# The frames from which a basis is made, in the order that sets its reference categories.
input_frames <- function(inputs, tables = c("data", "nonprob", "population")) {
  lapply(inputs[intersect(tables, names(inputs))], `[[`, "frame")
}

# Which terms of the model's formula use only `columns`.
terms_within <- function(inputs, columns) {
  vapply(term_columns(inputs$formulas$model), function(used) all(used %in% columns), NA)
}
