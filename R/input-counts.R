# Reads a table of counts and their exposure for sae_area().

# The `formula` without its offsets, and a formula for the `exposure` that they stand for.
split_exposure <- function(formula) {
  offsets <- list()
  strip <- function(side) {
    if (rlang::is_call(side, "offset", n = 1)) {
      offsets <<- c(offsets, side[[2]])
      return(NULL)
    }
    if (rlang::is_call(side, c("+", "-", "("))) as.call(lapply(side, strip)) else side
  }
  formula[[3]] <- strip(formula[[3]]) %||% 1
  factors <- lapply(offsets, function(offset) {
    if (rlang::is_call(offset, "log", n = 1)) offset[[2]] else call("exp", offset)
  })
  product <- Reduce(function(a, b) call("*", a, b), factors)
  exposure <- if (length(factors)) rlang::new_formula(NULL, product, environment(formula))
  list(formula = formula, exposure = exposure)
}

# The `inputs`, each area's `count` and `exposure`, and the `population`, whose sizes are exposures.
read_area_counts <- function(layout, data, population) {
  parts <- split_exposure(layout$formula)
  label <- if (!is.null(parts$exposure)) formula_label(parts$exposure) else "exposure"
  layout[c("formula", "sizing")] <- list(
    parts$formula, size_rule(parts$exposure, data, label, TRUE)
  )
  inputs <- suppressWarnings(
    read_area_inputs(layout, data, population), classes = "saefuse_warning_size"
  )
  table <- inputs$data$table
  outcome <- freeze_outcome(layout$formula, table)
  name <- deparse1(outcome$written, backtick = FALSE)
  count <- for_all_areas(inputs, variable_numbers(outcome, table, table$kept))
  check_values(
    count, is.na(count) | (is.finite(count) & count >= 0 & count == round(count)), name, "data",
    "counts", "For rates or weighted estimates, leave `family` out and give their `variance`."
  )
  population <- exposed_population(inputs, parts$exposure)
  in_data <- !is.null(parts$exposure) && any(has_column(table, all.vars(parts$exposure)))
  exposure <- if (in_data) area_numbers(inputs, parts$exposure) else population$sizes
  count <- counts_with_exposure(count, exposure, c(name, label), inputs)
  warn_unlogged_offset(count, exposure, parts$exposure)
  differs <- which(abs(population$sizes / exposure - 1) > rounding_share & !is.na(count))
  if (length(differs)) {
    warn_saefuse(
      "values", code(label), " differs between `data` and `population` in ",
      listing(key_labels(inputs$keys)[differs]), ". Rates are fitted to the first, and groups and ",
      "totals use the second.", remedy = "Keep it in one of the tables."
    )
  }
  inputs$outcome <- list(name = name, positive = NULL)
  own <- training_estimate(list(y = count / exposure, exposure = exposure), inputs)
  count <- round(own$y * own$exposure)
  list(inputs = inputs, count = count, exposure = own$exposure, population = population)
}

exposed_population <- function(inputs, exposure) {
  if (!is.null(exposure)) {
    return(area_population(inputs, NA))
  }
  note(
    "Without an offset, the estimates are each area's expected count. For rates, add one such as ",
    "`offset(log(population))`."
  )
  population <- inputs$population %||% implied_population(inputs, rep(1, inputs$count), "none")
  population$sizes <- ifelse(is.na(population$kind), NA, 1)
  population
}

# The counts, which are missing where an area's exposure is missing or zero.
counts_with_exposure <- function(count, exposure, names, inputs) {
  valid <- is.na(count) | is.na(exposure) | (is.finite(exposure) & exposure > 0) |
    (exposure == 0 & count == 0)
  check_values(
    exposure, valid, names[2], "data", "a positive exposure for each count",
    "An offset is a logarithm, as in `offset(log(expected))`."
  )
  count[is.na(exposure) | exposure == 0] <- NA
  if (all(is.na(count))) {
    stop_saefuse("empty", column_label(names[1], "data"), " has no count with an exposure.")
  }
  missing <- sum(is.na(count + exposure)[inputs$data$area] & !exposure[inputs$data$area] %in% 0)
  if (missing) {
    note("Predicting ", count_of(missing, "area"), " with a missing value of ", code(names), ".")
  }
  count
}

# `offset(expected)` for `offset(log(expected))` gives an exposure of exp(expected).
warn_unlogged_offset <- function(count, exposure, formula) {
  known <- which(!is.na(count))
  if (!rlang::is_call(formula[[2]], "exp") || any(exposure[known] <= 1)) {
    return(invisible())
  }
  fit_of <- function(own) {
    sum(stats::dpois(count[known], own * sum(count[known]) / sum(own), log = TRUE))
  }
  if (fit_of(log(exposure[known])) > fit_of(exposure[known]) + 10) {
    written <- deparse1(formula[[2]][[2]])
    warn_saefuse(
      "formula", "The counts follow ", code(written), " itself, but an offset is the logarithm of ",
      "the exposure.", remedy = paste0("Write `offset(log(", written, "))`.")
    )
  }
}
