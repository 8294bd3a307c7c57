# A frozen formula holds its `terms`, its `variables`, the `categories` of those that are not
# numbers, and its random effects, `bars`. It gives every table a design matrix on one basis.

freeze_formula <- function(formula, table) {
  terms <- side_terms(formula)
  variables <- lapply(term_variables(terms), function(expression) {
    freeze_variable(rlang::new_formula(NULL, expression, environment(formula)), table)
  })
  list(terms = terms, variables = variables, categories = list(), bars = list())
}

# The variables of each term, and of each offset.
variables_by_term <- function(basis) {
  names <- names(term_variables(basis$terms))
  labels <- attr(basis$terms, "term.labels")
  own <- lapply(seq_along(labels), function(k) names[attr(basis$terms, "factors")[, k] > 0])
  offsets <- offset_variables(basis)
  rlang::set_names(c(own, offsets), c(labels, offsets))
}

# The variables that a design matrix needs, which leaves out `z` in `~ x - z`.
fixed_variables <- function(basis) {
  basis$variables[unique(unlist(variables_by_term(basis)))]
}

# Those, and the variables of the random effects.
used_variables <- function(basis) {
  basis$variables[union(names(fixed_variables(basis)), names(bar_variables(basis)))]
}

# The columns that each term uses.
term_columns <- function(basis) {
  lapply(variables_by_term(basis), function(names) variable_columns(basis$variables[names]))
}

# Which terms use only `columns`.
terms_within <- function(basis, columns) {
  vapply(term_columns(basis), function(used) all(used %in% columns), NA)
}

# The formula with only the terms and offsets labelled `labels`.
keep_terms <- function(basis, labels, intercept = attr(basis$terms, "intercept") == 1) {
  if (!setequal(labels, names(variables_by_term(basis)))) {
    intercept <- intercept || length(labels) == 0
    basis$terms <- side_terms(stats::reformulate(c("1", labels), intercept = intercept))
  }
  basis
}

# As in lm(), the outcome cannot predict itself.
without_outcome <- function(basis, outcome) {
  terms <- names(variables_by_term(basis))
  if (!outcome %in% terms) {
    return(basis)
  }
  warn_saefuse(
    "formula", "The outcome ", code(outcome), " is on the right side too, and is dropped there."
  )
  keep_terms(basis, setdiff(terms, outcome))
}

check_no_offset <- function(basis) {
  if (has_offset(basis)) {
    stop_saefuse(
      "formula", "This model takes no `offset()`.",
      remedy = "For counts, give `family = poisson()`. Otherwise subtract it, or use `sae_unit()`."
    )
  }
  basis
}

# Variables in the kept rows of a table, as numbers, matrices, logicals and factors.
model_frame <- function(variables, table, rows = table$kept) {
  as_frame(
    lapply(variables, function(variable) take(model_values(variable, table), rows)), length(rows)
  )
}

model_values <- function(variable, table) {
  x <- evaluate_variable(variable, table)
  if (is_text(x)) {
    # addNA() makes a category of missing values.
    if (anyNA(levels(x))) {
      levels(x)[is.na(levels(x))] <- "NA"
    }
    own <- is.symbol(variable$expression) && table$name == variable$origin
    if (own && is_misread_number(x)) {
      stop_text(x, variable$label, table$name)
    }
    structure(as_clean_factor(if (is.object(x) && !is.factor(x)) without_class(x) else x),
              contrasts = attr(x, "contrasts"))
  } else if (is.matrix(x)) {
    matrix(as.double(x), nrow(x), dimnames = list(NULL, colnames(x)))
  } else if (is.logical(x)) {
    without_class(x)
  } else {
    as.double(without_class(x))
  }
}

# Sets each factor's levels and contrasts from the `sampled` frames. Levels that only `others`
# have are known, but have no coefficient.
with_categories <- function(basis, sampled, others = list()) {
  first <- sampled[[1]][intersect(names(basis$variables), names(sampled[[1]]))]
  categorical <- names(Filter(function(x) is.factor(x) || is.logical(x), first))
  basis$categories <- lapply(rlang::set_names(categorical), function(name) {
    values <- function(frames) {
      lapply(without_nulls(lapply(frames, `[[`, name)), function(x) {
        if (is.factor(x)) x else new_factor(1L + (x > 0), c("FALSE", "TRUE"))
      })
    }
    known <- unique(unlist(lapply(values(c(sampled, others)), levels)))
    counts <- numeric(length(known))
    for (x in values(sampled)) {
      place <- match(levels(x), known)
      counts[place] <- counts[place] + tabulate(x, nlevels(x))
    }
    x <- first[[name]]
    own <- if (identical(known[counts > 0], levels(x))) attr(x, "contrasts")
    list(
      levels = known[counts > 0], shares = counts[counts > 0] / sum(counts), known = known,
      order = if (is.ordered(x)) levels(x),
      contrasts = own %||% getOption("contrasts")[[1 + is.ordered(x)]]
    )
  })
  width <- function(name) {
    max(length(basis$categories[[name]]$levels) - 1, NCOL(first[[name]]))
  }
  check_coefficient_count(
    vapply(variables_by_term(basis), function(names) prod(vapply(names, width, 1)), 1)
  )
  basis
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

bar_variables <- function(basis) {
  own <- lapply(basis$bars, function(bar) c(bar$groups, names(used_variables(bar$slopes))))
  basis$variables[unique(unlist(own))]
}

# The terms that are left out still have a level, which an intercept or a factor must take up.
known_terms <- function(basis, labels) {
  intercept <- attr(basis$terms, "intercept") == 1 || !any(labels %in% names(basis$categories))
  keep_terms(basis, labels, intercept)
}

has_offset <- function(basis) {
  !is.null(attr(basis$terms, "offset"))
}

offset_variables <- function(basis) {
  names(term_variables(basis$terms))[attr(basis$terms, "offset")]
}
