# What propensity weights make a sample resemble: a survey, a population table, or totals.
#
#   basis, frame, x          the terms, and each row's variables and covariates
#   weight, area             each row's units and area
#   name, description        its argument, and its words in a printout
#   scaled, averaged         whether its weights count units, and whether its rows are only means
#   survey, rows, rescaled   the sample if it is one, any part of it, and whether its size was given

find_reference <- function(inputs, needed = TRUE) {
  survey <- if (inputs$opt_in) inputs$reference else inputs$data
  # A table that counts sub-areas says nothing about their units.
  counts_units <- inputs$grouping != "subarea" || length(inputs$data$keys) == 0
  population <- if (counts_units) inputs$population
  if (inputs$opt_in && needed) {
    inputs$basis <- with_fixed_groups(inputs)
  }
  if (!is.null(survey)) {
    samples <- c(list(survey), outcome_samples(inputs))
    sampled <- summed_sizes(samples, inputs$count) > 0
    sized <- !is.null(population) && population$source != "none"
    size <- if (sized) sum(population$size[sampled[population$area]])
    survey_reference(inputs$basis, survey, size)
  } else if (!is.null(inputs$totals)) {
    totals_reference(inputs$basis, inputs$data, inputs$totals)
  } else if (!is.null(population) && inputs$grouping != "subarea") {
    population_reference(inputs, needed)
  } else if (needed) {
    stop_saefuse(
      "argument", "Without `data` or a `population` of units, nothing says how `nonprob` is ",
      "unrepresentative.",
      remedy = "Give one of them, or name the sample's own weights in `nonprob_weights`."
    )
  }
}

# Past this many groups, a term such as `(1 | g)` is not given coefficients in the weights.
most_weighted_groups <- 30

# The basis with the variables of its random effects as plain terms, so that weights balance them.
with_fixed_groups <- function(inputs) {
  basis <- inputs$basis
  others <- c(names(fixed_variables(basis)), names(inputs$by_area))
  names <- setdiff(c(names(bar_variables(basis)), inputs$balanced), others)
  groups <- c(unlist(pluck_each(basis$bars, "groups")), inputs$balanced)
  levels <- lengths(lapply(basis$categories, `[[`, "levels"))[names]
  usable <- ifelse(is.na(levels), !names %in% groups, levels <= most_weighted_groups)
  if (!all(usable)) {
    note(
      "The weights do not balance ", code(names[!usable]), ", which is not a factor of up to ",
      most_weighted_groups, " levels. Only the outcome model allows for it."
    )
  }
  keep_terms(basis, c(names(variables_by_term(basis)), names[usable]))
}

# Each period has its own selection. Its part has the sample's `rows`, and the `reference` for
# them: that period's, or else an average period's.
reference_parts <- function(reference, inputs) {
  period <- inputs$grid$period
  own <- if (!is.null(reference[["area"]])) period[reference$area]
  lapply(unname(split(seq_along(inputs$data$area), period[inputs$data$area])), function(rows) {
    inside <- which(own == period[inputs$data$area[rows[1]]])
    if (length(inside)) {
      by_row <- c("x", "weight", "area")
      reference[c(by_row, "rows")] <- c(lapply(reference[by_row], take, inside), list(inside))
    } else if (length(own)) {
      reference$weight <- reference$weight / length(unique(own))
    }
    list(rows = rows, reference = reference)
  })
}

# Weights balance an offset as they do a covariate.
propensity_basis <- function(basis) {
  attr(basis$terms, "intercept") <- 1L
  basis
}

survey_reference <- function(basis, survey, size = NULL) {
  basis <- propensity_basis(basis)
  list(
    basis = basis, x = design_matrix(basis, survey$frame, "data"), frame = survey$frame,
    area = survey$area,
    weight = if (is.null(size)) survey$weight else survey$weight * size / sum(survey$weight),
    name = "data", description = paste("a survey of", count_of(length(survey$area), "unit")),
    scaled = !is.null(size) || !has_relative_weights(survey), averaged = FALSE, survey = survey,
    rescaled = !is.null(size)
  )
}

