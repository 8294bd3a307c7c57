#' Make areas add up to published figures
#'
#' Adjusts every draw so that the areas' size-weighted mean, or their total, meets
#' a national or regional figure. Each area moves in proportion to its covariance
#' with that aggregate, so uncertain areas move most. Proportions move on the logit
#' scale and positive outcomes on the log scale, which keeps them in range.
#'
#' With a standard error, the figure counts as independent evidence: the aggregate
#' moves towards it by the share of the variance that is the model's own. A figure
#' from the same survey is not independent, so meet it exactly, and remember that
#' the intervals then take it as true.
#'
#' A fit can be benchmarked again. Its earlier exact targets are then met together with the
#' new ones. If they contradict each other, the new ones hold, and a warning names the others.
#'
#' Each percentile, poverty or inequality measure is benchmarked by itself: ask [estimates()] for
#' the same `statistic` and `threshold` to get it. A message says when a statistic has none.
#' Percentiles, the Gini coefficient, the quintile share ratio and functions do not add up over
#' areas. Their group meets its target, and each area follows by its regression on the group. A
#' later benchmark of one of those replaces the earlier.
#'
#' @section A biased survey:
#' A target more than two standard errors from the model's own figure shows that the survey is
#' biased, and a message says so. If the whole is off by m, its areas are off by differing amounts.
#' So all move by about m, and each gets an independent error with standard deviation `widen` times
#' m. This is a rule of thumb: in five comparisons of real surveys with official results, such
#' errors raised coverage from 0.35-0.80 to 0.86-0.98.
#' It applies to statistics that add up over areas.
#'
#' @inheritParams estimates
#' @param target A number for the whole population; numbers named by group, with `by`;
#'   or a data frame with the grouping columns, a column `target` and optionally `se`.
#'   Groups without a target stay as they are.
#' @param by `NULL`, or groups of areas as in [estimates()].
#' @param se Numbers: the targets' standard errors. Zero meets them exactly.
#' @param statistic A string or a function: what the targets are, as in [estimates()].
#' @param widen A number: the areas' own errors, as a share of a bias that a target shows. Zero
#'   takes the miss as sampling error, however large, and is the default for a fit saved by
#'   the first release.
#' @return The fit with adjusted area draws. Its parameters are unchanged.
#' @examples
#' fit <- sae_unit(obese ~ 1, county_survey, ~county, ~weight, family = binomial())
#' estimates(benchmark(fit, 0.3), by = ~1)
#' regional <- data.frame(region = c("East", "West"), target = c(0.33, 0.28), se = 0.01)
#' estimates(benchmark(fit, regional), by = ~region)
#' @export
benchmark <- function(
  fit, target, by = NULL, se = 0, statistic = "mean", probs = NULL, threshold = NULL,
  widen = 0.5
) {
  check_required()
  if (check_number(widen, "widen") < 0) {
    stop_argument("widen", "a number of zero or more", widen)
  }
  # A fit saved in format 1 keeps the benchmarks that it gave.
  if (missing(widen) && is.list(fit) && identical(fit[["format"]], 1L)) {
    widen <- 0
  }
  fit <- check_fit(fit)
  statistic <- one_statistic(fit, statistic, probs, threshold)
  targets <- read_targets(target, by, se)
  domains <- find_domains(fit, targets$by)
  if (domains$kind != "groups") {
    stop_saefuse("argument", "`by` must name groups of areas.")
  }
  targets$group <- target_groups(targets, domains)
  targets$widen <- widen
  moved <- with_notes(if (is_additive(statistic)) {
    meet_targets(fit, targets, domains, statistic$name)
  } else {
    benchmark_indicator(fit, targets, domains, with_lines(fit, list(statistic))[[1]])
  })
  moved$value$benchmark_notes <- rbind(fit[["benchmark_notes"]], moved$notes)
  moved$value
}

# The fit with its areas' draws moved, so that their mean or total meets the targets.
meet_targets <- function(fit, targets, domains, statistic) {
  group <- targets$group
  weight <- area_weights(fit, domains, new_statistic(statistic))
  areas <- which(domains$index %in% group)
  domain <- match(domains$index[areas], group)
  check_targets_in_range(targets$value, group_sums(weight[areas], domain, length(group)), fit)
  earlier <- NROW(fit$benchmark)
  request <- list(
    draws = mean_draws(fit), area = areas, domain = domain, domains = as.double(length(group)),
    weight = weight, se = targets$se, range = outcome_range(fit),
    figures = target_draws(targets, earlier, fit$control)
  )
  warn_benchmark_limits(fit, domains, statistic)
  sizes <- total_error(fit, domains, new_statistic(statistic))
  targets$size_error <- if (!is.null(sizes)) (sqrt(sizes$size_variance) / domains$size)[group]
  wider <- widened_draws(request, targets, domains$labels[group], fit$control, earlier)
  request$draws <- wider$draws
  targets$widened <- wider$widened
  sums <- lapply(seq_along(group), function(k) {
    list(row = earlier + k, areas = areas[domain == k], weight = weight[areas[domain == k]])
  })
  constraints <- fit$constraints
  fit[c("draws", "normal", "benchmark", "constraints")] <- list(
    engine("benchmark", request, fit$control), NULL,
    rbind(fit$benchmark, target_record(targets, domains, statistic)),
    c(constraints, sums[targets$se == 0])
  )
  keep_earlier_targets(fit, constraints, sums)
}

