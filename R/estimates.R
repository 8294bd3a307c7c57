#' The table of estimates
#'
#' Summarises a fit's draws for each area, or for groups of areas. Aggregates are
#' made draw by draw, weighting areas by their sizes, so they carry the full
#' covariance between areas.
#'
#' @section Percentiles and poverty measures:
#' `"quantile"`, `"below"` and `"gap"` need a continuous outcome in [sae_unit()].
#' The calibrated method builds each draw's population distribution from the
#' weighted residuals of the probability sample, so skewed outcomes come out right.
#' Each area has its own spread, estimated from both samples by a second
#' area-level model. The residuals' shape is redrawn by the Bayesian bootstrap, and
#' areas may depart from it as much as the sample suggests. A census or cell table
#' enters as up to 24 points in each area.
#'
#' The published methods assume normal errors. Their `"quantile"` is the paper's
#' section 3.3, the mean of the units' conditional quantiles, which lies closer to
#' the middle than the population's quantile does.
#'
#' @param fit A fit from saefuse.
#' @param statistic A string: `"mean"`, `"total"`, `"quantile"`, `"below"` (the share
#'   under `threshold`) or `"gap"` (the mean shortfall, as a share of `threshold`).
#'   A total is the mean times the population size, which is taken as known.
#' @param by `NULL` for the areas; `~1` for the whole population; a one-sided formula
#'   or strings naming columns that are constant within areas (`~region`), columns
#'   of a census or cell table (`~sex`), or the sub-area column of [sae_subarea()];
#'   or a data frame with the areas in its first column and their groups in its second.
#' @param level A number: the intervals' probability.
#' @param probs Numbers between 0 and 1, for `"quantile"`.
#' @param threshold A number, for `"below"` and `"gap"`.
#' @param interval A string: `"hdi"` for highest-density intervals, or `"equal"` for equal tails.
#' @param covariance A string: `"full"`, or `"independent"` for the formula of Ganesh
#'   et al. (2017), which ignores the covariance between areas and gives intervals that are too
#'   narrow.
#' @return A data frame: `area`, the probability sample's size `n`, the posterior
#'   mean `estimate`, its `sd` and `cv`, the interval `lower` and `upper`, the Monte
#'   Carlo error `mcse`, and the `direct` estimate with its `direct_se`. Quantiles add
#'   `prob`, and keys made of several columns add those columns.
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
  values <- statistic_values(fit, statistic, probs, threshold)
  independent <- check_choice(covariance, "covariance", c("full", "independent")) == "independent"
  domains <- find_domains(fit, by)
  if (domains$kind == "subareas") {
    if (statistic != "mean") {
      stop_argument("statistic", "\"mean\" for sub-areas", statistic)
    }
    return(subarea_estimates(fit, summary))
  }
  tables <- lapply(values, function(value) {
    summaries <- if (independent || !is.null(fit$normal)) {
      normal_summaries(fit, statistic, domains, summary, independent)
    } else {
      statistic_draws(fit, statistic, value, domains, summary)
    }
    direct <- domain_direct(fit, statistic, value, domains)
    table <- estimate_table(domains$labels, direct$n, summaries, direct)
    if (statistic == "quantile") {
      table$prob <- value
    }
    with_key_columns(table, domains$parts)
  })
  if (length(tables) == 1) tables[[1]] else do.call(rbind, tables)
}

summary_request <- function(level, interval) {
  list(
    level = check_probability(level, "level"),
    interval = check_choice(interval, "interval", c("hdi", "equal"))
  )
}

