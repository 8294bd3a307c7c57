# Intervals that keep their level for every true value. The engine's `significance/each_area.rs`
# inverts the tests; this file finds each direct estimate's distribution.

check_each_area <- function(fit, domains, statistics) {
  serves <- function(own) !is_expression(own) && own$name %in% c("mean", "total", "below")
  totals <- "total" %in% vapply(statistics, `[[`, "", "name")
  estimated <- fit$population$source == "weights" || length(fit$population$size_variance) > 0
  problem <- if (!all(vapply(statistics, serves, NA)) || !is.null(domains[["standard"]])) {
    "is for means, shares and totals that are not standardised."
  } else if (totals && estimated) {
    "needs known sizes for a total. Give them in `population`."
  } else if (!is.null(fit$prediction$original) || fit$prediction$other_offsets) {
    "is for the population that was sampled, with its own offsets."
  }
  if (!is.null(problem)) {
    stop_saefuse("argument", "`interval = \"each_area\"` ", problem)
  }
}

# The `lower` and `upper` limits for a `table` of estimate_rows().
each_area_limits <- function(fit, domains, statistic, table, level) {
  sizes <- sampling_sizes(fit, domains, statistic)
  scale <- sizes$unit * if (statistic$name == "total") domains$size else 1
  estimate <- table$direct / scale
  se <- pmax(table$direct_se / scale, sizes$least_se / sizes$unit)
  law <- sampling_law(fit, domains, estimate, se, sizes)
  exact <- sizes$n_eff %in% Inf | (sizes$n >= domains$size & table$cv < 1e-9) %in% TRUE
  usable <- (is.finite(estimate * law$size * law$typical) & law$size > 0 & law$df > 0) %in% TRUE
  usable <- usable & !exact
  forecast <- forecast_domains(fit, domains, replace(estimate, !usable, NA), law$typical^2)
  areas <- cbind(
    estimate - law$bias, law$size, law$df, law$typical, law$skewness, forecast$mean,
    forecast$variance
  )
  limits <- if (any(usable)) {
    engine("each_area", list(law = law$name, level = level, areas = take(areas, which(usable))))
  }
  range <- outcome_ranges[[if (law$name == "share") "proportion" else sampled_range(fit)]]
  side <- function(name, sign) {
    values <- replace(ifelse(exact, estimate, NA_real_), usable, limits[[name]])
    nan_to_na(scale * pmin(pmax(values + sign * law$slack, range[1]), range[2]))
  }
  note_without_interval(domains$labels, !usable & !exact, is.na(estimate))
  list(
    lower = pmin(side("lower", -1), table$estimate), upper = pmax(side("upper", 1), table$estimate)
  )
}

sampled_range <- function(fit) {
  range <- outcome_range(fit)
  if (range == "any" && all(fit$sample$y >= 0) && fit$sample$level == "units") {
    return("positive")
  }
  if (range == "any") fit$blueprint$finish$range else range
}

note_without_interval <- function(labels, lacking, unsampled) {
  if (any(lacking & unsampled)) {
    note("No interval for ", listing(labels[lacking & unsampled]), ", with no direct estimate.")
  }
  if (any(lacking & !unsampled)) {
    note("No interval for ", listing(labels[lacking & !unsampled]), ", with no measured variance.")
  }
}

# Each domain's `n`, `n_eff` and the `df` of its variance, which falls short by a `factor`. From
# unit records, also its mean's `skewness` and `bias`, and whether that is a `share`.
sampling_sizes <- function(fit, domains, statistic) {
  sample <- unit_records(fit)
  if (is.null(sample) || is.null(domains$sample)) {
    return(table_sizes(fit, domains))
  }
  count <- domains$count
  domain <- if (fit$sample$level == "units") domains$sample else domains$index[sample$area]
  sample$area <- replace(domain, is.na(domain), count + 1L)
  clustered <- anyDuplicated(sample$design[["strata"]]$cluster) > 0 ||
    !is.null(sample$design[["replicates"]])
  nested <- fit$model == "subarea" && domains$kind != "subareas" && !clustered
  if (nested) {
    sample$design <- cluster_design(group_index(list(sample$group)))
  }
  table <- suppressMessages(direct_table(sample, count + 1))
  kish <- group_sums(adjusted_weights(sample, count + 1), sample$area, count + 1)
  df <- pmin(table$df, kish - 1)
  strata <- sample$design[["strata"]]
  # Only a stratum's own variance allows for its estimated mean.
  planned <- !is.null(strata) && !is_split_by(strata$stratum[strata$cluster], sample$area)
  shape <- mean_shape(sample, table$estimate)
  sizes <- list(
    n = table$n, n_eff = table$n_eff, df = df, skewness = shape$skewness, bias = shape$bias,
    factor = shape$factor * if (planned) 1 else 1 + 1 / table$df,
    least_se = nested * sqrt(table$variance)
  )
  # An outcome of 0 or 100 is a share too, in another `unit`.
  unit <- if (statistic$name == "below" || sample$counts) 1 else unique(sample$y[sample$y != 0])
  share <- length(unit) < 2 && all(unit > 0)
  own <- list(share = share, unit = if (share) c(unit, 1)[1] else 1, measured = TRUE)
  c(take_each(sizes, seq_len(count)), own)
}