# The targets with their errors, in each draw. A later benchmark of a fit draws its own noise.
target_draws <- function(targets, earlier, control) {
  own <- earlier + seq_along(targets$value)
  noise <- standard_normals(max(own), branch_control(control, "benchmark"))
  t(targets$value + targets$se * t(noise[, own, drop = FALSE]))
}

target_record <- function(targets, domains, statistic) {
  data.frame(
    group = domains$labels[targets$group], statistic = statistic, target = targets$value,
    se = targets$se, holds = TRUE, widened = targets[["widened"]] %||% 0
  )
}

is_benchmarked <- function(fit) {
  !is.null(fit$benchmark) || !is.null(fit[["indicators"]])
}

warn_benchmark_limits <- function(fit, domains, statistic) {
  if (!is.null(total_error(fit, domains, new_statistic(statistic)))) {
    warn_saefuse(
      "benchmark",
      "The areas' sizes are estimates, but a benchmark of totals takes them as known, ",
      "so the totals' intervals will be too narrow.",
      remedy = "Give `population`, or benchmark the mean."
    )
  }
  if (anyNA(fit$benchmark$holds)) {
    warn_saefuse(
      "benchmark",
      "This fit was saved without its earlier targets' areas, so they may no longer hold.",
      remedy = "Benchmark the original fit again."
    )
  }
}

# `weights` are the sums of the areas' weights for each target.
check_targets_in_range <- function(values, weights, fit) {
  limits <- outer(weights, outcome_ranges[[outcome_range(fit)]])
  check_targets_between(values, limits[, 1], limits[, 2])
}

check_targets_between <- function(values, lower, upper) {
  limits <- cbind(values, lower, upper)
  for (k in which(values <= lower | values >= upper)) {
    stop_saefuse(
      "values", "The target ", listing(values[k]),
      " is out of range: it must lie strictly between ", big(limits[k, 2]), " and ",
      big(limits[k, 3]), "."
    )
  }
}

read_targets <- function(target, by, se) {
  by <- evaluated_columns(by, "by")
  keys <- if (!is.null(names(target)) && !is.null(by)) list(target = names(target))
  if (is.data.frame(target)) {
    table <- read_table(target, "target")
    columns <- setdiff(names(table$columns), c("target", "se"))
    if (!is.null(by) && !is.data.frame(by)) {
      columns <- names(key_formulas(by, "by"))
    }
    keys <- lapply(rlang::set_names(columns), table_column, table = table)
    by <- by %||% columns
    if (has_column(table, "se")) {
      se <- read_numbers(named_column("se"), table)
    }
    target <- read_numbers(named_column("target"), table)
  }
  if (!is.numeric(target) || length(target) == 0 || !all(is.finite(target))) {
    stop_argument("target", "finite numbers or a data frame", target)
  }
  if (!is.numeric(se) || !length(se) %in% c(1, length(target)) || !all(is.finite(se) & se >= 0)) {
    stop_argument("se", "one standard error, or one for each target", se)
  }
  if (!is.null(names(se)) && setequal(names(se), names(target))) {
    se <- se[names(target)]
  }
  list(
    value = as.double(target), se = rep_len(as.double(se), length(target)), keys = keys,
    by = by %||% ~1
  )
}

# The domain of each target.
target_groups <- function(targets, domains) {
  if (length(targets$keys) == 0) {
    if (length(targets$value) > 1 || length(domains$labels) > 1) {
      stop_saefuse(
        "argument",
        "Several groups or targets need `by` and named targets, or a data frame of them."
      )
    }
    return(1L)
  }
  keys <- paste_keys(lapply(targets$keys, as_key))
  group <- match_keys(targets$keys, domains$labels, names(targets$keys), "target", domains$parts)
  check_values(
    keys, !is.na(group) & !duplicated(group), names(targets$keys), "target",
    paste("each of", listing(domains$labels), "at most once")
  )
  group
}
