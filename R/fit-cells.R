# A population's cells, and the covariates that they borrow from the sample.

# The cell of each row of the `sample` and the `population`, and the latter's `group`. A row's
# `kind` is 1 if its cell is sampled in its area, 2 if only elsewhere, and 3 if nowhere, and
# `shares` are each area's of each kind. Without cells, all rows are in one.
population_cells <- function(fit) {
  population <- fit$population
  term <- group_term(fit)
  if (!has_groups(fit)) {
    return(list(sample = 1L + 0L * fit$sample$area, population = 1L + 0L * population$area))
  }
  require_variables(fit$blueprint$reading$keys, population, names(population$keys))
  found <- find_groups(term, population$area, population$keys, population$name)
  kind <- 1 + (found$group > length(term$key)) + (found$key > nrow(term$keys))
  sizes <- group_sums(population$size * outer(kind, 1:3, `==`), population$area, area_count(fit))
  note_cells_outside(fit, term, setdiff(fit$sample$group, found$group), all(kind == 3))
  list(
    sample = term$key[fit$sample$group], population = found$key, group = found$group, kind = kind,
    shares = sizes / rowSums(sizes)
  )
}

note_cells_outside <- function(fit, term, groups, disjoint) {
  groups <- groups[term$owner[groups] %in% listed_areas(fit)]
  if (length(groups)) {
    keys <- c(take_rows(fit$areas$keys, term$owner[groups]), take_rows(term$keys, term$key[groups]))
    tell <- if (disjoint) function(...) warn_saefuse("keys", ...) else note
    tell(
      "`", fit$population$name, "` lacks ", if (disjoint) "all ",
      count_of(length(groups), "sampled cell"), ", which inform the model only: ",
      listing(paste_keys(keys), most = 3), "."
    )
  }
}

# The fit with the target `rows`. For the terms that the population cannot supply, each row is
# scattered over the values that its cell has in the sample.
with_borrowed_covariates <- function(fit, rows, cells) {
  population <- fit$population
  sample <- fit$sample
  basis <- fit$blueprint$basis
  lacking <- setdiff(names(fixed_variables(basis)), names(population$frame))
  borrowed <- borrowed_terms(fit, lacking)
  weight_column <- seq_len(ncol(sample$x)) %in% which(attr(sample$x, "assign") == weight_assign)
  columns <- sort(union(which(weight_column), which(columns_of_terms(sample$x, basis, borrowed))))
  population$frame[lacking] <- take_rows(sample$frame[lacking], rep(1L, length(rows$area)))
  x <- matrix(0, length(rows$area), ncol(sample$x), dimnames = dimnames(sample$x))
  x[, !weight_column] <- design_matrix(basis, population$frame, population$name)
  set <- pmin(cells$population, max(cells$sample) + 1L)
  if (length(columns)) {
    donors <- sample_donors(fit, columns, cells$sample)
    x[, columns] <- donors$means[set, ] + donors$departures[rows$area, ]
    # Observed units are taken out of the population as it predicts them.
    sample$x[, columns] <- donors$means[cells$sample, ] + donors$departures[sample$area, ]
    fit$prediction$stand_ins <- sample_rows(without_clusters(fit), weight = 1, x = sample$x)
  }
  rows$x <- as_estimable(x, fit$posterior$estimable, population$name)
  fit$prediction[c("target", "borrowed")] <- list(rows, columns)
  # The weight term by itself keeps its mean: it is a device, not a trait of the population.
  if (any(borrowed)) {
    fit$prediction$donor_error <- donors[c("area_variance", "shared_variance")]
    if (fit$request$family != "gaussian") {
      fit$prediction[c("target", "stand_ins")] <- Map(
        scatter_rows, fit$prediction[c("target", "stand_ins")], list(donors$deviations),
        list(set, cells$sample), list(columns)
      )
    }
  }
  fit
}

# Which terms use the `lacking` variables.
borrowed_terms <- function(fit, lacking) {
  basis <- fit$blueprint$basis
  terms <- variables_by_term(basis)
  borrowed <- vapply(terms, function(names) any(names %in% lacking), NA)
  absent <- variable_columns(basis$variables[lacking])
  absent <- setdiff(absent, c(names(fit$population$columns), names(fit$areas$columns)))
  within <- terms_within(basis, c(absent, variable_columns(fit$blueprint$reading$keys)))
  # All offsets share one column.
  is_offset <- seq_along(terms) > length(attr(basis$terms, "term.labels"))
  mixed <- (borrowed | (is_offset & any(borrowed & is_offset))) & !within
  name <- if (is.null(fit$prediction$original)) "`population`" else "`newdata`"
  if (any(mixed)) {
    stop_saefuse(
      "column", "The term ", code(names(terms)[mixed]), " mixes columns that ", name,
      " has and lacks.", remedy = paste0("Add ", code(absent), " to ", name, ".")
    )
  }
  if (any(borrowed)) {
    note(
      name, " lacks ", code(absent), ", so each ", if (has_groups(fit)) "cell" else "area",
      "'s prediction is averaged over its sample."
    )
  }
  borrowed
}

# The sample's `means` of some `columns` in each `cell`, each area's `departures` from those, and
# the variances that they leave in its x'b, for each of any splits in turn. An area without a sample
# may have its place's.
sample_donors <- function(fit, columns, cell) {
  sample <- fit$sample
  coefficients <- coefficient_means(fit)[columns, , drop = FALSE]
  donors_of <- function(owner) {
    donors <- engine("donors", list(
      x = take_columns(sample$x, columns), area = owner[sample$area], group = cell,
      weight = sample$weight, effective = adjusted_weights(sample, max(owner), owner[sample$area]),
      areas = as.double(max(owner)), coefficients = coefficients
    ))
    replace(donors, "area_variance", list(matrix(donors$area_variance, max(owner))))
  }
  donors <- donors_of(seq_len(area_count(fit)))
  place <- period_index(fit$areas$keys, fit$areas$periods)$place
  sampled <- unique(sample$area)
  others <- setdiff(which(place %in% place[sampled]), sampled)
  if (length(others) && "places" %in% fit$blueprint$borrows) {
    lasting <- take_each(donors_of(place)[c("departures", "area_variance")], place)
    drift <- take(donors$departures - lasting$departures, sampled) %*% coefficients
    donors$departures[others, ] <- lasting$departures[others, ]
    donors$area_variance[others, ] <- lasting$area_variance[others, ] +
      rep(colMeans(drift^2), each = length(others))
  }
  replace(donors, "area_variance", list(as.vector(donors$area_variance)))
}
