# Direct estimates beside a model's, for the domains of estimates().

direct_from_areas <- function(fit, domains, statistic, se = fit$areas$direct_se) {
  inside <- which(!is.na(domains$index))
  total <- function(x) group_sums(x[inside], domains$index[inside], length(domains$labels))
  scale <- if (statistic$name == "total") domains$size else 1
  n <- total(fit$areas$n)
  list(
    n = if (is.integer(fit$areas$n)) as.integer(n) else n,
    estimate = scale * total(domains$weight * fit$areas$direct),
    variance = scale^2 * total((domains$weight * se)^2)
  )
}

direct_from_units <- function(fit, domains, statistic) {
  count <- length(domains$labels)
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
    variance = scale^2 * direct$variance[kept]
  )
}
