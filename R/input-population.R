# A population is one object, for a fit and for predict() alike. For each of its rows it has:
#
#   area, size, people, columns   the row's area, its units, their members, and the table's columns
#   frame, keys, id               its model variables, cell and identifier, until it is predicted
#
# For each area it has `sizes`, the units, and a `kind`: "units", "cells", "means", or missing if it
# is not listed. And in all:
#
#   source, sizing   where the sizes come from, "column", "rows", "weights" or "none", and the rule
#   relative         whether the sizes only compare the areas, as weights of mean 1 do; or for each
#   values           the values that numeric covariates take in its cells and units
#   pooled           the sample of each row, if the samples' rows stand for the population
#   size_variance    each size's variance, if they are estimates for a model of direct estimates
#   raked            if it came as margins, what raked_table() keeps of them
#   database         only if it came from one: see `input-database.R`

# Without a table, each area is one row, with whatever `sizes` the weights give.
implied_population <- function(inputs, sizes, source, relative = FALSE) {
  new_population(
    "data", sizes, source, inputs$reading$sizing, frame = inputs$by_area, relative = relative
  )
}

# The population that was given, or else the one that the weights imply.
sample_population <- function(inputs) {
  if (!is.null(inputs$population)) {
    if (inputs$grouping != "subarea") {
      name <- table_name(inputs$data)
      check_population_holds(inputs$population, inputs$reading$sampled, inputs$keys, table = name)
      warn_weight_sums(inputs)
    }
    return(inputs$population)
  }
  found <- weighted_sizes(inputs)
  population <- implied_population(inputs, found$sizes, "weights", found$relative)
  if (length(inputs$reading$people)) {
    population$people <- mean_people(inputs$reference %||% inputs$data, inputs$count)
  }
  population
}

new_population <- function(
  name, sizes, source, sizing, area = seq_along(sizes), size = rep(1, length(area)),
  columns = no_columns, frame = no_columns, keys = no_columns, relative = FALSE
) {
  no_columns <- as_frame(list(), length(area))
  check_record("population", length(size) == length(area), nrow(columns) == length(area))
  sizing["formula"] <- list(NULL)
  list(
    name = name, area = area, size = size, people = numeric(), columns = columns, frame = frame,
    keys = keys, id = list(), sizes = sizes, kind = rep("means", length(sizes)), source = source,
    sizing = sizing, relative = relative, values = list(), pooled = character(),
    size_variance = numeric(), raked = list()
  )
}

# How to read every population of a fit.
population_reading <- function(inputs, area, basis, keys, sizing) {
  variables <- basis$variables[union(names(used_variables(basis)), inputs$balanced)]
  varying <- setdiff(variable_columns(variables), names(inputs$columns))
  data <- inputs$data$table
  columns <- lapply(
    rlang::set_names(varying[has_column(data, varying)]), table_column, table = data
  )
  is_category <- function(variable) is.factor(inputs$data$frame[[variable$label]])
  categories <- variable_columns(Filter(
    function(v) is_category(v) && length(v$columns) == 1, variables
  ))
  numeric <- Filter(
    function(x) is_simple(x) && !is_text(x), columns[setdiff(names(columns), categories)]
  )
  binary <- function(x) {
    x <- without_class(x)
    is_binary <- function(x) all(x == 0 | x == 1, na.rm = TRUE)
    if (is_binary(utils::head(x, early_rows)) && is_binary(x)) c(0, 1) else numeric()
  }
  list(
    area = area, variables = variables, keys = if (inputs$grouping == "cell") keys else list(),
    sizing = sizing, varying = varying, values = lapply(numeric, binary), people = list(),
    id = list(), sampled = sample_sizes(inputs$data, inputs$data$area, inputs$count)
  )
}

# `table` has its `kept` rows and their `area` among `areas`, the key table. `own` is the fit's
# population, if this is another.
read_population <- function(table, reading, areas, own = NULL) {
  sized <- read_sizes(table, reading, areas, own)
  table <- sized$table
  variables <- reading$variables[is_available(reading$variables, table)]
  frame <- model_frame(variables, table)
  keys <- key_frame(reading$keys[is_available(reading$keys, table)], table)
  check_complete(c(frame, keys), table$name, row_copies(table))
  warn_missing_codes(Filter(function(v) !is.factor(frame[[v$label]]), variables), table, table$kept)
  simple <- Filter(
    function(x) is_simple(x) || (is.matrix(x) && is.atomic(x)),
    table$columns[!is.na(names(table$columns))]
  )
  columns <- as_frame(
    lapply(simple, function(x) take(usable_column(x), table$kept)), length(table$kept)
  )
  for (name in setdiff(names(Filter(is_text, columns)), names(table$keys))) {
    x <- columns[[name]]
    distinct <- if (is.factor(x)) levels(x)[tabulate(x, nlevels(x)) > 0] else unique(x)
    if (length(distinct) < length(x) && sized$source == "column") {
      warn_total_rows(clean_text(distinct), column_label(name, table$name))
    }
  }
  unsized <- sized$source == "none"
  population <- new_population(
    table$name, if (unsized) sized$known else listed_sizes(sized$size, table, areas), sized$source,
    sized$sizing, table$area, sized$size, columns, frame, keys,
    relative = if (unsized) rep_len(own$relative %||% FALSE, nrow(areas)) else FALSE
  )
  population$raked <- table[["raked"]] %||% list()
  population$database <- table[["database"]]
  with_households(with_kinds(population, reading, own), table, reading)
}

