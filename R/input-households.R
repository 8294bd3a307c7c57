# Rows that are households: `people` counts each one's members, and `id` finds a sampled one in the
# census. Sizes and weights still count households.

household_formulas <- function(people, id, population, method = "calibrated") {
  formulas <- list(people = number_formula(people, "people"), id = key_formulas(id, "id"))
  formulas <- Filter(length, formulas)
  if (length(formulas) && method != "calibrated") {
    stop_saefuse("argument", "`people` and `id` apply only to `method = \"calibrated\"`.")
  }
  if (!is.null(formulas[["id"]]) && is.null(population)) {
    stop_saefuse("argument", "`id` finds sampled units in `population`, which is not given.")
  }
  formulas
}

household_columns <- function(reading) {
  variable_columns(c(if (!is.null(reading[["people"]])) list(reading$people), reading[["id"]]))
}

read_households <- function(inputs, formulas) {
  table <- inputs$data$table
  if (!is.null(formulas[["people"]])) {
    people <- inputs$reading$people <- freeze_variable(formulas$people, table)
    for (name in sample_keys(inputs)) {
      inputs[[name]]$people <- read_people(people, inputs[[name]]$table, least = 1e-9)
    }
  }
  if (!is.null(formulas[["id"]])) {
    inputs$reading$id <- lapply(formulas$id, freeze_variable, table)
    inputs$data$id <- read_ids(inputs$reading$id, table)
  }
  inputs
}

read_people <- function(variable, table, least = 0) {
  people <- variable_numbers(variable, table, table$kept)
  warn_missing_codes(list(variable), table, table$kept)
  check_values(
    people, is.finite(people) & people >= least, variable$label, table$name,
    "a positive number of people for each household", "Fill in or remove those rows."
  )
}

# Identifiers are many, so plain numbers stay as they are.
read_ids <- function(variables, table) {
  lapply(variables, function(variable) {
    plain <- is.symbol(variable$expression)
    id <- if (plain) table_column(table, variable$label) else evaluate_variable(variable, table)
    id <- take(id, table$kept)
    if (is.numeric(id)) as.double(without_class(id)) else clean_text(as.character(id))
  })
}

# The population with its rows' `people` and `id`. A later table may leave the identifiers out.
with_households <- function(population, table, reading) {
  if (!is.null(reading[["people"]])) {
    population$people <- read_people(reading$people, table)
    if ("means" %in% population$kind && length(population$values)) {
      stop_saefuse(
        "population", "`people` needs a census or cells, but `", table$name, "` has area means.",
        remedy = "Or leave `people` out, and give weights, means and sizes for people."
      )
    }
    empty <- population_people(population) %in% 0
    population$kind[empty] <- population$sizes[empty] <- NA
  }
  id <- reading[["id"]]
  if (!is.null(id) && (table$name == "population" || all(is_available(id, table)))) {
    population$id <- read_ids(id, table)
  }
  population
}

# Each area's mean household size in the sample, or the whole sample's where it has none.
mean_people <- function(sample, areas) {
  if (!is.null(sample[["people"]])) {
    means <- group_means(NULL, sample$people, sample$weight, sample$area, areas)
    ifelse(means$weight > 0, means$y, stats::weighted.mean(sample$people, sample$weight))
  }
}

# The samples with weights that count people.
with_people <- function(inputs) {
  sample <- inputs$data
  if (is.null(sample[["people"]])) {
    return(inputs)
  }
  everyone <- sample[["everyone"]]
  if (!is.null(everyone)) {
    people <- mean_people(sample, length(inputs$labels))[everyone$area]
    everyone$people <- replace(people, everyone$rows, sample$people)
    inputs$data$everyone <- replace(everyone, "weight", list(everyone$weight * everyone$people))
  }
  for (name in sample_keys(inputs)) {
    inputs[[name]]$weight <- inputs[[name]]$weight * inputs[[name]]$people
  }
  inputs
}

# A model with the households' sizes among its covariates is fitted to households. Any other must
# weight them by their people, or it would describe small and large households alike.
models_people <- function(inputs) {
  people <- inputs$reading[["people"]]
  if (is.null(people) || is.null(inputs$population) || "means" %in% inputs$population$kind) {
    return(FALSE)
  }
  known <- population_terms(inputs)
  modelled <- used_variables(known_terms(inputs$basis, names(known)[known]))
  all(names(people$columns) %in% variable_columns(modelled))
}

row_people <- function(population) {
  if (is.null(population[["people"]])) population$size else population$size * population$people
}

# Each area's people, or its units if rows are not households.
population_people <- function(population) {
  if (is.null(population[["people"]])) {
    return(population$sizes)
  }
  count <- length(population$sizes)
  population$sizes * group_means(NULL, population$people, population$size, population$area, count)$y
}

# A household has one error, so a domain of `sizes` people varies as fewer independent units would.
independent_units <- function(population, rows, sizes) {
  if (is.null(population[["people"]])) {
    return(sizes)
  }
  means <- group_means(NULL, population$people[rows$row], rows$weight, rows$domain, length(sizes))
  ifelse(means$weight > 0, sizes / means$y, sizes)
}
