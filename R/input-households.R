# Rows that are households: `people` counts each one's members, and `id` finds a sampled one in the
# census. Sizes and weights still count households.

household_columns <- function(reading) {
  variable_columns(c(reading$people, reading$id))
}

read_households <- function(inputs, layout, tables) {
  table <- inputs$data$table
  if (length(layout$id) && is.null(tables$population)) {
    stop_saefuse("argument", "`id` finds sampled units in `population`, which is not given.")
  }
  inputs$reading$people <- lapply(layout$people, freeze_variable, table)
  inputs$reading$id <- lapply(layout$id, freeze_variable, table)
  inputs$data$id <- read_ids(inputs$reading$id, table)
  for (variable in inputs$reading$people) {
    counted <- function(sample) {
      replace(sample, "people", list(read_people(variable, sample$table, least = 1e-9)))
    }
    inputs <- with_each_sample(inputs, counted)
    inputs["reference"] <- list(if (!is.null(inputs$reference)) counted(inputs$reference))
  }
  inputs
}

read_people <- function(variable, table, least = 0) {
  people <- variable_numbers(variable, table, table$kept)
  warn_missing_codes(list(variable), table, table$kept)
  check_values(
    people, is.finite(people) & people >= least, variable$label, table$name,
    "a positive number of people for each household", "Fill in or remove those rows.",
    row_copies(table)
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

# Identifiers that are numbers in one table and text in the other are compared as numbers.
common_ids <- function(sample, census) {
  if (is.numeric(sample) != is.numeric(census)) {
    if (any(abs(if (is.numeric(sample)) sample else census) > 2^53, na.rm = TRUE)) {
      stop_saefuse(
        "keys", "`id` has too many digits to be held as a number.",
        remedy = "Read it as text in both tables."
      )
    }
    as_numeric <- function(id) if (is.numeric(id)) id else suppressWarnings(as.double(id))
    return(list(sample = as_numeric(sample), census = as_numeric(census)))
  }
  list(sample = sample, census = census)
}

# The population with its rows' `people` and `id`. A later table may leave the identifiers out.
with_households <- function(population, table, reading) {
  for (variable in reading$people) {
    population$people <- read_people(variable, table)
    if ("means" %in% population$kind && length(population$values)) {
      stop_saefuse(
        "population", "`people` needs a census or cells, but `", table$name, "` has area means.",
        remedy = "Or leave `people` out, and give weights, means and sizes for people."
      )
    }
    empty <- population_people(population) %in% 0
    population$kind[empty] <- population$sizes[empty] <- NA
  }
  if (table$name == "population" || all(is_available(reading$id, table))) {
    population$id <- read_ids(reading$id, table)
  }
  population
}

# Each area's mean household size in the sample, or the whole sample's where it has none.
mean_people <- function(sample, areas) {
  means <- group_means(NULL, sample$people, sample$weight, sample$area, areas)
  ifelse(means$weight > 0, means$y, stats::weighted.mean(sample$people, sample$weight))
}

# The samples with weights that count people.
with_people <- function(inputs) {
  if (length(inputs$reading$people) == 0) {
    return(inputs)
  }
  counted <- function(sample) {
    everyone <- sample[["everyone"]]
    if (!is.null(everyone)) {
      people <- mean_people(sample, inputs$count)[everyone$area]
      everyone$people <- replace(people, everyone$rows, sample$people)
      sample$everyone <- counted(everyone)
    }
    replace(sample, "weight", list(sample$weight * sample$people))
  }
  inputs["reference"] <- list(if (!is.null(inputs$reference)) counted(inputs$reference))
  with_each_sample(inputs, counted)
}

# A model with the households' sizes among its covariates is fitted to households. Any other must
# weight them by their people, or it would describe small and large households alike.
models_people <- function(inputs) {
  by_household <- !is.null(inputs$population) && !"means" %in% inputs$population$kind
  modelled <- variable_columns(used_variables(population_basis(inputs)))
  by_household && all(variable_columns(inputs$reading$people) %in% modelled)
}

row_people <- function(population) {
  if (length(population$people) == 0) population$size else population$size * population$people
}

# Each area's people, or its units if rows are not households.
population_people <- function(population) {
  if (length(population$people) == 0) {
    return(population$sizes)
  }
  count <- length(population$sizes)
  population$sizes * group_means(NULL, population$people, population$size, population$area, count)$y
}

# A household has one error, so a domain of `sizes` people varies as fewer independent units would.
independent_units <- function(population, rows, sizes) {
  if (length(population$people) == 0) {
    return(sizes)
  }
  means <- group_means(NULL, population$people[rows$row], rows$weight, rows$domain, length(sizes))
  ifelse(means$weight > 0, sizes / means$y, sizes)
}