# The probabilities or threshold that the statistic takes, after checking that the fit has it.
statistic_values <- function(fit, statistic, probs, threshold) {
  check_choice(statistic, "statistic", c("mean", "total", "quantile", "below", "gap"))
  if (statistic != "quantile" && !is.null(probs)) {
    stop_saefuse("argument", "`probs` needs `statistic = \"quantile\"`.")
  }
  if (!statistic %in% c("below", "gap") && !is.null(threshold)) {
    stop_saefuse("argument", "`threshold` needs `statistic = \"below\"` or `\"gap\"`.")
  }
  if (statistic %in% c("mean", "total")) {
    return(0)
  }
  if (fit$model != "unit" || fit$family != "gaussian" || !is.null(fit$benchmark)) {
    stop_saefuse(
      "argument", "`statistic = \"", statistic,
      "\"` needs a continuous outcome from `sae_unit()`, before any `benchmark()`."
    )
  }
  if (statistic == "quantile") {
    return(check_probability(probs, "probs", several = TRUE))
  }
  check_number(threshold, "threshold", positive = statistic == "gap" || fit$transform == "log")
}

summary_columns <- function(values) {
  data.frame(
    estimate = values[, 1],
    sd = values[, 2],
    cv = ifelse(values[, 2] == 0, 0, values[, 2] / abs(values[, 1])),
    lower = values[, 3],
    upper = values[, 4],
    mcse = values[, 5]
  )
}

estimate_table <- function(labels, n, summaries, direct) {
  as_frame(
    c(
      list(area = labels, n = n), summary_columns(unname(summaries)),
      list(direct = direct$estimate, direct_se = sqrt(direct$variance))
    ),
    length(labels)
  )
}

# Weighted sums of the columns of `draws`. A column whose domain is missing is left out.
combine_draws <- function(draws, control, domain, weight, summary = NULL) {
  column <- which(!is.na(domain))
  engine(
    "aggregates",
    list(
      draws = draws,
      column = column,
      domain = domain[column],
      domains = as.double(max(domain[column])),
      weight = weight[column],
      summary = summary
    ),
    control
  )
}

summarise_draws <- function(draws, control, summary) {
  combine_draws(draws, control, seq_len(ncol(draws)), rep(1, ncol(draws)), summary)
}

mean_draws <- function(fit) {
  if (is.null(fit$normal)) {
    return(fit$draws)
  }
  check_draws_size(nrow(fit$areas), fit$control)
  back_transform(engine("normals", fit$normal, fit$control), fit$transform)
}

# The draws of a statistic for each domain, or their summaries if `summary` asks.
statistic_draws <- function(fit, statistic, value, domains, summary = NULL) {
  if (!statistic %in% c("mean", "total") || (domains$kind == "rows" && fit$transform == "log")) {
    draws <- indicator_draws(
      fit,
      if (statistic == "total") "mean" else statistic,
      value,
      domains,
      if (statistic != "total") summary
    )
  } else if (domains$kind == "rows") {
    draws <- domain_means(
      fit,
      fit$target,
      domains$rows,
      domains$size,
      if (statistic == "mean") summary
    )
  } else if (statistic == "total" && !is.null(fit$details$people) && is.null(fit$benchmark)) {
    return(combine_draws(
      fit$draws * fit$details$people,
      fit$control,
      domains$index,
      rep(1, nrow(fit$areas)),
      summary
    ))
  } else {
    return(combine_draws(
      mean_draws(fit),
      fit$control,
      domains$index,
      area_weights(fit, statistic, domains),
      summary
    ))
  }
  if (statistic == "total") {
    combine_draws(draws, fit$control, seq_along(domains$size), domains$size, summary)
  } else {
    draws
  }
}

# Each area's weight in its domain's mean or total.
area_weights <- function(fit, statistic, domains) {
  if (statistic != "total") {
    return(domains$weight)
  }
  unknown <- is.infinite(fit$areas$size) & !is.na(domains$index)
  if (any(unknown)) {
    stop_saefuse(
      "population", "Totals need population sizes, which are unknown for ",
      if (all(unknown)) "these areas" else listing(fit$areas$area[unknown]), ".",
      remedy = "Give `population`. Weights that sum to about the sample size say nothing about it."
    )
  }
  fit$areas$size
}
