# What a user asks for. A statistic has its `name`, a `value` that is its probability or its line,
# any relative `line` that multiplies that value, and for the user's own its function `fun`. `lines`
# that differ between units have a `formula`, and then its values in the `population` and `sample`.

line_statistics <- c("below", "gap", "severity")
statistic_names <- c("mean", "total", "median", "quantile", line_statistics, "gini", "qsr")

new_statistic <- function(name, value = 0, line = NULL, fun = NULL, title = name, lines = NULL) {
  if (!is.null(fun)) {
    check_statistic_function(fun)
  }
  list(name = name, value = as.double(value), line = line, fun = fun, title = title, lines = lines)
}

is_additive <- function(statistic) {
  statistic$name %in% c("mean", "total")
}

#' A poverty line relative to the whole population
#'
#' Use it as the `threshold` of [estimates()]. The line is found again in every draw, from that
#' draw's whole population, so intervals carry its uncertainty. With `time`, each period has its
#' own line. [predict()] keeps the line of the fit's own population.
#'
#' @param share A positive number: the line as a share of the median or mean.
#' @param of A string: `"median"` or `"mean"`.
#' @return An object of class `saefuse_line`.
#' @examples
#' fit <- sae_unit(bmi ~ age, county_survey, ~county, ~weight, population = county_population)
#' estimates(fit, "below", threshold = relative_line(0.8), by = ~region)
#' @export
relative_line <- function(share = 0.6, of = "median") {
  share <- check_number(share, "share", positive = TRUE)
  if (share > 10) {
    stop_argument("share", "a share such as 0.6, for 60%", share)
  }
  of <- check_choice(of, "of", c("median", "mean"))
  structure(list(share = share, of = of), class = "saefuse_line")
}

# Each statistic, once for each of its `probs` or thresholds. The outcome may be known to be
# `positive`, and then so must every line be.
read_statistics <- function(statistic = "mean", probs = NULL, threshold = NULL, positive = FALSE) {
  asked <- if (is.function(statistic)) list(statistic) else as.list(statistic)
  if (length(asked) == 0) {
    stop_argument("statistic", "at least one statistic", statistic)
  }
  names <- vapply(asked, function(one) {
    if (is.function(one)) "function" else check_choice(one, "statistic", statistic_names)
  }, "")
  check_statistic_arguments(names, probs, threshold)
  titles <- ifelse(names == "function" & nzchar(rlang::names2(asked)), rlang::names2(asked), names)
  kept <- names == "function" | !duplicated(names)
  expand <- function(one, name, title) {
    if (name == "function") {
      list(new_statistic(name, fun = one, title = title))
    } else if (name == "median") {
      list(new_statistic("quantile", 0.5, title = name))
    } else if (name == "quantile") {
      lapply(unname(check_probability(probs, "probs", several = TRUE)), new_statistic, name = name)
    } else if (name %in% line_statistics) {
      lines <- read_lines(threshold, name != "below" || positive)
      lapply(
        lines, function(line) new_statistic(name, line$value, line[["line"]], lines = line$lines)
      )
    } else {
      list(new_statistic(name))
    }
  }
  statistics <- Map(expand, asked[kept], names[kept], make.unique(titles[kept], " "))
  unlist(unname(statistics), recursive = FALSE)
}

check_statistic_arguments <- function(names, probs, threshold) {
  if (!"quantile" %in% names && !is.null(probs)) {
    stop_saefuse("argument", "`probs` needs `statistic = \"quantile\"`.")
  }
  if (!any(names %in% line_statistics) && !is.null(threshold)) {
    stop_saefuse(
      "argument", "`threshold` needs `statistic = \"below\"`, `\"gap\"` or `\"severity\"`.",
      remedy = if ("function" %in% names) "For a function, write the line inside it."
    )
  }
}

read_lines <- function(threshold, positive) {
  if (inherits(threshold, "saefuse_line")) {
    of <- if (threshold$of == "mean") new_statistic("mean") else new_statistic("quantile", 0.5)
    return(list(list(value = threshold$share, line = list(of = of))))
  }
  if (is.function(threshold)) {
    return(list(list(value = 1, line = list(of = new_statistic("function", fun = threshold)))))
  }
  if (rlang::is_formula(threshold, lhs = FALSE)) {
    return(list(list(value = 1, lines = list(formula = threshold, positive = positive))))
  }
  if (!is.numeric(threshold) || length(threshold) == 0) {
    stop_argument("threshold", "numbers, `~column`, a `relative_line()` or a function", threshold)
  }
  lapply(unique(threshold), function(z) list(value = check_number(z, "threshold", positive)))
}

# The line of each kept row of a `table`.
line_values <- function(lines, table) {
  values <- read_numbers(lines$formula, table, table$kept)
  check_values(
    values, is.finite(values) & (values > 0 | !lines$positive), formula_label(lines$formula),
    table$name, paste(if (lines$positive) "a positive" else "a", "line for every row")
  )
}

describe_line <- function(statistic) {
  of <- statistic$line$of
  if (!is.null(statistic[["lines"]])) {
    formula_label(statistic$lines$formula)
  } else if (is.null(of)) {
    big(signif(statistic$value, 6))
  } else if (of$name == "function") {
    "the given line"
  } else {
    paste0(100 * statistic$value, "% of the ", if (of$name == "mean") "mean" else "median")
  }
}

statistic_label <- function(statistic, outcome) {
  below <- paste(outcome, "below", describe_line(statistic))
  switch(
    statistic$name,
    mean = outcome,
    total = paste("Total of", outcome),
    quantile = paste(
      if (statistic$title == "median") "Median" else paste0(100 * statistic$value, "% quantile"),
      "of", outcome
    ),
    below = paste("Share with", below),
    gap = paste("Poverty gap:", below),
    severity = paste("Poverty severity:", below),
    gini = paste("Gini coefficient of", outcome),
    qsr = paste("Quintile share ratio of", outcome),
    paste(sub("^function", "Function", statistic$title), "of", outcome)
  )
}

# Gaps are shares of their line, so only a head count can take a negative one. A line of exactly
# zero comes from a heap of zeros, which it would count as not poor.
check_line_values <- function(values, names) {
  if (anyNA(values) || any(values == 0) || (any(names != "below") && any(values < 0))) {
    stop_saefuse(
      "values", "The relative `threshold` does not always come out as a positive number.",
      remedy = "Give it as a number."
    )
  }
}

# Poverty and inequality have no units, so nothing would show that they are those of a logarithm.
warn_rescaled_outcome <- function(outcome, statistics) {
  while (rlang::is_call(outcome, c("I", "("))) {
    outcome <- outcome[[2]]
  }
  ratios <- c("gap", "severity", "gini", "qsr")
  asked <- Filter(function(one) one$name %in% ratios || !is.null(one$line), statistics)
  rescaled <- rlang::is_call(outcome, c("log", "log2", "log10", "log1p", "sqrt", "asinh"))
  if (length(asked) && rescaled) {
    warn_saefuse(
      "scale", listing(unlist(pluck_each(asked, "name"))), " is that of ", code(deparse1(outcome)),
      ", which is not the poverty or inequality of ", code(deparse1(outcome[[2]])), ".",
      remedy = "Put the outcome itself in the formula. A model then takes `transform = \"log\"`."
    )
  }
}

is_expression <- function(statistic) {
  !is.null(statistic[["expression"]])
}
