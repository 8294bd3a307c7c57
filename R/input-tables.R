# The one way into every model. `data` is a table from read_sample(); `others` are the
# optional arguments `nonprob`, `population` and `area_data`; `formulas` are further
# one-sided formulas, and `keys` further columns that identify things. `outcome` asks for
# the outcome's "values", only its "columns", or "none".
read_inputs <- function(
  formula, data, area, others = list(), family = "gaussian", formulas = list(), keys = character(),
  size_column = "N", outcome = "values"
) {
  check_formula(formula, "formula", sides = 2)
  area <- column_names(area, "area")
  others <- Filter(Negate(is.null), others)
  tables <- c(list(data = data), Map(read_other_table, others, names(others)))
  formulas <- lapply(c(list(model = formula[-2]), formulas), inline_constants, tables = tables)
  covariates <- all.vars(formulas$model)
  response <- outcome_columns(formula, data)
  tables <- lapply(tables, keep_usable_rows, area = area, used = c(area, response, covariates))
  index <- index_areas(tables, area)
  variables <- unique(c(unlist(lapply(formulas, all.vars)), keys))
  read <- read_variables(
    index$tables,
    variables,
    c(declared_categories(formulas), keys),
    length(index$labels)
  )
  lacking <- areas_without_covariates(read$by_area, index$labels)
  if (any(lacking)) {
    index <- index_areas(
      lapply(index$tables, function(table) {
        replace(table, "kept", list(table$kept[!lacking[table$area]]))
      }),
      area
    )
    read <- suppressMessages(read_variables(
      index$tables,
      variables,
      variables,
      length(index$labels)
    ))
  }
  tables <- index$tables
  needed <- list(data = c(covariates, keys), nonprob = variables)[intersect(
    c("data", "nonprob"),
    names(tables)
  )]
  samples <- Map(
    complete_rows,
    tables[names(needed)],
    read$frames[names(needed)],
    needed,
    list(if (outcome != "none") response)
  )
  inputs <- c(
    samples,
    list(
      labels = index$labels,
      keys = index$parts,
      by_area = read$by_area,
      formulas = formulas,
      attributes = area_attributes(
        tables,
        index,
        c(response, data$weight_name, setdiff(variables, names(read$by_area)))
      ),
      relative = is_relative(samples$data$weight)
    )
  )
  if (!is.null(tables$population)) {
    inputs$population <- read_population(tables$population, read$frames$population, size_column)
  }
  if (outcome == "values") add_outcome(inputs, formula, family) else inputs
}

outcome_columns <- function(formula, data) {
  names <- all.vars(formula[[2]])
  is_constant <- function(name) {
    !has_column(data, name) && is_number(get0(name, environment(formula) %||% baseenv()))
  }
  if (is.name(formula[[2]])) names else names[!vapply(names, is_constant, NA)]
}

add_outcome <- function(inputs, formula, family) {
  samples <- intersect(c("data", "nonprob"), names(inputs))
  outcome <- read_outcome(
    formula[[2]],
    lapply(inputs[samples], `[[`, "response"),
    family,
    environment(formula)
  )
  for (name in samples) {
    inputs[[name]]$y <- outcome$values[[name]]
  }
  inputs$outcome <- outcome[c("name", "positive")]
  inputs
}

read_other_table <- function(x, name) {
  if (name == "nonprob" && is_design(x)) {
    note("`nonprob` is a survey design. Its rows are used, and its weights and clusters are not.")
    x <- stats::model.frame(x)
  }
  read_table(x, name)
}

