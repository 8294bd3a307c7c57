# A statistic in some domains: from a benchmark, from the areas' own draws, or from the model.

statistic_draws <- function(fit, domains, statistic, summary = NULL) {
  if (!is.null(domains[["standard"]])) {
    draws <- statistic_draws(fit, domains$standard$parts, statistic)
    return(standardised_draws(fit, domains, statistic, draws, summary))
  }
  targets <- indicator_targets(fit, statistic)
  if (!is.null(targets)) {
    return(benchmarked_draws(fit, domains, statistic, targets, summary))
  }
  if (is_additive(statistic) && domains$kind %in% c("areas", "groups")) {
    return(combine_areas(fit, domains, statistic, summary))
  }
  if (statistic$name == "mean" && nrow(fit$adjustments$benchmark)) {
    return(benchmarked_parts(fit, domains, statistic, mean_draws(fit), summary))
  }
  if (statistic$name != "total") {
    return(predict_domains(fit, domains, statistic, summary))
  }
  means <- statistic_draws(fit, domains, new_statistic("mean"))
  combine_draws(means, fit$control, seq_along(domains$size), domains$size, summary)
}

# Means and totals of whole areas come from the areas' own draws, so that they add up.
combine_areas <- function(fit, domains, statistic, summary) {
  draws <- mean_draws(fit)
  weight <- area_weights(fit, domains, statistic)
  error <- total_error(fit, domains, statistic)
  if (!is.null(error)) {
    means <- combine_draws(draws, fit$control, domains$index, domains$weight)
    return(engine(
      "totals", c(list(means = means, size = domains$size, summary = summary), error), fit$control
    ))
  }
  sizes <- fit$prediction$size_draws
  if (statistic$name == "total" && !is.null(sizes) && nrow(fit$adjustments$benchmark) == 0) {
    draws <- draws * sizes
    weight[] <- 1
  }
  combine_draws(draws, fit$control, domains$index, weight, summary)
}

# A benchmark of totals takes the sizes as known.
total_error <- function(fit, domains, statistic) {
  benchmarked <- "total" %in% fit$adjustments$benchmark$statistic
  if (statistic$name == "total" && !benchmarked) size_error(fit, domains)
}

# Each area's weight in its domain's mean or total.
area_weights <- function(fit, domains, statistic) {
  if (statistic$name != "total") {
    return(domains$weight)
  }
  inside <- !is.na(domains$index)
  unknown <- is.infinite(fit$prediction$size) & inside
  if (any(unknown)) {
    stop_saefuse(
      "population", "Totals need population sizes, which are unknown for ",
      if (all(unknown[inside])) "these areas" else listing(area_labels(fit)[unknown]), ".",
      remedy = if (inherits(fit$posterior, "saefuse_counts")) {
        "Give every area its exposure, in `data` or `population`."
      } else {
        "Give `population`, in counts. Weights that average about 1 say nothing about it."
      }
    )
  }
  fit$prediction$size
}

mean_draws <- function(fit) {
  if (is.null(fit$prediction$normal)) {
    return(fit$prediction$draws)
  }
  check_draws_size(area_count(fit), fit$control)
  draws <- engine("normals", fit$prediction$normal, fit$control)
  draws <- back_transform(draws, fit$blueprint$transform)
  within_range(draws, fit$blueprint$finish$range, fit$control)
}

# Summaries without draws: for REML and ML fits, and for the independence formula.
normal_summaries <- function(fit, domains, statistic, summary, independent) {
  whole <- domains$kind %in% c("areas", "groups") && is.null(domains[["standard"]])
  if (!is_additive(statistic) || is_expression(statistic) || !whole) {
    stop_saefuse(
      "argument", "`covariance = \"independent\"` applies to means and totals of groups of areas."
    )
  }
  fit <- statistic_fit(fit, statistic, drawn = TRUE)
  areas <- if (is.null(fit$prediction$normal)) {
    own <- summarise_draws(fit$prediction$draws, fit$control, summary)
    list(means = own$estimate, own_variance = own$sd^2, transform = "none")
  } else {
    c(fit$prediction$normal, transform = fit$blueprint$transform)
  }
  inside <- which(!is.na(domains$index))
  sums <- list(
    area = inside, domain = domains$index[inside], domains = as.double(domains$count),
    weight = area_weights(fit, domains, statistic), summary = summary, independent = independent
  )
  values <- engine("normal_sums", c(areas, sums))
  values <- summaries_within_range(values, fit$blueprint$finish$range, statistic, summary)
  if (statistic$name == "mean") {
    range <- outcome_ranges[[outcome_range(fit)]]
    values[c("lower", "upper")] <- list(pmax(values$lower, range[1]), pmin(values$upper, range[2]))
  }
  values
}

# The points that stand for a normal distribution, and the standard deviations from a limit within
# which the engine reshapes it.
normal_points <- 1000
clear_of_limit <- 4

# Normal summaries, made again where a limit of the `range` is near.
summaries_within_range <- function(values, range, statistic, summary) {
  range <- if (statistic$name == "total" && range != "any") "positive" else range
  limits <- outcome_ranges[[range]]
  room <- pmin(values$estimate - limits[1], limits[2] - values$estimate)
  near <- which(room < clear_of_limit * values$sd)
  points <- drop(scale(stats::qnorm(stats::ppoints(normal_points))))
  control <- replace(plain_control(), "iterations", normal_points)
  for (rows in split(near, seq_along(near) %/% normal_points)) {
    draws <- outer(points, values$sd[rows]) + rep(values$estimate[rows], each = normal_points)
    own <- within_range(draws, range, control, summary)
    for (name in c("estimate", "sd", "lower", "upper")) values[[name]][rows] <- own[[name]]
  }
  values
}

# The one of the `outcome_ranges` that an area's mean lies in.
outcome_range <- function(fit) {
  family <- fit$request$family
  transform <- fit$blueprint$transform
  if (family == "binomial" || transform %in% c("arcsine", "logit")) {
    "proportion"
  } else if (!is.null(fit$blueprint$box_cox) || is_two_part(fit)) {
    if (min(fit$sample$y) >= 0) "positive" else "any"
  } else if (family != "gaussian" || transform == "log") {
    "positive"
  } else {
    "any"
  }
}

# Whether a statistic can share one pass over the census with others.
is_simulated <- function(fit, statistic) {
  !is_additive(statistic) && is.null(closed_form(fit, statistic)) &&
    is.null(indicator_targets(fit, statistic))
}
