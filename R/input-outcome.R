# Turns the outcome of each sample into numbers that suit the family.

# `frames` holds each sample's complete rows. Gives the outcomes and the level counted as 1.
read_outcome <- function(expression, frames, family, environment) {
  name <- deparse1(expression, backtick = FALSE)
  values <- lapply(rlang::set_names(names(frames)), function(table) {
    y <- evaluating(eval(expression, frames[[table]], environment), table)
    if (!is_simple(y) || length(y) != nrow(frames[[table]])) {
      stop_saefuse(
        "outcome", "The outcome ", code(name), " must give one value for each row of `", table, "`."
      )
    }
    if (is.name(expression)) y else plain_column(y)
  })
  positive <- NULL
  if (any(vapply(values, is.factor, NA))) {
    binary <- binary_levels(values, name, family)
    values <- binary$values
    positive <- binary$positive
  } else if (is.logical(values[[1]])) {
    positive <- "TRUE"
  }
  values <- Map(check_outcome, lapply(values, as.double), name, names(values), family)
  list(name = name, values = values, positive = positive %||% if (family == "binomial") "1")
}

evaluating <- function(expression, table) {
  tryCatch(expression, error = function(error) {
    stop_saefuse(
      "formula", "The formula cannot be evaluated in `", table, "`: ", conditionMessage(error)
    )
  })
}

binary_levels <- function(values, name, family) {
  for (table in names(values)) {
    y <- values[[table]]
    if (is.factor(y) && nlevels(y) > 2 && is_misread_number(y)) stop_text(y, name, table)
  }
  declared <- levels(values[[1]])
  values <- common_factors(values, name)
  found <- levels(values[[1]])
  levels <- if (length(declared) == 2 && all(found %in% declared)) declared else found
  if (length(declared) < 2) {
    levels <- sort(levels)
  }
  if (length(levels) != 2 || !family %in% c("binomial", "gaussian")) {
    stop_saefuse(
      "outcome", "The outcome ", code(name), " must be numeric or have two levels, but has ",
      listing(levels), ".",
      remedy = paste0(
        "Say which level counts as 1, as in `I(", name, " == ", listing(levels[length(levels)]),
        ") ~ `."
      )
    )
  }
  if (family == "gaussian" && all(is_number_like(levels)) && !identical(levels, c("0", "1"))) {
    stop_text(values[[1]], name, "data")
  }
  list(values = lapply(values, function(y) y == levels[2]), positive = levels[2])
}

check_outcome <- function(y, name, table, family) {
  check_values(y, is.finite(y), name, table, "finite numbers")
  switch(
    family,
    gaussian = y,
    binomial = check_values(
      y, y == 0 | y == 1, name, table, "0 and 1",
      remedy = if (all(y %in% 1:2)) {
        paste0(
          "Recode it by saying which value counts as 1: `I(", name, " == 1) ~ ` or `I(", name,
          " == 2) ~ `."
        )
      }
    ),
    gamma = check_values(y, y > 0, name, table, "positive numbers"),
    check_values(y, y >= 0 & y == round(y), name, table, "counts")
  )
}

# The centre and unit that bring an outcome to mean 0 and standard deviation 1.
outcome_scale <- function(y, weight, name, spread = y) {
  centre <- sum(weight * y) / sum(weight)
  unit <- sqrt(mean((spread - mean(spread))^2))
  if (!is.finite(unit) || unit <= 1e-14 * abs(centre)) {
    stop_saefuse(
      "outcome", "The outcome ", code(name),
      if (is.finite(unit)) " does not vary in `data`." else " is too large to work with.",
      remedy = "A binary outcome that is all 0 or all 1 needs `family = binomial()`."
    )
  }
  list(centre = centre, unit = unit)
}
