# What a call says about how its tables are to be read.

# `subset` is a quosure, `sizing` comes from size_rule() and `grouping` from new_grouping(). A model
# without `effects` takes no `time`, `neighbours` or terms such as `(1 | g)`.
new_layout <- function(
  formula, area, subset = rlang::quo(NULL), sizing = size_rule(), time = NULL, neighbours = NULL,
  bias = ~1, grouping = new_grouping(), people = NULL, id = NULL, effects = TRUE,
  correlation = NULL, progress = shows_progress()
) {
  parts <- if (effects) split_bars(formula) else list(fixed = formula, bars = list())
  time <- column_formulas(time, "time", c("+", ":"))
  if (length(time) > 1 || !all(lengths(lapply(time, all.vars)))) {
    stop_saefuse(
      "argument", "`time` must name one column.",
      remedy = "Join a year and a month as in `time = ~ I(100 * year + month)`."
    )
  }
  area <- key_formulas(area, "area")
  list(
    formula = check_formula(parts$fixed, "formula", sides = 2), bars = parts$bars,
    places = area[!names(area) %in% names(time)], time = time, neighbours = neighbours,
    bias = check_formula(bias, "bias", sides = 1), grouping = grouping,
    subset = subset_formula(subset), sizing = sizing, effects = effects,
    people = without_nulls(list(number_formula(people, "people"))), id = key_formulas(id, "id"),
    lags = read_lags(correlation, time), progress = progress
  )
}

read_lags <- function(correlation, time) {
  if (is.null(correlation)) {
    return(NULL)
  }
  valid <- is.numeric(correlation) && length(dim(correlation)) < 2 && length(correlation) > 0
  if (valid && !is.null(names(correlation)) && all(grepl("^[0-9]{1,4}$", names(correlation)))) {
    lag <- as.integer(names(correlation))
    correlation <- replace(numeric(max(lag, 1)), lag[lag > 0], correlation[lag > 0])
  } else if (valid && length(correlation) > 1 && correlation[1] %in% 1) {
    # acf() starts at lag 0.
    correlation <- correlation[-1]
  }
  if (!valid || !isTRUE(all(abs(correlation) < 1))) {
    stop_argument(
      "correlation", "numbers between -1 and 1, one for each lag from 1 on", correlation
    )
  }
  if (length(time) == 0) {
    stop_saefuse("argument", "`correlation` is between periods, so it needs `time`.")
  }
  as.double(correlation)
}

# The groups inside areas that have effects of their own: none, "cell" or "subarea", and the
# formulas of their `keys`. A population lists its cells, but only counts its sub-areas.
new_grouping <- function(kind = "none", keys = list()) {
  list(kind = kind, keys = keys)
}

# The argument as a formula, whether it was written as one or not. NULL if it was not given.
subset_formula <- function(quosure) {
  if (rlang::quo_is_null(quosure) || rlang::quo_is_missing(quosure)) {
    return(NULL)
  }
  rlang::new_formula(NULL, rlang::quo_get_expr(quosure), rlang::quo_get_env(quosure))
}
