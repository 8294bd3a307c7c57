# Direct estimates of any statistic, with variances from each row's influence on it.

direct_statistic <- function(sample, statistic, domain, domains) {
  if (statistic$name == "quantile") {
    return(direct_quantiles(sample, statistic$value, domain, domains))
  }
  if (!is.null(statistic$lines) && is.null(statistic$lines$sample)) {
    return(list(estimate = rep(NA_real_, domains), variance = rep(NA_real_, domains)))
  }
  if (is_additive(statistic)) {
    direct <- direct_means(sample, sample$y, domain, domains)
  } else if (statistic$name == "function") {
    found <- function_influence(sample, statistic$fun, domain, domains)
    direct <- direct_totals(sample, found$influence, domain, domains)
    direct$estimate <- found$estimate
    direct$variance[is.na(found$estimate) | direct$scatter == 0] <- NA
  } else {
    found <- indicator_influence(sample, statistic, domain, domains)
    influence <- found$influence + line_influence(sample, statistic, domain, domains)
    direct <- direct_means(sample, replace(influence, !is.finite(influence), 0), domain, domains)
    direct$estimate <- replace(found$estimate, domain[is.na(statistic$line$direct$base)], NA)
    direct$variance[is.na(direct$estimate)] <- NA
  }
  replace(direct, "variance", list(measured_variance(direct, sample, domain, domains)))
}

# Weighted quantiles, with variances from Woodruff's interval.
direct_quantiles <- function(sample, prob, domain, domains) {
  at <- function(probs) {
    request <- list(
      y = sample$y, weight = sample$weight, domain = domain, probability = rep_len(probs, domains)
    )
    nan_to_na(engine("quantiles", request))
  }
  estimate <- at(prob)
  below <- direct_means(sample, as.double(sample$y <= estimate[domain]), domain, domains)
  margin <- 1.96 * sqrt(below$variance)
  width <- at(prob + margin) - at(prob - margin)
  list(estimate = estimate, variance = replace((width / (2 * 1.96))^2, margin %in% 0, NA))
}

# Each domain's `estimate`, and values whose weighted mean varies as that does.
indicator_influence <- function(sample, statistic, domain, domains, stretch = 1) {
  request <- list(
    y = sample$y, weight = sample$weight, domain = domain, domains = as.double(domains),
    statistic = list(name = statistic$name, value = statistic$value * stretch),
    base = statistic$line$direct$base %||% statistic$lines$sample
  )
  lapply(engine("influence", request), nan_to_na)
}

# A relative line's `base` for each row, and that base's `slope` in the row's weight.
direct_line <- function(sample, of, set, sets) {
  set <- replace(set, is.na(set), as.integer(sets) + 1L)
  if (of$name == "function") {
    found <- function_influence(sample, of$fun, set, sets + 1)
    slope <- found$influence
  } else {
    found <- indicator_influence(sample, of, set, sets + 1)
    means <- group_means(NULL, found$influence, sample$weight, set, sets + 1)
    slope <- (found$influence - means$y[set]) / means$weight[set]
  }
  list(base = found$estimate[set], slope = slope)
}

# What a domain's rows do to its estimate by moving a relative line. That is all of the line's
# error for the whole population, and next to nothing for a small area. The estimate's slope in the
# line is taken over a range that narrows as a density's bandwidth does.
line_influence <- function(sample, statistic, domain, domains) {
  line <- statistic$line$direct
  if (is.null(line)) {
    return(0)
  }
  reach <- min(0.5, stats::IQR(sample$y) / abs(stats::median(sample$y)) * length(sample$y)^-0.2) / 2
  at <- function(stretch) indicator_influence(sample, statistic, domain, domains, stretch)$estimate
  slope <- (at(1 + reach) - at(1 - reach)) / (2 * reach)
  influence <- (slope * group_sums(sample$weight, domain, domains))[domain] * line$slope / line$base
  replace(influence, !is.finite(influence), 0)
}

# A function's slope in each weight is measured for runs of similar outcomes: this many, and the
# most extreme outcomes one by one.
influence_runs <- 40
influence_extremes <- 8

# A user's function in each domain's sample, and its slope in each row's weight. One that ignores
# weights has a direct estimate only where they make no difference.
function_influence <- function(sample, fun, domain, domains) {
  estimate <- rep(NA_real_, domains)
  influence <- numeric(length(domain))
  for (rows in split(seq_along(domain), domain)) {
    rows <- rows[order(sample$y[rows])]
    weight <- sample$weight[rows]
    if (!uses_weights(fun) && !ignores_rightly(fun, sample$y[rows], weight)) next
    value <- function(weight) try_statistic(fun, sample$y[rows], weight)
    place <- seq_along(rows)
    extreme <- pmin(place, rev(place)) <= influence_extremes
    runs <- ifelse(extreme, -place, ceiling(place * influence_runs / max(place)))
    for (run in split(place, runs)) {
      scaled <- function(factor) value(replace(weight, run, factor * weight[run]))
      influence[rows[run]] <- (scaled(1.5) - scaled(0.5)) / sum(weight[run])
    }
    estimate[domain[rows[1]]] <- value(weight)
  }
  list(
    estimate = replace(estimate, !is.finite(estimate), NA),
    influence = replace(influence, !is.finite(influence), 0)
  )
}

# Even weights do not matter to a mean or a median, as they do to a count. Copies of the sample
# tell the two apart.
ignores_rightly <- function(fun, y, weight) {
  value <- function(y) try_statistic(fun, y, 1 + 0 * y)
  close <- function(a, b) isTRUE(abs(a - b) <= 0.1 * abs(a))
  is_even(weight) && (weight[1] == 1 || close(value(rep(y, 8)), value(rep(y, 16))))
}

note_unweighted <- function(statistics, sample) {
  funs <- lapply(statistics, function(statistic) statistic$fun %||% statistic$line$of$fun)
  ignoring <- vapply(Filter(is.function, funs), Negate(uses_weights), NA)
  if (any(ignoring) && any(sample$weight != 1)) {
    note(
      "A function ignores the weights, so it has no direct estimate where they matter. ",
      "Write it as `function(y, weight)`."
    )
  }
}

# A relative line is that of the sample itself.
with_own_line <- function(statistic, sample) {
  if (!is.null(statistic$lines)) {
    statistic$lines$sample <- line_values(statistic$lines, sample$table)
  }
  if (!is.null(statistic$line)) {
    statistic$line$direct <- direct_line(sample, statistic$line$of, rep(1L, length(sample$y)), 1)
    check_line_values(stats::na.omit(statistic$line$direct$base), statistic$name)
  }
  statistic
}

# Each area's direct estimate, with its sizes and its variance.
direct_table <- function(sample, areas, statistic = new_statistic("mean")) {
  clustering <- measure_clustering(sample, areas)
  kish <- group_sums(adjusted_weights(sample, areas), sample$area, areas)
  direct <- if (statistic$name == "mean") {
    direct_means(sample, sample$y, sample$area, areas)
  } else {
    direct_statistic(sample, with_own_line(statistic, sample), sample$area, areas)
  }
  data.frame(
    n = sample_sizes(sample, sample$area, areas),
    n_eff = kish / clustering$effect / (1 - sampling_fraction(sample, sample$area, areas)),
    direct[c("estimate", "variance")], df = clustering$df
  )
}
