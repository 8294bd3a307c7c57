# Design matrices from a frozen formula and a model frame.

# An offset is a last column, "(offset)", whose coefficient is 1.
design_matrix <- function(basis, frame, table) {
  frame <- frame[names(fixed_variables(basis))]
  for (name in intersect(names(basis$categories), names(frame))) {
    check_categories(frame[[name]], basis$categories[[name]], name, table)
  }
  width <- sum(lengths(pluck_each(basis$categories[names(frame)], "levels")), ncol(frame))
  check_size(nrow(frame), width, "The design matrix", "Use fewer terms")
  x <- mixed_matrix(basis, frame)
  for (k in which(!is.finite(colSums(x)))) {
    check_values(x[, k], is.finite(x[, k]), colnames(x)[k], table, "finite numbers")
  }
  x
}

check_categories <- function(x, category, name, table) {
  if (is.numeric(x)) {
    check_values(x, x >= 0 & x <= 1, name, table, "TRUE, FALSE or shares between 0 and 1")
    return(invisible())
  }
  present <- if (is.factor(x)) levels(x)[tabulate(x, nlevels(x)) > 0] else as.character(unique(x))
  if (!all(present %in% category$known)) {
    check_values(x, x %in% category$known, name, table, "categories that the model knows")
  }
  unseen <- setdiff(present, category$levels)
  if (length(unseen)) {
    warn_saefuse(
      "unseen", "No sampled unit has ", listing(unseen), " in ", code(name), ". Those rows of `",
      table, "` are predicted from the sample's ",
      if (is.null(category$order)) "average over the other" else "neighbouring",
      " categories, and the intervals do not allow for that guess.",
      remedy = "Merge the category with a similar one."
    )
  }
}

# Each row's place among a category's levels. It is missing for a row that is a mixture of them.
level_codes <- function(x, category) {
  if (is.factor(x)) {
    match(levels(x), category$levels)[x]
  } else {
    match(c("FALSE", "TRUE"), category$levels)[match(x, 0:1)]
  }
}

# Rows × levels of the mixtures that stand for shares of a logical, and for unsampled levels.
level_shares <- function(x, category) {
  if (is.numeric(x) && length(category$levels) == 2) {
    return(cbind(1 - x, x))
  }
  one <- function(level) {
    distance <- match(category$levels, category$order) - match(level, category$order)
    if (anyNA(distance)) {
      return(category$shares)
    }
    nearest <- distance %in% c(max(distance[distance < 0], -Inf), min(distance[distance > 0], Inf))
    nearest / abs(distance) / sum(nearest / abs(distance))
  }
  distinct <- unique(as.character(x))
  do.call(rbind, lapply(distinct, one))[match(x, distinct), , drop = FALSE]
}

# A row that mixes levels gets the mixture of their rows.
mixed_matrix <- function(basis, frame) {
  categories <- basis$categories[intersect(names(basis$categories), names(frame))]
  codes <- Map(level_codes, frame[names(categories)], categories)
  name <- names(Filter(anyNA, codes))[1]
  if (is.na(name) || length(name) == 0) {
    return(plain_matrix(basis, frame, codes))
  }
  rows <- which(is.na(codes[[name]]))
  levels <- categories[[name]]$levels
  shares <- level_shares(frame[[name]][rows], categories[[name]])
  frame[[name]] <- new_factor(replace(codes[[name]], rows, 1L), levels)
  x <- mixed_matrix(basis, frame)
  x[rows, ] <- 0
  frame <- take_rows(frame, rows)
  for (k in which(colSums(shares) > 0)) {
    frame[[name]] <- new_factor(rep(k, length(rows)), levels)
    x[rows, ] <- x[rows, ] + shares[, k] * mixed_matrix(basis, frame)
  }
  x
}

plain_matrix <- function(basis, frame, codes) {
  rows <- nrow(frame)
  frame <- as.list(frame)
  for (name in names(codes)) {
    category <- basis$categories[[name]]
    frame[[name]] <- if (length(category$levels) == 1) {
      rep(1, rows)
    } else {
      structure(new_factor(codes[[name]], category$levels), contrasts = category$contrasts)
    }
  }
  names <- names(term_variables(basis$terms))
  frame[setdiff(names, names(frame))] <- list(numeric(rows))
  frame <- lapply(frame[names], function(x) if (is.logical(x)) as.double(x) else x)
  x <- stats::model.matrix(basis$terms, structure(as_frame(frame, rows), terms = basis$terms))
  assign <- attr(x, "assign")
  offsets <- frame[attr(basis$terms, "offset")]
  if (length(offsets)) {
    x <- cbind(x, "(offset)" = as.vector(Reduce(`+`, offsets)))
    assign <- c(assign, NA)
  }
  attributes(x) <- list(dim = dim(x), dimnames = list(NULL, colnames(x)), assign = assign)
  x
}

# Which columns of a design matrix come from the terms, and then offsets, that are `chosen`.
columns_of_terms <- function(x, basis, chosen) {
  is_term <- seq_along(chosen) <= length(attr(basis$terms, "term.labels"))
  assign <- attr(x, "assign")
  assign %in% which(chosen & is_term) | (is.na(assign) & any(chosen & !is_term))
}
