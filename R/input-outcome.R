# Turns the outcome of each sample into numbers that suit the family.

# `values` holds the outcome in each sample's complete rows. Gives its `name`, the level counted
# as 1, and each sample's `y`, with `trials` for counts.
read_outcome <- function(variable, values, family) {
  name <- deparse1(variable$written, backtick = FALSE)
  if (family %in% category_families) {
    return(read_categories(variable$written, values, family))
  }
  if (NCOL(values[[1]]) > 1) {
    return(read_counts(variable$written, values, family))
  }
  positive <- if (family == "binomial") "1"
  if (is_text(values[[1]])) {
    levels <- binary_levels(values, name, family)
    positive <- levels[2]
    values <- lapply(values, function(y) as_clean_factor(y) == positive)
  } else if (is.logical(values[[1]])) {
    positive <- "TRUE"
  } else if (family == "binomial" && 1 %in% value_labels(values[[1]])) {
    positive <- names(value_labels(values[[1]]))[value_labels(values[[1]]) %in% 1][1]
  }
  one <- function(y, table) list(y = check_outcome(as_numbers(y, name, table), name, table, family))
  list(name = name, positive = positive, samples = Map(one, values, names(values)))
}

# `cbind(yes, no)`: each row is a share `y` of `trials` units.
read_counts <- function(expression, values, family) {
  label <- deparse1(expression)
  if (ncol(values[[1]]) != 2 || !family %in% c("binomial", "any")) {
    stop_saefuse(
      "outcome", "The outcome ", code(label), " has ", ncol(values[[1]]), " columns.",
      remedy = paste(
        "Give one outcome, or counts as `cbind(yes, no)` with `family = binomial()`.",
        if (ncol(values[[1]]) > 2) categories_remedy
      )
    )
  }
  sides <- if (rlang::is_call(expression, "cbind", n = 2)) as.list(expression)[-1]
  sides <- vapply(sides %||% list(expression, expression), deparse1, "", backtick = FALSE)
  one <- function(counts, table) {
    side <- function(k) {
      check_outcome(as_numbers(counts[, k], sides[[k]], table), sides[[k]], table, "poisson")
    }
    trials <- side(1) + side(2)
    list(y = side(1) / trials, trials = trials)
  }
  samples <- Map(one, values, names(values))
  is_total <- grepl("^(n|size|total|trials)$", sides[[2]], ignore.case = TRUE)
  if (is_total && all(samples[[1]]$y <= 0.5)) {
    warn_saefuse(
      "outcome", code(label), " takes ", code(sides[[2]]), " as the number of negatives.",
      remedy = paste0(
        "If it counts all units, write `cbind(", sides[[1]], ", ", sides[[2]], " - ", sides[[1]],
        ")`."
      )
    )
  }
  list(name = sides[[1]], positive = NULL, samples = samples)
}

categories_remedy <- paste(
  "For the shares of several categories, give a model `family = \"multinomial\"` or",
  "`family = \"ordinal\"`."
)

# The two levels of a text outcome. The second counts as 1.
binary_levels <- function(values, name, family) {
  factors <- lapply(values, as_clean_factor)
  for (table in names(values)) {
    y <- values[[table]]
    if (nlevels(factors[[table]]) > 2 && is_misread_number(y)) stop_text(y, name, table)
  }
  declared <- levels(factors[[1]])
  found <- unique(unlist(lapply(factors, function(y) levels(droplevels(y)))))
  levels <- if (length(declared) == 2 && all(found %in% declared)) declared else found
  if (length(declared) < 2) {
    levels <- sort(levels)
  }
  if (length(levels) != 2 || !family %in% c("binomial", "gaussian", "any")) {
    stop_saefuse(
      "outcome", "The outcome ", code(name), " must be numeric or have two levels, but has ",
      listing(levels), ".",
      remedy = paste0(
        if (length(levels) > 2) paste(categories_remedy, "For one share, say") else "Say",
        " which level counts as 1, as in `I(", name, " == ", listing(levels[length(levels)]),
        ") ~ `."
      )
    )
  }
  if (family != "binomial" && all(is_number_like(levels)) && !identical(levels, c("0", "1"))) {
    stop_text(values[[1]], name, "data")
  }
  levels
}

check_outcome <- function(y, name, table, family) {
  check_values(y, is.finite(y), name, table, "finite numbers")
  switch(
    family,
    any = ,
    gaussian = y,
    binomial = check_values(y, y == 0 | y == 1, name, table, "0 and 1", binary_remedy(y, name)),
    gamma = check_values(y, y > 0, name, table, "positive numbers"),
    check_values(y, y >= 0 & y == round(y), name, table, "counts")
  )
}

binary_remedy <- function(y, name) {
  if (all(y %in% 1:2)) {
    paste0(
      "Recode it by saying which value counts as 1: `I(", name, " == 1) ~ ` or `I(", name,
      " == 2) ~ `."
    )
  } else if (all(y == round(y)) && length(unique(y)) %in% 3:most_categories) {
    paste(categories_remedy, "Give counts as `cbind(yes, no) ~ `, and missing values as `NA`.")
  } else {
    "Give counts or shares as `cbind(yes, no) ~ `, and replace codes for missing values by `NA`."
  }
}

# The centre and unit that bring an outcome to mean 0 and standard deviation 1.
outcome_scale <- function(y, weight, name) {
  centre <- sum(weight * y) / sum(weight)
  unit <- sqrt(mean((y - mean(y))^2))
  if (!is.finite(unit + centre) || unit <= 1e-14 * abs(centre)) {
    stop_saefuse(
      "outcome", "The outcome ", code(name),
      if (is.finite(unit)) " does not vary in `data`." else " is too large to work with.",
      remedy = "A binary outcome that is all 0 or all 1 needs `family = binomial()`."
    )
  }
  list(centre = centre, unit = unit)
}
