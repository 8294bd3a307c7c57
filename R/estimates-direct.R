# Direct estimates beside a model's, for the domains of estimates().

direct_from_areas <- function(fit, domains, statistic, se) {
  inside <- which(!is.na(domains$index))
  total <- function(x) group_sums(x[inside], domains$index[inside], domains$count)
  scale <- if (statistic$name == "total") domains$size else 1
  n <- total(fit$areas$n)
  correlation <- fit$sample$correlation
  shared <- correlated_variance(correlation, domains$weight * se, domains$index, domains$count)
  list(
    n = if (is.integer(fit$areas$n)) as.integer(n) else n,
    estimate = scale * total(domains$weight * fit$areas$direct),
    variance = scale^2 * (total((domains$weight * se)^2) + shared)
  )
}

direct_from_units <- function(fit, domains, statistic) {
  count <- domains$count
  sample <- fit$sample
  if (is.null(domains$sample)) {
    return(list(
      n = rep(NA_integer_, count), estimate = rep(NA_real_, count), variance = rep(NA_real_, count)
    ))
  }
  # Units outside every domain form one more, which is then dropped.
  domain <- replace(domains$sample, is.na(domains$sample), count + 1L)
  direct <- direct_statistic(sample, statistic, domain, count + 1)
  kept <- seq_len(count)
  scale <- if (statistic$name == "total") domains$size else 1
  list(
    n = sample_sizes(sample, domain, count + 1)[kept],
    estimate = scale * direct$estimate[kept],
    variance = scale^2 * (
      direct$variance[kept] + if (is_additive(statistic)) given_covariance(fit, domains) else 0
    )
  )
}

# The design's variance of each group's sum of its areas' direct estimates, by their weights in it.
# Unlike the sum of their variances, it has what the areas' errors share.
joint_variance <- function(records, domains) {
  means <- group_means(NULL, records$y, records$weight, records$area, length(domains$index))
  area <- records$area
  errors <- (records$y - means$y[area]) * domains$weight[area] / means$weight[area]
  direct_totals(records, errors, domains$index[area], domains$count, shares = records$y)$variance
}

# What a correlation that no design shows adds to the variance of each group's mean.
given_covariance <- function(fit, domains) {
  sample <- fit$sample
  unseen <- is_correlated(sample$correlation) && !has_recurring_clusters(sample)
  if (domains$kind != "groups" || !unseen) {
    return(0)
  }
  inside <- which(!is.na(domains$index))
  weight <- group_sums(sample$weight, sample$area, area_count(fit))
  share <- weight / group_sums(weight[inside], domains$index[inside], domains$count)[domains$index]
  se <- replace(fit$areas$direct_se, is.na(fit$areas$direct_se), 0)
  correlated_variance(sample$correlation, share * se, domains$index, domains$count)
}

# The sample size `n` and the direct `estimate` and `variance` of a statistic in each domain.
domain_direct <- function(fit, domains, statistic) {
  if (!is.null(domains[["standard"]])) {
    parts <- domain_direct(fit, domains$standard$parts, statistic)
    return(standardised_direct(fit, domains, statistic, parts))
  }
  of_areas <- fit$sample$level == "areas"
  total <- statistic$name == "total"
  se <- fit$areas$direct_se
  if (of_areas && domains$kind == "areas") {
    # A variance of zero from one unit or one cluster is no measurement.
    zero <- which(se < 1e-9 * abs(fit$areas$direct) + 1e-300)
    se[intersect(fit$posterior$details$unmeasured, zero)] <- NA
  }
  direct <- if (of_areas || (domains$kind == "areas" && is_additive(statistic))) {
    direct_from_areas(fit, domains, statistic, se)
  } else {
    direct_from_units(fit, domains, statistic)
  }
  records <- fit$sample$records
  if (domains$kind == "groups" && !is.null(records) && has_recurring_clusters(records)) {
    direct$variance <- 0 * direct$estimate + (if (total) domains$size else 1)^2 * joint_variance(
      records, domains
    )
  }
  if (total) with_size_error(direct, fit, domains, statistic) else direct
}

# A `direct` total, with the error of any sizes that were estimated.
with_size_error <- function(direct, fit, domains, statistic) {
  if (fit$population$source == "weights" && is.null(fit$sample$survey)) {
    direct[c("estimate", "variance")] <- estimated_totals(fit$sample, domains)
  } else {
    # The sizes come from another source, whose error is independent of the means'.
    of_areas <- fit$sample$level == "areas"
    error <- if (of_areas) total_error(fit, domains, statistic) else size_error(fit, domains)
    sizes <- (direct$estimate / domains$size)^2 * (error$size_variance %||% 0)
    direct$variance <- direct$variance + sizes
  }
  direct
}