# Leaves out rows without an area, and rows with zero weight.
keep_usable_rows <- function(table, area, used) {
  table$keys <- as_frame(lapply(rlang::set_names(area), read_column, table = table), table$rows)
  keep <- rep(TRUE, table$rows)
  for (key in Filter(anyNA, table$keys)) {
    keep <- keep & !is.na(key)
  }
  if (!is.null(table$weight)) {
    # A missing weight is no fault in a row that other missing values will drop.
    checked <- keep
    for (column in Filter(
      function(column) has_column(table, column) && anyNA(table$weight),
      used
    )) {
      checked <- checked & !(is.na(table$weight) & is.na(read_column(table, column)))
    }
    weight <- table$weight[checked]
    check_values(
      weight, is.finite(weight) & weight >= 0, table$weight_name, table$name,
      "weights of zero or more", "Correct or remove those rows."
    )
  }
  if (!all(keep)) {
    note(
      "Dropped ", count_of(sum(!keep), "row"), " of `", table$name, "` with missing values in ",
      code(names(Filter(anyNA, table$keys))), "."
    )
  }
  zero <- which(keep & table$weight == 0)
  if (length(zero)) {
    note("Left out ", count_of(length(zero), "row"), " of `", table$name, "` with zero weight.")
  }
  keep[zero] <- FALSE
  table$kept <- if (all(keep)) seq_along(keep) else which(keep)
  table
}

# Adds each kept row's area number to the tables. `area_data` adds no areas of its own.
index_areas <- function(tables, area) {
  for (table in tables) {
    if (length(table$kept) == 0) stop_saefuse("empty", "`", table$name, "` has no usable rows.")
  }
  index <- index_keys(lapply(tables, function(table) take_rows(table$keys, table$kept)))
  for (name in names(tables)) {
    tables[[name]][c("area", "labels")] <- list(index$index[[name]], index$labels)
  }
  if (!is.null(tables$area_data)) {
    check_one_row_each(tables$area_data$area, index$labels, "area_data")
    wanted <- tables$area_data$area %in% unlist(index$index[names(tables) != "area_data"])
    if (!all(wanted)) {
      note(
        "`area_data` has areas that no other table has: ",
        listing(index$labels[tables$area_data$area[!wanted]]), "."
      )
      tables$area_data$kept <- tables$area_data$kept[wanted]
      return(suppressMessages(index_areas(tables, area)))
    }
  }
  if (!is.null(tables$population)) {
    check_areas_covered(tables, index$labels)
  }
  note_near_duplicates(index$labels)
  list(tables = tables, labels = index$labels, parts = index$parts)
}

areas_without_covariates <- function(by_area, labels) {
  gaps <- Filter(anyNA, by_area)
  lacking <- Reduce(`|`, lapply(gaps, is.na), FALSE)
  if (all(lacking)) {
    stop_saefuse(
      "values", "No area has a value for ", if (length(gaps) > 1) "all of ", code(names(gaps)), "."
    )
  }
  if (any(lacking)) {
    warn_saefuse(
      "areas", "Left out ", count_of(sum(lacking), "area"), " with a missing value of ",
      code(names(gaps)), ": ", listing(labels[lacking]), ".",
      remedy = "Give every area a value, or take the covariate out of the formula."
    )
  }
  lacking
}

# A sample's rows that have the outcome and every `needed` variable.
complete_rows <- function(table, frame, needed, response) {
  for (column in setdiff(needed, names(frame))) {
    stop_missing_column(table, column)
  }
  response <- as_frame(
    lapply(rlang::set_names(response %||% character()), kept_column, table = table),
    nrow(frame)
  )
  gaps <- Filter(anyNA, c(frame[needed], response))
  rows <- if (length(gaps)) which(!Reduce(`|`, lapply(gaps, is.na))) else seq_len(nrow(frame))
  if (length(rows) == 0) {
    stop_saefuse(
      "empty", "Every row of `", table$name, "` has a missing value in ", code(names(gaps)), "."
    )
  }
  if (length(gaps)) {
    note(
      "Dropped ", count_of(nrow(frame) - length(rows), "row"), " of `", table$name,
      "` with missing values in ", code(names(gaps)), "."
    )
    table[c("kept", "area")] <- list(table$kept[rows], table$area[rows])
  }
  list(
    frame = take_rows(frame, rows),
    response = take_rows(response, rows),
    area = table$area,
    weight = table$weight[table$kept],
    table = table,
    design = if (!is.null(table$weight)) design_summary(table$design, table$kept)
  )
}
