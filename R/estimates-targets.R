# A benchmark's targets, the groups that they are for, and how draws meet them.

read_targets <- function(target, by, se) {
  by <- evaluated_columns(by, "by")
  keys <- if (!is.null(names(target)) && !is.null(by)) list(target = names(target))
  if (is.data.frame(target)) {
    table <- read_table(target, "target")
    columns <- setdiff(names(table$columns), c("target", "se"))
    if (!is.null(by) && !is.data.frame(by)) {
      columns <- names(key_formulas(by, "by"))
    }
    keys <- column_keys(table, columns)
    by <- by %||% columns
    if (has_column(table, "se")) {
      se <- read_numbers(named_column("se"), table)
    }
    target <- read_numbers(named_column("target"), table)
  }
  if (!is.numeric(target) || all(is.na(target)) || any(is.infinite(target))) {
    stop_argument("target", "finite numbers or a data frame", target)
  }
  given <- which(!is.na(target) | is.null(keys))
  list(
    value = as.double(target)[given], se = target_errors(se, target)[given],
    keys = if (length(keys)) take_each(keys, given), by = by %||% ~1
  )
}

target_errors <- function(se, target) {
  if (!is.null(names(se)) && setequal(names(se), names(target))) {
    se <- se[names(target)]
  }
  sized <- is.numeric(se) && length(se) %in% c(1, length(target))
  if (!sized || !all((is.finite(se) & se >= 0) | is.na(target))) {
    stop_argument("se", "one standard error, or one for each target", se)
  }
  rep_len(as.double(se), length(target))
}

benchmark_domains <- function(fit, by) {
  domains <- find_domains(fit, by, partial = TRUE)
  if (domains$kind != "groups") {
    stop_saefuse("argument", "`by` must name groups of areas.")
  }
  domains
}

# The relative error in the size of each target's group, if it is a total and sizes are estimates.
benchmark_size_error <- function(fit, targets, domains, statistic) {
  sizes <- total_error(fit, domains, statistic)
  if (!is.null(sizes)) {
    warn_saefuse(
      "benchmark", "The areas' sizes are estimates, but a benchmark of totals takes them as ",
      "known, so the totals' intervals will be too narrow.",
      remedy = "Give `population`, or benchmark the mean."
    )
    (sqrt(sizes$size_variance) / domains$size)[targets$group]
  }
}

# The domain of each target.
target_groups <- function(targets, domains) {
  if (length(targets$keys) == 0) {
    if (length(targets$value) > 1 || domains$count > 1) {
      stop_saefuse(
        "argument",
        "Several groups or targets need `by` and named targets, or a data frame of them."
      )
    }
    return(1L)
  }
  keys <- paste_keys(lapply(targets$keys, as_key))
  group <- match_keys(targets$keys, domains$keys, "target")
  check_values(
    keys, !is.na(group) & !duplicated(group), names(targets$keys), "target",
    paste("each of", listing(domains$labels), "at most once")
  )
  group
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

# The targets with their errors, in each draw. A later benchmark of a fit draws its own noise.
target_draws <- function(targets, earlier, control) {
  own <- earlier + seq_along(targets$value)
  noise <- standard_normals(max(own), branch_control(control, "benchmark"))
  t(targets$value + targets$se * t(noise[, own, drop = FALSE]))
}

target_record <- function(targets, domains, statistic, widened = 0) {
  data.frame(
    group = domains$labels[targets$group], statistic = statistic, target = targets$value,
    se = targets$se, holds = TRUE, widened = widened
  )
}

# An `entry` has the areas' `draws`, and its `benchmark` and `constraints` so far. This moves the
# draws, inside their `range`, so that their weighted sums meet the targets.
meet_targets <- function(entry, targets, domains, statistic, range, control) {
  group <- targets$group
  weight <- domains$weight
  areas <- which(domains$index %in% group)
  domain <- match(domains$index[areas], group)
  limits <- outer(group_sums(weight[areas], domain, length(group)), outcome_ranges[[range]])
  check_targets_between(targets$value, limits[, 1], limits[, 2])
  if (anyNA(entry$benchmark$holds)) {
    warn_saefuse(
      "benchmark", "This fit was saved without its earlier targets' areas, so they may no longer ",
      "hold.", remedy = "Benchmark the original fit again."
    )
  }
  control <- control_for(control, entry$draws)
  earlier <- NROW(entry$benchmark)
  request <- list(
    draws = entry$draws, area = areas, domain = domain, domains = as.double(length(group)),
    weight = weight, se = targets$se, range = range,
    figures = target_draws(targets, earlier, control)
  )
  wider <- widened_draws(request, targets, domains$labels[group], control, earlier)
  request$draws <- wider$draws
  sums <- lapply(seq_along(group), function(k) {
    list(row = earlier + k, areas = areas[domain == k], weight = weight[areas[domain == k]])
  })
  moved <- list(
    draws = engine("benchmark", request, control),
    benchmark = rbind(entry$benchmark, target_record(targets, domains, statistic, wider$widened)),
    constraints = c(entry$constraints, sums[targets$se == 0])
  )
  keep_earlier_targets(moved, entry$constraints, sums, range, control)
}
