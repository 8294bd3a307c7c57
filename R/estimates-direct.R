# The sample size and direct estimate of each domain.
domain_direct <- function(fit, statistic, value, domains) {
  count <- length(domains$labels)
  sample <- fit$sample
  scale <- if (statistic == "total") domains$size else 1
  if (fit$model == "area" || (domains$kind == "areas" && statistic %in% c("mean", "total"))) {
    inside <- which(!is.na(domains$index))
    total <- function(x) group_sums(x[inside], domains$index[inside], count)
    weight <- domains$weight
    n <- total(fit$areas$n)
    return(list(
      n = if (is.integer(fit$areas$n)) as.integer(n) else n,
      estimate = scale * total(weight * fit$areas$direct),
      variance = scale^2 * total((weight * fit$areas$direct_se)^2)
    ))
  }
  if (is.null(domains$sample)) {
    return(list(
      n = rep(NA_integer_, count),
      estimate = rep(NA_real_, count),
      variance = rep(NA_real_, count)
    ))
  }
  # Units outside every domain form one more, which is then dropped.
  domain <- replace(domains$sample, is.na(domains$sample), count + 1L)
  direct <- if (statistic == "quantile") {
    direct_quantiles(sample, value, domain, count + 1)
  } else {
    y <- switch(
      statistic,
      below = as.double(sample$y < value),
      gap = pmax(1 - sample$y / value, 0),
      sample$y
    )
    direct_means(sample, y, domain, count + 1)
  }
  kept <- seq_len(count)
  list(
    n = sample_sizes(sample, domain, count + 1)[kept],
    estimate = scale * direct$estimate[kept],
    variance = scale^2 * direct$variance[kept]
  )
}

# Weighted quantiles, with variances from Woodruff's interval.
direct_quantiles <- function(sample, prob, domain, domains) {
  members <- unname(split(seq_along(domain), factor(domain, seq_len(domains))))
  at <- function(probs) {
    unlist(Map(
      function(rows, p) weighted_quantile(sample$y[rows], sample$weight[rows], p),
      members,
      probs
    ))
  }
  estimate <- at(prob)
  margin <- 1.96 *
    sqrt(direct_means(sample, as.double(sample$y <= estimate[domain]), domain, domains)$variance)
  list(
    estimate = estimate,
    variance = replace((at(prob + margin) - at(prob - margin))^2 / 3.92^2, margin %in% 0, NA)
  )
}

weighted_quantile <- function(x, weight, probs) {
  if (length(x) == 0) {
    return(NA_real_)
  }
  sorted <- order(x)
  x[sorted][pmin(
    findInterval(probs * sum(weight) * (1 - 1e-12), cumsum(weight[sorted]), left.open = TRUE) + 1,
    length(x)
  )]
}
