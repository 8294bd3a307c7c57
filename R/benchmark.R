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
#' @inheritParams estimates
#' @param target A number for the whole population; numbers named by group, with `by`;
#'   or a data frame with the grouping columns, a column `target` and optionally `se`.
#'   Groups without a target stay as they are.
#' @param by `NULL`, or groups of areas as in [estimates()].
#' @param se Numbers: the targets' standard errors. Zero meets them exactly.
#' @param statistic A string: whether the targets are a `"mean"` or a `"total"`.
#' @return The fit with adjusted area draws. Its parameters are unchanged.
#' @examples
#' fit <- sae_unit(obese ~ 1, county_survey, ~county, ~weight, family = binomial())
#' estimates(benchmark(fit, 0.3), by = ~1)
#' regional <- data.frame(region = c("East", "West"), target = c(0.33, 0.28), se = 0.01)
#' estimates(benchmark(fit, regional), by = ~region)
#' @export
benchmark <- function(fit, target, by = NULL, se = 0, statistic = "mean") {
  check_required()
  adjusted <- check_fit(fit)
  check_choice(statistic, "statistic", c("mean", "total"))
  targets <- read_targets(target, by, se)
  domains <- find_domains(adjusted, targets$by)
  if (domains$kind != "groups") {
    stop_saefuse("argument", "`by` must name groups of areas.")
  }
  group <- target_groups(targets, domains)
  weight <- area_weights(adjusted, statistic, domains)
  draws <- mean_draws(adjusted)
  # Each benchmark of a fit draws its own noise.
  control <- branch_control(adjusted$control, "benchmark")
  noise <- standard_normals(NROW(fit$benchmark) + length(group), control)
  for (k in seq_along(group)) {
    areas <- which(domains$index == group[k])
    limits <- outcome_range(fit) * sum(weight[areas])
    if (targets$value[k] <= limits[1] || targets$value[k] >= limits[2]) {
      stop_saefuse(
        "values", "The target ", listing(targets$value[k]),
        " is out of range: it must lie strictly between ", big(limits[1]), " and ", big(limits[2]),
        "."
      )
    }
    figure <- targets$value[k] + targets$se[k] * noise[, NROW(fit$benchmark) + k]
    draws[, areas] <- meet_target(
      draws[, areas, drop = FALSE],
      weight[areas],
      figure,
      targets$se[k],
      outcome_range(fit)
    )
  }
  record <- data.frame(
    group = domains$labels[group],
    statistic = statistic,
    target = targets$value,
    se = targets$se
  )
  fit[c("draws", "normal", "benchmark")] <- list(draws, NULL, rbind(fit$benchmark, record))
  fit
}

read_targets <- function(target, by, se) {
  keys <- if (!is.null(names(target)) && !is.null(by)) list(target = names(target))
  if (is.data.frame(target)) {
    table <- read_table(target, "target")
    columns <- if (is.null(by) || is.data.frame(by)) {
      setdiff(names(table$columns), c("target", "se"))
    } else {
      column_names(by, "by")
    }
    keys <- lapply(rlang::set_names(columns), read_column, table = table)
    by <- by %||% columns
    if (has_column(table, "se")) {
      se <- numeric_column(table, "se")
    }
    target <- numeric_column(table, "target")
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
  list(value = unname(target), se = rep_len(se, length(target)), keys = keys, by = by %||% ~1)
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
  keys <- do.call(paste, c(unname(lapply(targets$keys, key_text)), sep = ":"))
  group <- match_keys(keys, domains$labels, names(targets$keys), "target")
  check_values(
    keys, !is.na(group) & !duplicated(group), names(targets$keys), "target",
    paste("each of", listing(domains$labels), "at most once")
  )
  group
}

# Shifts each draw until its weighted sum is the goal that `figure` and `se` give it.
meet_target <- function(draws, weight, figure, se, range) {
  current <- drop(draws %*% weight)
  variance <- stats::var(current)
  goal <- if (se == 0) figure else current + (figure - current) * variance / (variance + se^2)
  # An area moves at least as if it were independent of the rest, halved.
  own <- weight * apply(draws, 2, stats::var)
  direction <- pmax(drop(stats::cov(draws, current)), own / 2)
  if (!any(direction * weight > 0)) {
    direction[] <- 1
  }
  if (is.infinite(range[1])) {
    return(draws + outer(goal - current, direction / sum(weight * direction)))
  }
  link <- stats::make.link(if (range[2] == 1) "logit" else "log")
  inside <- function(x, top) pmin(pmax(x, 1e-9 * mean(goal) / sum(weight)), top * (1 - 1e-9))
  goal <- sum(weight) * inside(goal / sum(weight), range[2])
  eta <- array(link$linkfun(inside(draws, range[2])), dim(draws))
  direction <- direction / colMeans(array(link$mu.eta(eta), dim(draws)))
  direction <- pmax(direction / max(direction), 0.01)
  shift <- numeric(nrow(draws))
  low <- shift - 1e4
  high <- shift + 1e4
  for (step in 1:200) {
    moved <- eta + outer(shift, direction)
    draws[] <- link$linkinv(moved)
    gap <- drop(draws %*% weight) - goal
    open <- abs(gap) > 1e-12 * goal
    if (!any(open)) {
      break
    }
    low <- ifelse(gap < 0, shift, low)
    high <- ifelse(gap > 0, shift, high)
    newton <- shift -
      pmin(
        pmax(gap / drop(array(link$mu.eta(moved), dim(draws)) %*% (weight * direction)), -step),
        step
      )
    shift[open] <- ifelse(newton > low & newton < high, newton, (low + high) / 2)[open]
  }
  draws
}
