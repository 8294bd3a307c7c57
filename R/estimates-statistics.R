# The statistics that are asked of a fit, and their names in results.

# Only a Gaussian regression on units gives each area's distribution.
fit_statistics <- function(fit, statistic = "mean", probs = NULL, threshold = NULL) {
  if (has_categories(fit)) {
    return(category_statistics(fit, statistic, probs, threshold))
  }
  if (any(vapply(c(statistic), rlang::is_formula, NA))) {
    stop_saefuse(
      "argument", "A formula for `statistic` needs a multinomial or ordinal fit.",
      remedy = "For groups of areas, name the argument, as in `by = ~region`."
    )
  }
  positive <- identical(fit$blueprint$box_cox[c("power", "shift")], list(power = 0, shift = 0))
  statistics <- read_statistics(statistic, probs, threshold, positive)
  continuous <- inherits(fit$posterior, "saefuse_regression") && fit$request$family == "gaussian"
  for (other in if (!is.null(fit) && !continuous) Filter(Negate(is_additive), statistics)) {
    stop_saefuse(
      "argument", "The statistic ", listing(other$name), " needs a continuous outcome from ",
      "`sae_unit()` or `sae_cells()`, with `family = gaussian()`."
    )
  }
  statistics
}

one_statistic <- function(fit, statistic = "mean", probs = NULL, threshold = NULL) {
  statistics <- fit_statistics(fit, statistic, probs, threshold)
  if (length(statistics) > 1) {
    stop_saefuse(
      "argument", "This takes one `statistic`, with one of `probs` or one `threshold`.",
      remedy = "Call it once for each."
    )
  }
  statistics[[1]]
}

# The columns that tell one of several `statistics` from the others.
statistic_columns <- function(statistic, statistics, domains) {
  titles <- unique(vapply(statistics, `[[`, "", "title"))
  lined <- Filter(function(one) one$name %in% line_statistics, statistics)
  shows_line <- length(unique(lapply(lined, `[[`, "value"))) > 1 ||
    (length(lined) && !is.null(lined[[1]]$line))
  columns <- list(
    statistic = if (length(titles) > 1) statistic$title,
    category = if (length(unlist(pluck_each(statistics, "level")))) {
      statistic[["level"]] %||% NA_character_
    },
    prob = if ("quantile" %in% titles) {
      if (statistic$name == "quantile") statistic$value else NA_real_
    },
    threshold = if (shows_line) {
      if (statistic$name %in% line_statistics) domain_lines(statistic, domains) else NA_real_
    }
  )
  without_nulls(columns)
}

indicator_label <- function(fit, statistic) {
  outcome <- fit$request$outcome
  if (is_expression(statistic)) {
    return(statistic$title)
  }
  if (!has_categories(fit)) {
    return(statistic_label(statistic, outcome$name))
  }
  name <- if (is.null(statistic[["category"]])) {
    sub("^cbind[(].*", "each category", outcome$name)
  } else {
    category_label(outcome, statistic$category)
  }
  paste(if (statistic$name == "total") "Total of" else "Share of", name)
}

with_indicator_label <- function(table, fit, statistic) {
  named <- !is_additive(statistic) || is_expression(statistic)
  table$statistic <- if (named) indicator_label(fit, statistic)
  table$category <- statistic[["level"]]
  table
}

# The statistic is not defined in the `domains` that are `undefined`.
describe_undefined <- function(statistic, domains, undefined) {
  labels <- domains$labels[undefined]
  if (!is.null(domains[["standard"]])) {
    return(paste0("Some group of `standard` has nobody in ", listing(labels), "."))
  }
  paste0(
    "The statistic ", listing(statistic$title), " is not defined in every draw for ",
    listing(labels), ": ",
    switch(
      statistic$name,
      qsr = "the bottom fifth's total can be zero or less.",
      gini = "the mean can be zero or less.",
      "it is missing or infinite."
    )
  )
}

warn_undefined <- function(statistic, domains, undefined) {
  if (any(undefined)) {
    warn_saefuse(
      "undefined", describe_undefined(statistic, domains, undefined),
      " Those estimates are missing."
    )
  }
}

stop_if_undefined <- function(statistic, domains, draws) {
  undefined <- !is.finite(colSums(draws))
  if (any(undefined)) {
    stop_saefuse(
      "values", describe_undefined(statistic, domains, undefined),
      remedy = "Use larger groups in `by`, or see the other areas in `estimates()`."
    )
  }
}
