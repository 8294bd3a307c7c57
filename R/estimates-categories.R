# The statistics of an outcome with several categories. Each has a `category`, or else an
# `expression` of the categories' shares.

# The statistics that are asked for, before they are repeated for each category.
category_statistics <- function(fit, statistic, probs, threshold) {
  asked <- as.list(c(statistic))
  written <- vapply(asked, rlang::is_formula, NA)
  plain <- if (!all(written) || length(asked) == 0) {
    read_statistics(asked[!written], probs, threshold)
  } else {
    check_statistic_arguments("mean", probs, threshold)
  }
  for (other in Filter(Negate(is_additive), plain)) {
    stop_saefuse(
      "argument", "Categories have no statistic ", listing(other$name), ".",
      remedy = "Ask for \"mean\", \"total\", or a formula of their shares, such as `~ a / (a + b)`."
    )
  }
  expressions <- Map(read_expression, asked[written], rlang::names2(asked)[written], list(fit))
  unname(c(plain, expressions))
}

# The `statistics`, with each mean and total once for each of the categories that are chosen.
for_categories <- function(fit, statistics, category = NULL) {
  levels <- fit$request$outcome$levels
  expressions <- vapply(statistics, is_expression, NA)
  if (!is.null(category) && (length(levels) == 0 || all(expressions))) {
    stop_saefuse(
      "argument", "`category` is for the means and totals of a multinomial or ordinal fit."
    )
  }
  if (length(levels) == 0) {
    return(statistics)
  }
  chosen <- if (is.null(category)) seq_along(levels) else chosen_levels(fit, category, "category")
  repeated <- lapply(statistics[!expressions], function(statistic) {
    lapply(unique(chosen), function(k) c(statistic, list(category = k, level = levels[k])))
  })
  c(unlist(repeated, recursive = FALSE), statistics[expressions])
}

# Whether a statistic of chosen_statistic() is still to be repeated for several categories.
is_every_category <- function(fit, statistic) {
  has_categories(fit) && !is_expression(statistic) && is.null(statistic[["category"]])
}

# The place of each of some `values` among the outcome's levels. `name` is their argument's.
chosen_levels <- function(fit, values, name) {
  levels <- fit$request$outcome$levels
  if (!is.atomic(values)) {
    stop_argument(name, paste("among the categories", listing(levels, most = 12)), values)
  }
  keys <- as_frame(list(category = new_key(seq_along(levels), levels)), length(levels))
  text <- shown_keys(as_key(values))
  coded <- match(text, fit$request$outcome[["codes"]])
  text <- ifelse(text %in% levels | is.na(coded), text, levels[coded])
  suppressMessages(chosen_keys(text, keys, name, "categories"))
}
