# What propensity weights make a sample resemble: a survey, a population table, or totals.
#
#   basis, frame, x          the terms, and each row's variables and covariates
#   weight, area             each row's units and area
#   name, description        its argument, and its words in a printout
#   scaled, averaged         whether its weights count units, and whether its rows are only means
#   survey, rescaled         the sample, if it is one, and whether its size was given

find_reference <- function(inputs, samples, needed = TRUE) {
  survey <- if (samples$opt_in) inputs[["reference"]] else inputs$data
  population <- inputs$population
  if (!is.null(survey)) {
    areas <- unlist(lapply(inputs[sample_keys(inputs)], `[[`, "area"), use.names = FALSE)
    sampled <- tabulate(areas, length(inputs$labels)) > 0
    size <- if (!is.null(population)) sum(population$size[sampled[population$area]])
    survey_reference(inputs$basis, survey, if (!identical(population$source, "none")) size)
  } else if (!is.null(samples$totals)) {
    totals_reference(inputs$basis, inputs$data, samples$totals)
  } else if (!is.null(population)) {
    population_reference(inputs, needed)
  } else if (needed) {
    stop_saefuse(
      "argument", "Without `data` or `population`, nothing says how `nonprob` is unrepresentative.",
      remedy = "Give one of them, or name the sample's own weights in `nonprob_weights`."
    )
  }
}

propensity_basis <- function(basis) {
  basis <- check_no_offset(basis)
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
  basis <- propensity_basis(known_terms(inputs$basis, names(known)[known]))
  list(
    basis = basis, x = suppressWarnings(design_matrix(basis, population$frame, "population")),
    frame = population$frame, area = population$area, weight = population$size, name = "population",
    description = "the population", scaled = population$source != "none",
    averaged = "means" %in% population$kind
  )
}

# `totals` are the population's sums of the design matrix's columns, as survey::calibrate() takes.
totals_reference <- function(basis, sample, totals) {
  basis <- propensity_basis(basis)
  columns <- colnames(design_matrix(basis, take_rows(sample$frame, 1L), sample$table$name))
  if (!"(Intercept)" %in% names(totals)) {
    names(totals)[names(totals) %in% "N"] <- "(Intercept)"
  }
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
  list(
    basis = basis, x = matrix(found / found[1], 1, dimnames = list(NULL, columns)),
    weight = as.double(found[1]), name = "population", description = "the population's totals",
    scaled = TRUE, averaged = TRUE
  )
}
