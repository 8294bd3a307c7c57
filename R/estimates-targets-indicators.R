# Benchmarks of percentiles, poverty and inequality. A fit's `indicators` has an entry for each,
# with its `key`, `label` and `benchmark` table. One that adds up over areas has their adjusted
# `draws` and `constraints`. Any other has its `groups`' draws, their `figures`, and each area's
# `group`.

# What identifies a statistic, without holding a function and its environment.
statistic_key <- function(fit, statistic) {
  if (is.null(statistic)) {
    return(NULL)
  }
  fun <- statistic$fun
  # Two functions with one text can differ in the values that they enclose.
  probe <- if (!is.null(fun)) {
    list(deparse(fun), signif(try_statistic(fun, fit$sample$y, fit$sample$weight), 10))
  }
  c(
    list(statistic$name, signif(statistic$value, 10), probe, statistic_key(fit, statistic$line$of)),
    if (!is.null(statistic$lines)) fingerprint(signif(statistic$lines$population, 10))
  )
}

indicator_place <- function(fit, statistic) {
  key <- if (length(fit$adjustments$indicators)) statistic_key(fit, statistic)
  Position(function(entry) identical(entry$key, key), fit$adjustments$indicators)
}

indicator_targets <- function(fit, statistic) {
  place <- indicator_place(fit, statistic)
  if (!is.na(place)) fit$adjustments$indicators[[place]]
}

benchmark_indicator <- function(fit, targets, domains, statistic) {
  adjust <- if (statistic$name %in% line_statistics) sum_to_targets else condition_on_targets
  entry <- c(
    list(key = statistic_key(fit, statistic), label = indicator_label(fit, statistic)),
    adjust(fit, targets, domains, statistic, indicator_targets(fit, statistic))
  )
  last <- length(fit$adjustments$indicators) + 1
  fit$adjustments$indicators[[min(indicator_place(fit, statistic), last, na.rm = TRUE)]] <- entry
  fit
}

# A head count, gap or severity is the mean of something, and is benchmarked as means are.
sum_to_targets <- function(fit, targets, domains, statistic, earlier) {
  entry <- earlier %||% list(draws = predict_domains(fit, every_area(fit), statistic))
  meet_targets(entry, targets, domains, "mean", share_range(entry$draws), fit$control)
}

condition_on_targets <- function(fit, targets, domains, statistic, earlier) {
  limits <- switch(statistic$name, gini = c(0, 1), qsr = c(1, Inf), c(-Inf, Inf))
  check_targets_between(targets$value, limits[1], limits[2])
  if (!is.null(earlier)) {
    warn_saefuse(
      "benchmark", "This replaces the statistic's earlier benchmark, whose targets no longer hold.",
      remedy = "Give all its targets in one call."
    )
  }
  groups <- predict_domains(fit, domains, statistic)[, targets$group, drop = FALSE]
  stop_if_undefined(statistic, list(labels = domains$labels[targets$group]), groups)
  target_misses(targets, groups, domains$labels[targets$group])
  list(
    benchmark = target_record(targets, domains, statistic$name), groups = groups,
    figures = target_draws(targets, 0, control_for(fit$control, groups)),
    group = match(domains$index, targets$group)
  )
}

benchmarked_draws <- function(fit, domains, statistic, entry, summary) {
  if (!is.null(entry[["draws"]]) && domains$kind == "rows") {
    return(benchmarked_parts(fit, domains, statistic, entry$draws, summary))
  }
  if (!is.null(entry[["draws"]])) {
    return(combine_draws(entry$draws, fit$control, domains$index, domains$weight, summary))
  }
  draws <- predict_domains(fit, domains, statistic)
  undefined <- !is.finite(colSums(draws))
  pairs <- unique(stats::na.omit(cbind(domains$index, entry$group[domains$area])))
  request <- list(
    draws = replace(draws, !is.finite(draws), 0), groups = entry$groups, figures = entry$figures,
    se = entry$benchmark$se, domain = pairs[, 1], area = pairs[, 2],
    domains = as.double(ncol(draws))
  )
  draws <- engine("condition", request, control_for(fit$control, draws))
  draws <- within_range(draws, indicator_range(fit, statistic), fit$control)
  draws[, undefined] <- NaN
  summarise_defined(draws, fit$control, summary)
}

# The one of the `outcome_ranges` that a statistic lies in, if it does not add up over areas.
indicator_range <- function(fit, statistic) {
  if (least_outcome(fit) < 0) {
    return("any")
  }
  switch(statistic$name, gini = "proportion", quantile = , qsr = "positive", "any")
}

note_unbenchmarked <- function(fit, statistics) {
  lacks <- function(statistic) {
    own <- if (is_additive(statistic)) fit$adjustments else indicator_targets(fit, statistic)
    NROW(own$benchmark) == 0
  }
  others <- if (is_benchmarked(fit)) Filter(lacks, statistics)
  if (length(others)) {
    labels <- vapply(others, function(statistic) {
      paste0(if (statistic$name == "mean") "Mean of ", indicator_label(fit, statistic))
    }, "")
    note("The fit has no benchmark for ", listing(labels), ", which is as the model gives it.")
  }
}
