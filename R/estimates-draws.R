# A statistic's draws, or their summaries, for any domains.

statistic_draws <- function(fit, domains, statistic, summary = NULL) {
  targets <- indicator_targets(fit, statistic)
  if (!is.null(targets)) {
    return(benchmarked_draws(fit, domains, statistic, targets, summary))
  }
  if (is_additive(statistic) && domains$kind %in% c("areas", "groups")) {
    return(combine_areas(fit, domains, statistic, summary))
  }
  if (statistic$name != "total") {
    return(predict_domains(fit, domains, statistic, summary))
  }
  means <- predict_domains(fit, domains, new_statistic("mean"))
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
  if (statistic$name == "total" && !is.null(fit$size_draws) && is.null(fit$benchmark)) {
    draws <- draws * fit$size_draws
    weight[] <- 1
  }
  combine_draws(draws, fit$control, domains$index, weight, summary)
}

# A benchmark of totals takes the sizes as known.
total_error <- function(fit, domains, statistic) {
  if (statistic$name == "total" && !"total" %in% fit$benchmark$statistic) size_error(fit, domains)
}

# Each area's weight in its domain's mean or total.
area_weights <- function(fit, domains, statistic) {
  if (statistic$name != "total") {
    return(domains$weight)
  }
  inside <- !is.na(domains$index)
  unknown <- is.infinite(fit$areas$size) & inside
  if (any(unknown)) {
    stop_saefuse(
      "population", "Totals need population sizes, which are unknown for ",
      if (all(unknown[inside])) "these areas" else listing(fit$areas$area[unknown]), ".",
      remedy = "Give `population`. Weights that sum to about the sample size say nothing about it."
    )
  }
  fit$areas$size
}

# Weighted sums of the columns of `draws`. A column whose domain is missing is left out.
combine_draws <- function(draws, control, domain, weight, summary = NULL) {
  column <- which(!is.na(domain))
  request <- list(
    draws = draws, column = column, domain = domain[column],
    domains = as.double(max(domain[column])), weight = weight[column], summary = summary
  )
  engine("aggregates", request, control)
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

# Summaries without draws: for REML and ML fits, and for the independence formula.
normal_summaries <- function(fit, domains, statistic, summary, independent) {
  if (!is_additive(statistic) || !domains$kind %in% c("areas", "groups")) {
    stop_saefuse(
      "argument", "`covariance = \"independent\"` applies to means and totals of groups of areas."
    )
  }
  areas <- if (is.null(fit$normal)) {
    own <- summarise_draws(fit$draws, fit$control, summary)
    list(means = own$estimate, own_variance = own$sd^2, transform = "none")
  } else {
    c(fit$normal, transform = fit$transform)
  }
  inside <- which(!is.na(domains$index))
  sums <- list(
    area = inside, domain = domains$index[inside], domains = as.double(length(domains$labels)),
    weight = area_weights(fit, domains, statistic), summary = summary, independent = independent
  )
  values <- engine("normal_sums", c(areas, sums))
  if (statistic$name == "mean") {
    range <- outcome_ranges[[outcome_range(fit)]]
    values[c("lower", "upper")] <- list(pmax(values$lower, range[1]), pmin(values$upper, range[2]))
  }
  values
}

# Which of those an area's mean lies in.
outcome_range <- function(fit) {
  if (!is.null(fit[["indicator_range"]])) {
    fit$indicator_range
  } else if (fit$family == "binomial" || fit$transform %in% c("arcsine", "logit")) {
    "proportion"
  } else if (!is.null(fit[["box_cox"]])) {
    if (min(fit$sample$y) >= 0) "positive" else "any"
  } else if (fit$family != "gaussian" || fit$transform == "log") {
    "positive"
  } else {
    "any"
  }
}
