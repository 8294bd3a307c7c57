# Unit records for sae_area(), which become direct estimates.

has_records <- function(data, weights, nonprob) {
  tables <- is.data.frame(nonprob) || is_design(nonprob) || rlang::is_bare_list(nonprob)
  is_design(data) || !is.null(number_formula(weights, "weights")) || tables
}

# The `inputs`, the `direct` estimates and the `others`, as a table gives them, and the
# `population`. A `family` with categories has them for each of its `splits`.
read_area_records <- function(layout, sources, nonprob_weights, family) {
  if (sources$opt_in) {
    stop_saefuse(
      "argument", "`sae_area()` needs the outcome in `data`.",
      remedy = "For an outcome in `nonprob` alone, use `sae_unit()`."
    )
  }
  # A direct estimate needs no covariates, so a row that lacks one still counts.
  sources$tables$data$keeps_gaps <- TRUE
  inputs <- read_inputs(sources, layout, family)
  check_no_offset(inputs$basis)
  check_several_records(inputs$data)
  check_area_terms(
    inputs, c(names(bar_variables(inputs$basis)), names(used_variables(inputs$bias)))
  )
  inputs$panels <- weighted_record_panels(inputs, nonprob_weights)
  population <- record_population(inputs)
  inputs <- with_area_rows(inputs)
  given <- list(inputs = inputs, population = population, records = inputs$data)
  if (family %in% category_families) {
    return(c(given, record_splits(inputs)))
  }
  c(given, record_estimates(inputs$data, inputs$panels, inputs))
}

# The `direct` estimates of a `sample`, and the `others` of some `panels`.
record_estimates <- function(sample, panels, inputs) {
  direct <- record_estimate(sample, inputs$outcome$name, inputs)
  direct$correlation <- error_correlation(sample, inputs$grid, inputs$lags)
  list(direct = direct, others = Map(record_estimate, panels, names(panels), list(inputs)))
}

# glm() takes a proportion with its number of trials as `weights`.
check_several_records <- function(sample) {
  if (!anyDuplicated(sample$area) && !sample$counts) {
    stop_saefuse(
      "argument",
      "With `weights` or a design, the rows of `data` are sampled units, but no area has two.",
      remedy = "For a table of areas, give `variance`, `n_eff`, or counts as `cbind(yes, no)`."
    )
  }
}

check_area_terms <- function(inputs, names) {
  for (name in setdiff(names, names(inputs$by_area))) {
    stop_saefuse(
      "column", code(name), " must have one value for each area, to be in `bias` or in `(1 | g)`.",
      remedy = "A design's clusters are in the direct variances. For other groups use `sae_unit()`."
    )
  }
}

weighted_record_panels <- function(inputs, choice) {
  if (length(inputs$panels) && anyNA(inputs$data$frame, recursive = TRUE)) {
    table <- replace(inputs$data$table, "keeps_gaps", FALSE)
    inputs$data <- suppressMessages(complete_rows(table, NULL, inputs$basis$variables, NULL, TRUE))
  }
  with_sample_weights(inputs, choice)$panels
}

# The population that was given, with sizes from the weights if it has none.
record_population <- function(inputs) {
  population <- inputs$population
  if (!is.null(population) && population$source != "none") {
    return(sample_population(inputs))
  }
  population <- population %||% implied_population(inputs, rep(NA_real_, inputs$count), "none")
  found <- weighted_sizes(inputs)
  population$sizes <- replace(found$sizes, is.na(population$kind), NA)
  replace(population, c("relative", "source"), list(found$relative, "weights"))
}

# The inputs with the terms that describe whole areas or that the population has, and the
# `area_rows` over which those are averaged.
with_area_rows <- function(inputs) {
  unused <- names(which(!population_terms(inputs)))
  note_unused_terms(inputs, unused, by_unit = TRUE)
  inputs$model_basis <- population_basis(inputs)
  population <- inputs$population
  if (!all(names(fixed_variables(inputs$model_basis)) %in% names(inputs$by_area))) {
    inputs$area_rows <- population[c("frame", "area", "size")]
  }
  inputs
}

# A sample's estimate for each area whose covariates are known.
record_estimate <- function(sample, name, inputs) {
  # A later split of a chain may have nobody at risk.
  nobody <- length(sample$y) == 0
  table <- direct_table(if (nobody) inputs$data else sample, inputs$count)
  rows <- area_rows(inputs)
  lacking <- nobody | table$n == 0 | group_sums(rows$size, rows$area, inputs$count) == 0
  table[lacking, ] <- NA
  list(
    name = name, keys = inputs$keys, y = table$estimate, variance = table$variance,
    measured = table$variance, n_eff = table$n_eff, size = table$n_eff, df = table$df, n = table$n,
    exact = table$n_eff %in% Inf, binary = sample$counts || all(sample$y %in% 0:1)
  )
}