population_reference <- function(inputs, needed) {
  population <- inputs$population
  known <- population_terms(inputs)
  if (needed && !all(known)) {
    warn_saefuse(
      "reference", "`population` lacks ", code(names(known)[!known]),
      ", so nothing corrects for selection on that.",
      remedy = "Add it to `population`, or give a survey that has it as `data`."
    )
  }
  if (needed && population$source == "none" && length(population$area) > 1) {
    stop_saefuse(
      "population", "Propensity weights need the sizes of the areas in `population`.",
      remedy = "Give them in a column `N`, or name their column in `size = `."
    )
  }
  basis <- propensity_basis(population_basis(inputs))
  list(
    basis = basis, x = design_matrix(basis, population$frame, "population"),
    frame = population$frame, area = population$area, weight = population$size, name = "population",
    description = "the population", scaled = population$source != "none",
    averaged = "means" %in% population$kind
  )
}

# `totals` are the population's sums of the design matrix's columns, as survey::calibrate() takes.
totals_reference <- function(basis, sample, totals) {
  basis <- propensity_basis(keep_terms(basis, attr(basis$terms, "term.labels")))
  columns <- colnames(design_matrix(basis, take_rows(sample$frame, 1L), sample$table$name))
  if (!"(Intercept)" %in% names(totals)) {
    names(totals)[names(totals) %in% "N"] <- "(Intercept)"
  }
  check_total_terms(basis, sample)
  found <- totals[match(columns, names(totals))]
  if (!all(is.finite(found)) || anyDuplicated(names(totals))) {
    stop_saefuse(
      "population", "Totals in `population` need one number each for ",
      code(columns, most = 30), ".",
      remedy = "`(Intercept)` is the population's size, and the others are sums over its units."
    )
  }
  if (found[1] < sum(sample$weight)) {
    stop_saefuse(
      "population", "The size in `population`, ", big(found[[1]]), ", is less than the sample's.",
      remedy = "Give totals, not means."
    )
  }
  warn_unused_totals(totals, columns, basis)
  list(
    basis = basis, x = matrix(found / found[1], 1, dimnames = list(NULL, columns)),
    weight = as.double(found[1]), name = "population", description = "the population's totals",
    scaled = TRUE, averaged = TRUE
  )
}

# A term such as `scale(x)` is frozen on the sample, and its total was not.
check_total_terms <- function(basis, sample) {
  is_frozen <- function(variable) {
    is.numeric(sample$frame[[variable$label]]) && !is.symbol(variable$expression) &&
      (!is.null(variable[["seen"]]) || deparse1(variable$expression) != variable$label)
  }
  frozen <- names(Filter(is_frozen, fixed_variables(basis)))
  if (length(frozen)) {
    stop_saefuse(
      "formula", code(frozen), " depends on the whole sample, so it has no population total.",
      remedy = "Write it with numbers, as in `x + I(x^2)`, or give a population table."
    )
  }
  if (!is.null(sample$table[["chosen"]])) {
    warn_saefuse("subset", "`subset` does not apply to `population`, so give the subset's totals.")
  }
}

# A total that the design matrix lacks is harmless if it is that of a factor's first level.
warn_unused_totals <- function(totals, columns, basis) {
  complete <- lapply(names(basis$categories), function(name) {
    own <- paste0(name, basis$categories[[name]]$levels)
    if (isTRUE(abs(sum(totals[own]) / totals[["(Intercept)"]] - 1) < 1e-3)) own
  })
  unused <- setdiff(names(totals), c(columns, unlist(complete)))
  if (length(unused)) {
    warn_saefuse(
      "reference", "The totals for ", code(unused), " are not used, so nothing corrects for them.",
      remedy = "The formula lacks that term, or `nonprob` has no unit in one of its categories."
    )
  }
}
