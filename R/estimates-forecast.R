# What the other domains say of each one, without its own data. The fit's own effects will not do:
# through neighbours, periods and cells, each has seen the data of the others.

# A forecast needs this many more domains than coefficients.
fewest_spare_domains <- 5

# The `mean` and `variance` of each domain's true value, by a Fay-Herriot regression that leaves out
# its direct `estimate`. `noise` is that estimate's variance.
forecast_domains <- function(fit, domains, estimate, noise) {
  forecast <- list(mean = numeric(domains$count), variance = rep(Inf, domains$count))
  known <- which(is.finite(estimate) & noise > 0)
  if (length(known) <= fewest_spare_domains) {
    return(forecast)
  }
  x <- take(forecast_covariates(fit, domains), known)
  # The first columns matter most, and each costs the others some precision.
  independent <- qr(x)
  most <- max((length(known) - fewest_spare_domains) %/% 3, 1)
  x <- take_columns(x, independent$pivot[seq_len(min(independent$rank, most))])
  y <- estimate[known]
  regress <- function(between) stats::lm.wfit(x, y, 1 / (between + noise[known]))
  misfit <- function(between) sum(regress(between)$residuals^2 / (between + noise[known]))
  # An upper quartile for the variance between domains, since too sure a forecast costs more width.
  expected <- stats::qchisq(0.25, length(y) - ncol(x))
  ends <- c(min(noise[known]) / 10, max(stats::var(y) * length(y) / expected, noise[known]))
  excess <- function(power) misfit(exp(power)) - expected
  between <- if (excess(log(ends[1])) > 0) exp(stats::uniroot(excess, log(ends))$root) else ends[1]
  model <- regress(between)
  leverage <- stats::hat(model$qr)
  free <- leverage < 1 - 1e-8
  forecast$mean[known[free]] <- (y - model$residuals / (1 - leverage))[free]
  forecast$variance[known[free]] <- (between + leverage / (1 - leverage) / model$weights)[free]
  forecast
}

# A column of ones, each domain's means of the covariates, and its period.
forecast_covariates <- function(fit, domains) {
  ones <- matrix(1, domains$count)
  if (!domains$kind %in% c("areas", "groups")) {
    return(ones)
  }
  period <- period_index(fit$areas$keys, fit$areas$periods)$period
  x <- cbind(area_covariates(fit), 1 * outer(period, unique(period)[-1], `==`))
  if (ncol(x) == 0) {
    return(ones)
  }
  inside <- which(!is.na(domains$index))
  means <- group_means(
    take(x, inside), NULL, domains$weight[inside], domains$index[inside], domains$count
  )$x
  cbind(ones, replace(means, !is.finite(means), 0))
}

# The population's means of the covariates. Those that vary inside areas are summed with the fit's
# coefficients, to which one area adds little.
area_covariates <- function(fit) {
  target <- fit_target(fit)
  sample <- fit$sample
  if (!has_population_covariates(fit)) {
    return(matrix(0, area_count(fit), 0))
  }
  means <- group_means(target$x, NULL, target$weight, target$area, area_count(fit))$x
  means[, fit$prediction$borrowed] <- 0
  first <- take(sample$x, match(sample$area, sample$area))
  varies <- colSums(first != sample$x) > 0
  slopes <- colMeans(fit$posterior$effects$coefficients)
  cbind(take_columns(means, which(varies)) %*% slopes[varies], take_columns(means, which(!varies)))
}
