# A population is one object, for a fit and for predict() alike.
#
#   name, area, size, columns   its table's name, and each row's area, units and columns
#   frame, keys                 each row's model variables and further keys, until it is predicted
#   kind                        each area's "units", "cells" or "means"; missing if it is not listed
#   sizes                       each area's units; missing if they are unknown
#   source                      where the sizes come from: "column", "rows", "weights" or "none"
#   relative                    whether the sizes only compare the areas, as weights of mean 1 do
#   sizing                      the rule that gave the sizes
#   people, id, link            each row's people and identifier, and each sampled unit's row
#   pooled                      set if its rows are the samples', which stand for it
#   values                      the values that numeric covariates take in its cells and units

# How to read every population of a fit.
population_reading <- function(inputs, area, variables, keys, sizing) {
  varying <- setdiff(variable_columns(variables), names(inputs$attributes))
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
    area = area, variables = variables, keys = keys, sizing = sizing, varying = varying,
    values = lapply(numeric, binary),
    sampled = sample_sizes(inputs$data, inputs$data$area, length(inputs$labels))
  )
}

# `table` has its `kept` rows and their `area`. `own` is the fit's population, if this is another.
read_population <- function(table, reading, labels, own = NULL) {
  sized <- read_sizes(table, reading, labels, own)
  table <- sized$table
  variables <- reading$variables[is_available(reading$variables, table)]
  frame <- model_frame(variables, table)
  keys <- key_frame(reading$keys[is_available(reading$keys, table)], table)
  for (name in names(Filter(anyNA, c(frame, keys)))) {
    x <- c(frame, keys)[[name]]
    check_values(
      x, !is.na(x), name, table$name, "a value in every row", "Fill in or remove those rows."
    )
  }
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
  population <- list(
    name = table$name, area = table$area, size = sized$size, columns = columns, frame = frame,
    keys = keys, source = sized$source, relative = sized$source == "none" && isTRUE(own$relative),
    sizing = sized$sizing,
    sizes = if (sized$source == "none") sized$known else listed_sizes(sized$size, table, labels)
  )
  with_households(with_kinds(population, reading, own), table, reading)
}

# Each area's size. It is missing for one that the table lacks, or in which nobody lives.
listed_sizes <- function(size, table, labels) {
  sizes <- group_sums(size, table$area, length(labels))
  empty <- sizes == 0 & tabulate(table$area, length(labels)) > 0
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
  for (column in intersect(names(reading$values), varying)) {
    x <- population$columns[[column]]
    x <- if (is_text(x)) as_number(as.character(x)) else as.double(without_class(x))
    shown <- if (length(single)) x[-single] else x
    known <- unique(c(reading$values[[column]], own$values[[column]], shown))
    averaged <- averaged | !x[single] %in% known
    population$values[[column]] <- if (population$source != "rows") known
  }
  if (population$source != "rows") {
    kind[population$area[single[averaged]]] <- "means"
  }
  listed <- rows > 0 & (population$source == "none" | !is.na(population$sizes))
  population$kind <- replace(kind, !listed, NA)
  population
}

# Without a table, each area is one row, with whatever `sizes` the weights give.
implied_population <- function(inputs, sizes, source, relative = FALSE) {
  count <- length(inputs$labels)
  list(
    name = "data", area = seq_len(count), size = rep(1, count), columns = as_frame(list(), count),
    frame = inputs$by_area, keys = as_frame(list(), count), source = source, relative = relative,
    sizing = inputs$reading$sizing, sizes = sizes, values = list(), kind = rep("means", count)
  )
}

# The population that was given, or else the one that the weights imply.
sample_population <- function(inputs) {
  if (!is.null(inputs$population)) {
    check_population_holds(inputs$population, inputs$reading$sampled, inputs$labels)
    return(inputs$population)
  }
  sizes <- estimated_sizes(inputs$data, inputs[["nonprob"]], length(inputs$labels))
  population <- implied_population(inputs, sizes, "weights", inputs$relative)
  population$people <- mean_people(inputs$data, length(sizes))
  population
}

listed_areas <- function(fit) {
  which(!is.na(fit$population$kind))
}

# A population cannot be smaller than its sample.
check_population_holds <- function(population, sampled, labels, noun = "unit", table = "data") {
  small <- which(population$sizes < sampled * (1 - 1e-9))
  if (length(small)) {
    stop_saefuse(
      "population", "`population` is smaller than the sample in ", listing(labels[small]),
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

describe_population <- function(population, noun = "unit") {
  total <- sum(population$sizes, na.rm = TRUE)
  total <- count_of(if (total > 100) round(total) else signif(total, 3), noun)
  if (!is.null(population[["people"]])) {
    people <- big(round(sum(population_people(population), na.rm = TRUE)))
    total <- paste(sub(noun, "household", total), "with", people, "people")
  }
  kinds <- unique(population$kind[!is.na(population$kind)])
  switch(
    population$source,
    none = "of unknown size",
    weights = if (population$relative) {
      "not given, and taken as large"
    } else {
      paste("not given; the weights sum to", total)
    },
    rows = paste0("a census of ", total, ", one in each row"),
    if (!is.null(population[["pooled"]])) {
      paste0(total, ", from a table of area sizes")
    } else if (identical(kinds, "means")) {
      paste0(total, ", from a table of area ", if (length(population$values)) "means" else "sizes")
    } else {
      paste0(
        total, " in ", count_of(length(population$area), "cell"),
        if ("means" %in% kinds) " or area means"
      )
    }
  )
}