# Each area's size. It is missing for one that the table lacks, or in which nobody lives.
listed_sizes <- function(size, table, areas) {
  labels <- key_labels(areas)
  sizes <- group_sums(size, table$area, nrow(areas))
  empty <- sizes == 0 & tabulate(table$area, nrow(areas)) > 0
  if (all(sizes == 0)) {
    stop_saefuse("population", "Every size in `", table$name, "` is zero.")
  }
  if (any(empty)) {
    warn_saefuse(
      "areas", "`", table$name, "` has no residents in ", listing(labels[empty]),
      ". An empty area has no mean, so it gets no estimate."
    )
  }
  is_total <- abs(2 * max(sizes) / sum(sizes) - 1) < 1e-6 && sum(sizes > 0) > 5
  if (is_total && !grepl("total|^all", labels[which.max(sizes)], ignore.case = TRUE)) {
    warn_total(labels[which.max(sizes)], paste0("`", table$name, "`"))
  }
  replace(sizes, sizes == 0, NA)
}

# An area with one row is given by its means, unless that row could be a cell: all its numeric
# covariates have values that units have.
with_kinds <- function(population, reading, own) {
  count <- length(population$sizes)
  rows <- tabulate(population$area, count)
  kind <- rep(if (population$source == "rows") "units" else "cells", count)
  single <- which(rows[population$area] == 1)
  varying <- intersect(reading$varying, names(population$columns))
  averaged <- rep(length(varying) == 0, length(single))
  population$values <- list()
  # A census's rows are units, whatever their values.
  for (column in if (population$source != "rows") intersect(names(reading$values), varying)) {
    x <- population$columns[[column]]
    x <- if (is_text(x)) as_number(as.character(x)) else as.double(without_class(x))
    shown <- if (length(single)) x[-single] else x
    known <- unique(c(reading$values[[column]], own$values[[column]], shown))
    averaged <- averaged | !x[single] %in% known
    population$values[[column]] <- known
  }
  if (population$source != "rows") {
    kind[population$area[single[averaged]]] <- "means"
  }
  listed <- rows > 0 & (population$source == "none" | !is.na(population$sizes))
  population$kind <- replace(kind, !listed, NA)
  population
}

# Whether the population has the columns of each term.
population_terms <- function(inputs) {
  known <- c(names(inputs$columns), names(inputs$population$columns))
  terms_within(inputs$basis, known) | length(inputs$population$pooled) > 0
}

# The formula with only those terms.
population_basis <- function(inputs) {
  known_terms(inputs$basis, names(which(population_terms(inputs))))
}

# A population cannot be smaller than its sample.
check_population_holds <- function(population, sampled, keys, noun = "unit", table = "data") {
  small <- which(population$sizes < sampled * (1 - 1e-9))
  if (length(small)) {
    stop_saefuse(
      "population", "`population` is smaller than the sample in ", listing(key_labels(keys)[small]),
      ": the first has ", count_of(population$sizes[small[1]], noun), " and ",
      big(sampled[small[1]]), " in `", table, "`.",
      remedy = if (population$source == "column") {
        paste0(
          "Check ", code(population$sizing$variable$label), ", or name another column in `size = `."
        )
      } else {
        "Each row is taken as one unit. Name the column that counts them, as in `size = ~n`."
      }
    )
  }
}

note_unused_terms <- function(inputs, unused, by_unit) {
  weighted <- length(inputs$panels) > 0 || !is.null(inputs$reference)
  lost <- paste0("Without population values, ", code(unused), " cannot enter the outcome model")
  if (length(unused) && !weighted) {
    warn_saefuse(
      "terms", lost, ".", remedy = "Add them to `population`, or take them out of the formula."
    )
  } else if (length(unused) && by_unit) {
    note(lost, ", and act through the propensity weights alone.")
  }
  if (inputs$count == 1 && length(inputs$panels) > 0 && !by_unit) {
    note(
      "With one area and no population covariates, `nonprob` adds nothing ",
      "unless `bias = ~0` declares it unbiased."
    )
  }
}
