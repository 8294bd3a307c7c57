# Gives every table the same covariates, of the same type.

# Replaces names that are not columns, such as a spline's knots, by their values,
# so that a fit need not keep the formula's environment.
inline_constants <- function(formula, tables) {
  rows <- vapply(tables, `[[`, 1, "rows")
  for (name in all.vars(formula[[length(formula)]])) {
    value <- get0(name, environment(formula) %||% baseenv())
    is_column <- any(vapply(tables, has_column, NA, column = name))
    is_term <- name %in% vapply(formula_variables(formula), deparse1, "", backtick = FALSE)
    if (
      !is_column && !is_term && is.atomic(value) && length(value) > 0 && !length(value) %in% rows
    ) {
      formula[[length(formula)]] <- do.call(
        substitute,
        list(formula[[length(formula)]], rlang::set_names(list(value), name))
      )
    }
  }
  formula
}

formula_variables <- function(formula) {
  as.list(attr(evaluating(stats::terms(formula), "data"), "variables"))[-1]
}

# The columns that some formulas wrap in `factor()` or use only in comparisons.
declared_categories <- function(formulas) {
  wrapped <- function(term) {
    is.call(term) && any(all.names(term) %in% c("factor", "as.factor", "ordered", "==", "%in%"))
  }
  unlist(lapply(Filter(wrapped, unlist(lapply(formulas, formula_variables))), all.vars))
}

# One covariate from the tables that have it: numbers in all, or one factor in all.
common_type <- function(columns, column, categorical) {
  text <- vapply(columns, is.factor, NA)
  if (!any(text)) {
    for (table in names(Filter(function(x) !is.finite(sum(x, na.rm = TRUE)), columns))) {
      check_values(
        columns[[table]], !is.infinite(columns[[table]]), column, table, "finite numbers"
      )
    }
    return(if (all(vapply(columns, is.logical, NA))) columns else lapply(columns, as.double))
  }
  for (table in names(columns)[text & !categorical]) {
    if (is_misread_number(columns[[table]])) stop_text(columns[[table]], column, table)
  }
  factors <- common_factors(columns, column)
  for (table in names(columns)[!text]) {
    strangers <- setdiff(
      as.character(factors[[table]]),
      c(NA, unlist(lapply(factors[text], as.character)))
    )
    codes <- all(is_number_like(levels(columns[[which(text)[1]]])))
    if (length(strangers) && (!codes || any(grepl(".", strangers, fixed = TRUE)))) {
      stop_saefuse(
        "column", column_label(column, table), " holds numbers (", listing(strangers, quote = ""),
        "), but in `", names(columns)[text][1], "` it holds categories.",
        remedy = "Code it alike in every table. For shares, use a 0/1 column in the samples."
      )
    }
  }
  factors
}

# Each area's value of a column, or NULL if it varies inside an area in any table.
area_value <- function(columns, areas, count) {
  value <- columns[[1]][rep(NA_integer_, count)]
  for (table in names(columns)) {
    x <- unclass(columns[[table]])
    area <- areas[[table]]
    early <- seq_len(min(length(x), 500))
    if (any(x[early] != x[match(area[early], area[early])], na.rm = TRUE)) {
      return(NULL)
    }
    known <- which(!is.na(x))
    first <- known[first_rows(area[known], count)]
    if (any(x != x[first][area], na.rm = TRUE)) {
      return(NULL)
    }
    value[is.na(value)] <- columns[[table]][first][is.na(value)]
  }
  value
}

# Reads `variables` from each table's rows. One that is constant within areas is
# joined by area to the tables that lack it. Gives each table's frame and the areas' own.
read_variables <- function(tables, variables, categories, count) {
  areas <- lapply(tables, `[[`, "area")
  frames <- lapply(tables, function(table) list())
  by_area <- list()
  for (variable in variables) {
    holders <- Filter(function(table) has_column(table, variable), tables)
    if (length(holders) == 0) {
      stop_missing_column(tables[[1]], variable)
    }
    columns <- common_type(
      lapply(holders, kept_column, variable),
      variable,
      variable %in% categories
    )
    by_area[[variable]] <- area_value(columns, areas, count)
    for (table in names(tables)) {
      frames[[table]][[variable]] <- columns[[table]] %||% by_area[[variable]][areas[[table]]]
    }
  }
  list(frames = Map(as_frame, frames, lengths(areas)), by_area = as_frame(by_area, count))
}

kept_column <- function(table, column) {
  x <- read_column(table, column)
  if (length(table$kept) == table$rows) {
    x
  } else {
    structure(x[table$kept], from_text = attr(x, "from_text"))
  }
}

# Every column that is constant within areas, such as a region, for `estimates(by = )`.
area_attributes <- function(tables, keys, skip) {
  areas <- lapply(tables, `[[`, "area")
  attributes <- as.list(keys$parts)
  simple <- lapply(tables, function(table) table$columns[vapply(table$columns, is_simple, NA)])
  for (column in setdiff(unlist(lapply(simple, names)), c(skip, names(attributes), NA))) {
    columns <- list()
    for (table in names(tables)[vapply(simple, function(s) column %in% names(s), NA)]) {
      x <- simple[[table]][[column]]
      x <- plain_column(
        if (length(tables[[table]]$kept) == length(x)) x else x[tables[[table]]$kept]
      )
      columns[[table]] <- if (is.factor(x)) as.character(x) else x
    }
    attributes[[column]] <- area_value(columns, areas, length(keys$labels))
  }
  as_frame(attributes, length(keys$labels))
}
