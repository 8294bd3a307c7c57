# Without `population`, a domain's size is a sum of weights, and its total carries that sum's error.

# What a total needs to know of the error in its domain's size. NULL if sizes are known.
size_error <- function(fit, domains) UseMethod("size_error")

#' @export
size_error.saefuse_fit <- function(fit, domains) {
  if (fit$population$source != "weights") {
    return(NULL)
  }
  count <- length(domains$labels)
  nonprob_n <- fit$areas[["n_nonprob"]] %||% 0
  size <- area_size_variance(fit$sample, fit$areas$size, nonprob_n, domains$index, count)
  error <- list(
    size_variance = size, direct_variance = rep(Inf, count), covariance = numeric(count)
  )
  if (!is.null(fit$sample[["trials"]])) {
    return(error)
  }
  parts <- total_parts(fit$sample, domains)
  variance <- function(values) direct_totals(parts$everyone, values, parts$domain, count)$variance
  residual <- variance(parts$residual)
  # The covariance of two totals, from the variance of their sum on a common scale.
  scale <- sqrt(residual) / domains$size
  covariance <- (variance(parts$residual + scale[parts$domain]) -
    residual -
    scale^2 * variance(1 + 0 * parts$residual)) /
    (2 * scale)
  error[c("direct_variance", "covariance")] <- list(
    residual / domains$size^2, covariance / domains$size
  )
  error
}

# Each respondent's domain, its `mean`, and a `residual` that also stands for the dropped rows.
total_parts <- function(sample, domains) {
  everyone <- every_respondent(sample)
  count <- length(domains$labels) + 1L
  outside <- function(domain) replace(domain, is.na(domain), count)
  domain <- outside(domains$index[everyone$area])
  own <- outside(domains$sample)
  means <- group_means(NULL, sample$y, sample$weight, own, count)
  raising <- group_sums(everyone$weight, domain, count) / means$weight
  residual <- replace(
    numeric(length(domain)), everyone$rows, raising[own] * (sample$y - means$y[own])
  )
  list(
    everyone = everyone, domain = replace(domain, domain == count, NA), residual = residual,
    mean = means$y[domain], empty = means$weight[-count] == 0
  )
}

# The direct total and its variance. With nothing missing they are svytotal()'s.
estimated_totals <- function(sample, domains) {
  parts <- total_parts(sample, domains)
  totals <- direct_totals(
    parts$everyone, parts$mean + parts$residual, parts$domain, length(domains$labels)
  )
  lapply(totals[c("estimate", "variance")], replace, parts$empty, NA)
}
