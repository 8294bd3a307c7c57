#' The table of estimates
#'
#' Summarises a fit's draws for each area, or for groups of areas. Aggregates are
#' made draw by draw, weighting areas by their sizes, so they carry the full
#' covariance between areas.
#'
#' @section Finite populations:
#' The default methods estimate each area's own population. Its sampled units are known, and
#' only the others are predicted, so a fully enumerated area gets its exact value. The published
#' methods draw a whole new population, as their papers do.
#'
#' Without `population`, an area's size is the sum of its weights, with the rows that missing
#' values drop. A total then carries the design variance of its domain's size, and its direct
#' estimate is that of `survey::svytotal()`. One unit or one cluster has no `direct_se`.
#'
#' @section Percentiles, poverty and inequality:
#' Statistics other than the mean and the total need a continuous outcome in [sae_unit()]. Those
#' asked for in one call come from one simulation of the census. [saefuse_poverty] defines them.
#'
#' @param fit A fit from saefuse.
#' @param statistic Strings: `"mean"`, `"total"`, `"quantile"`, `"below"` (the share under
#'   `threshold`), `"gap"`, `"severity"`, `"gini"` or `"qsr"`. Or a function of the outcomes and
#'   their weights, `function(y, weight)`, that gives one number. Or a list of both, whose names
#'   label the functions. A total is the mean times the population size.
#' @param by `NULL` for the areas; `~1` for the whole population; a one-sided formula
#'   or strings naming columns that are constant within areas (`~region`), columns
#'   of a census or cell table (`~sex`), expressions of those, or the sub-area column of
#'   [sae_subarea()]; or a data frame with the areas in its first column and their groups in its
#'   second. Groups by a column that the formula lacks can differ only through their covariates.
#' @param level A number: the intervals' probability.
#' @param probs Numbers between 0 and 1, for `"quantile"`.
#' @param threshold The line for `"below"`, `"gap"` and `"severity"`: numbers, a [relative_line()],
#'   or a function of the whole population's `y` and `weight`.
#' @param interval A string: `"hdi"` for highest-density intervals, or `"equal"` for equal tails.
#' @param covariance A string: `"full"`, or `"independent"` for the formula of Ganesh
#'   et al. (2017), which ignores the covariance between areas and gives intervals that are too
#'   narrow.
#' @return A data frame: `area`, the size `n` of the sample behind `direct`, the posterior
#'   mean `estimate`, its `sd` and `cv`, the interval `lower` and `upper`, the Monte
#'   Carlo error `mcse`, and the `direct` estimate with its `direct_se`. Quantiles add
#'   `prob`, several statistics add `statistic`, several or relative lines add `threshold`, and keys
#'   made of several columns add those columns.
#' @seealso [reliability()], [area_contrasts()], [benchmark()]
#' @examples
#' fit <- sae_unit(bmi ~ age + sex, county_survey, ~county, ~weight, nonprob = county_panel)
#' head(estimates(fit))
#' estimates(fit, "total", by = ~region)
#' estimates(fit, "quantile", probs = c(0.5, 0.85), by = ~1)
#' @export
estimates <- function(
  fit, statistic = "mean", by = NULL, level = 0.95, probs = NULL, threshold = NULL,
  interval = "hdi", covariance = "full"
) {
  fit <- check_fit(fit)
  summary <- summary_request(level, interval)
  statistics <- read_statistics(fit, statistic, probs, threshold)
  independent <- check_choice(covariance, "covariance", c("full", "independent")) == "independent"
  domains <- find_domains(fit, by)
  statistics <- with_lines(fit, statistics)
  summarise <- function(statistic) {
    closed <- !is.null(fit$normal) && is.null(total_error(fit, domains, statistic))
    if (independent || closed) {
      normal_summaries(fit, domains, statistic, summary, independent)
    } else {
      statistic_draws(fit, domains, statistic, summary)
    }
  }
  together <- !independent & vapply(statistics, is_simulated, NA, fit = fit)
  summaries <- vector("list", length(statistics))
  summaries[!together] <- lapply(statistics[!together], summarise)
  summaries[together] <- census_values(fit, domains, statistics[together], summary)
  check_indicators(fit, statistics)
  one_table <- function(statistic, summaries) {
    warn_undefined(statistic, domains$labels[is.na(summaries$estimate)])
    table <- estimate_table(
      domains$labels, lapply(summaries, nan_to_na), domain_direct(fit, domains, statistic)
    )
    table <- with_columns(table, statistic_columns(statistic, statistics, domains))
    table <- with_columns(table, domains[["columns"]] %||% key_columns(domains$parts))
    with_period_column(table, fit, domains$parts)
  }
  tables <- Map(one_table, statistics, summaries)
  if (length(tables) == 1) tables[[1]] else do.call(rbind, tables)
}

summary_request <- function(level, interval) {
  list(
    level = check_probability(level, "level"),
    interval = check_choice(interval, "interval", c("hdi", "equal"))
  )
}

# The engine's summaries, with the coefficient of variation.
summary_columns <- function(values) {
  cv <- ifelse(values$sd == 0, 0, values$sd / abs(values$estimate))
  as_frame(
    c(values[c("estimate", "sd")], list(cv = cv), values[c("lower", "upper", "mcse")]), length(cv)
  )
}

estimate_columns <- c(
  "area", "n", "estimate", "sd", "cv", "lower", "upper", "mcse", "direct", "direct_se"
)

estimate_table <- function(labels, summaries, direct) {
  columns <- c(
    list(area = labels, n = direct$n), summary_columns(summaries),
    list(direct = direct$estimate, direct_se = sqrt(direct$variance))
  )
  as_frame(columns, length(labels))
}

# The columns that crossed keys are made of.
key_columns <- function(keys) {
  if (length(keys) > 1) lapply(keys, shown_keys)
}

# The estimates with a different `area` in each row, which includes any period.
labelled_estimates <- function(fit, options) {
  table <- do.call(estimates, c(list(fit), options))
  if (!is.null(fit_periods(fit))) {
    table$area <- suppressMessages(suppressWarnings(find_domains(fit, options[["by"]])))$labels
  }
  table
}