# How a weighted mean of few units departs from Student's: its `skewness`, its `bias` in standard
# errors, and the `factor` by which unequal weights shrink its variance. Both of the first fall with
# the root of the sample size, and are measured on all areas together.
mean_shape <- function(sample, means) {
  total <- function(values) group_sums(values, sample$area, length(means))
  weight <- sample$weight / total(sample$weight)[sample$area]
  error <- weight * (sample$y - means[sample$area])
  n <- tabulate(sample$area, length(means))
  pooled <- function(own) {
    known <- n > 2 & is.finite(own)
    if (any(known)) stats::weighted.mean((own * sqrt(n))[known], n[known] - 2) / sqrt(n) else 0 * n
  }
  se <- sqrt(total(error^2))
  squares <- total(weight^2)
  list(
    skewness = pooled(total(error^3) / se^3 * sqrt(n * (n - 1)) / (n - 2)),
    bias = pooled(-total(weight * error) / se),
    factor = (1 - 1 / n) / (1 + squares - 2 * total(weight^3) / squares)
  )
}

table_sizes <- function(fit, domains) {
  details <- fit$posterior$details
  each <- function(values) rep_len(values %||% NA_real_, area_count(fit))
  n_eff <- replace(each(details[["n_eff"]]), details[["exact"]], Inf)
  df <- each(details[["df"]] %||% (pmin(n_eff, fit$areas$n, na.rm = TRUE) - 1))
  df[is.na(df)] <- Inf
  inside <- which(!is.na(domains$index) & domains$kind %in% c("areas", "groups"))
  total <- function(values) group_sums(values[inside], domains$index[inside], domains$count)
  # Satterthwaite's degrees of freedom, for a sum of the areas' variances.
  parts <- (domains$weight * fit$areas$direct_se)^2
  pooled <- total(parts)^2 / total(ifelse(parts > 0, parts^2 / df, 0))
  list(
    n = total(each(fit$areas$n)), n_eff = 1 / total(domains$weight^2 / n_eff),
    df = if (domains$kind == "areas") total(df) else pooled, factor = 1, skewness = 0, bias = 0,
    share = outcome_range(fit) == "proportion", measured = FALSE, unit = 1, least_se = 0
  )
}

# The `name` of the direct estimates' distribution, and its `size`: units, an exposure or a standard
# error. A `typical` standard error rests on all domains, and the limits move out by any `slack`.
sampling_law <- function(fit, domains, estimate, se, sizes) {
  law <- list(df = Inf, skewness = 0, bias = 0, slack = 0)
  if (inherits(fit$posterior, "saefuse_counts")) {
    rate <- stats::weighted.mean(estimate, domains$size, na.rm = TRUE)
    c(law, list(name = "rate", size = domains$size, typical = sqrt(rate / domains$size)))
  } else if (sizes$share) {
    utils::modifyList(law, share_law(estimate, se, sizes))
  } else {
    se <- se * sqrt(sizes$factor)
    known <- which(is.finite(se * sizes$n_eff * sizes$df) & sizes$df > 0)
    unit <- stats::weighted.mean((se^2 * sizes$n_eff)[known], sizes$df[known])
    typical <- sqrt(unit / sizes$n_eff)
    list(
      name = "mean", size = se, df = sizes$df, typical = ifelse(is.finite(typical), typical, se),
      skewness = sizes$skewness, bias = sizes$bias * se, slack = 0
    )
  }
}

# Effective sizes are scaled to agree with all domains' variances together, since a share's own
# variance is least just when it is furthest out.
share_law <- function(estimate, se, sizes) {
  spread <- estimate * (1 - estimate)
  size <- sizes$n_eff
  known <- which(is.finite(se * size) & spread > 0)
  weight <- pmin(size, sizes$df, na.rm = TRUE)[known]
  effect <- sum(weight * (se^2 * size)[known]) / sum(weight * spread[known])
  size <- size / if (!isTRUE(effect > 0)) 1 else if (sizes$measured) max(effect, 1) else effect
  size <- ifelse(is.na(size), spread / se^2, size)
  overall <- pooled_proportion(estimate, size)
  # Where much of an area is sampled, one unit of its population is a step that counts.
  fraction <- pmax(1 - sizes$n / sizes$n_eff, 0)
  list(
    name = "share", size = size, typical = sqrt(overall * (1 - overall) / size),
    slack = ifelse(is.finite(fraction / sizes$n) & fraction < 1, fraction / sizes$n, 0)
  )
}
