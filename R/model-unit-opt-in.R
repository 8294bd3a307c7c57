# sae_unit() when the outcome is in a non-probability sample alone. The fit's `opt_in` holds:
#
#   sample, weights, balance   that sample's name, how it is weighted, and balance()'s table
#   prior, bias, residual_sd   the selection bias's prior and draws, and their unit on the link
#   composition                draws of how far each area's x'b is from that of its pooled rows
#   survey                     the weights and design from which the areas' sizes come

# With fewer effective events than this, a weighted share is too rough to correct a model.
fewest_events <- 10
# An estimate that nearly everyone joins is not trusted beyond this share of the rest.
least_unjoined <- 0.2

finish_opt_in <- function(fit, population, inputs, prior) {
  fit <- finish_fit(fit, population, draws = NA)
  fit$effects$area <- fit$effects$area + robust_correction(fit)
  spread <- residual_sd(fit)
  bias <- prior[["selection_bias"]] %||% c(0, 0)
  noise <- drop(standard_normals(1, branch_control(fit$control, "selection")))
  survey <- inputs[["reference"]]
  fit$opt_in <- c(inputs$opt_in, list(
    prior = bias, bias = bias[1] + bias[2] * noise, residual_sd = spread,
    composition = if (!is.null(population[["pooled"]])) area_composition(fit, inputs),
    survey = if (!is.null(survey) && population$source == "weights") {
      every_respondent(survey)[c("area", "weight", "design")]
    }
  ))
  fit$population[["pooled"]] <- if (!is.null(population[["pooled"]])) TRUE
  with_area_draws(fit)
}

# The posterior mean of some rows' linear predictor, on the outcome's scale, and its slope there.
plugged_means <- function(fit, rows) {
  link <- fixed_means(fit$effects, rows) + colMeans(fit$effects$area)[rows$area]
  if (fit$family != "binomial") {
    return(list(mean = link, slope = rep(1, length(link))))
  }
  list(mean = stats::plogis(link), slope = stats::dlogis(link))
}

# What one residual standard deviation is on the link scale.
residual_sd <- function(fit) {
  if (fit$family != "binomial") {
    return(mean(fit$effects$dispersion))
  }
  1 / sqrt(stats::weighted.mean(plugged_means(fit, fit$sample)$slope, fit$sample$weight))
}

area_periods <- function(fit) {
  periods <- fit_periods(fit)
  if (is.null(periods)) rep(1L, nrow(fit$areas)) else period_index(fit$keys, periods)$period
}

# How far each column of `draws` moves, by its regression on their `aggregate`, when that is given a
# new mean and variance.
aggregate_moves <- function(draws, aggregate, centre, variance) {
  own <- stats::var(aggregate)
  if (!isTRUE(own > 0 && variance >= 0)) {
    return(0)
  }
  wanted <- centre + (aggregate - mean(aggregate)) * sqrt(variance / own)
  outer(wanted - aggregate, drop(stats::cov(draws, aggregate)) / own)
}

# The pseudo-likelihood weights units inside areas only. This moves the areas' effects so that the
# weighted residuals of the whole sample sum to zero, give or take their design variance. That is
# what makes the national estimate doubly robust, and it carries the weights' own error.
robust_correction <- function(fit) {
  sample <- fit$sample
  period <- area_periods(fit)
  present <- sort(unique(period[sample$area]))
  set <- match(period[sample$area], present)
  fitted <- domain_means(fit, sample_rows(fit, set), rep(Inf, length(present)))
  residual <- sample$modelled - plugged_means(fit, sample)$mean
  variance <- residual_variance(fit, residual, set, apply(fitted, 2, stats::var))
  centre <- group_means(NULL, sample$modelled, sample$weight, set, length(present))$y
  events <- group_sums(adjusted_weights(sample, set, length(present)), set, length(present)) *
    pmin(centre, 1 - centre)
  levels <- area_link_means(fit)
  moves <- 0 * levels
  for (k in which(fit$family != "binomial" | events >= fewest_events)) {
    own <- period == present[k]
    moves[, own] <- aggregate_moves(take_columns(levels, own), fitted[, k], centre[k], variance[k])
  }
  moves
}

# The variance of each set's mean residual, which is never less than the `model`'s own. A finite
# population's prediction makes its own allowance for the units that are known.
residual_variance <- function(fit, residual, set, model) {
  sample <- fit$sample
  count <- length(model)
  variance <- direct_means(sample, residual, set, count, shares = sample$y)$variance
  left <- unjoined_share(sample, set, count)
  if (fit$finite) pmax(variance / left, model) else pmax(variance, left * model)
}

# The finite population correction of each group's weighted mean, by the estimated propensities.
unjoined_share <- function(sample, group, groups) {
  left <- rep(1, length(group))
  for (part in sample$design[["propensity"]]) {
    left[part$rows] <- part$left
  }
  pmax(group_means(NULL, left, sample$weight^2, group, groups)$y, least_unjoined)
}

# Draws of the mean linear predictor of each area's sample, or of the whole sample's covariates.
area_link_means <- function(fit) {
  sample <- fit$sample
  sampled <- sort(unique(sample$area))
  domain <- match(sample$area, sampled)
  effects <- fit$effects$area
  fit$effects[c("family", "area")] <- list("gaussian", 0 * effects)
  fixed <- domain_means(fit, sample_rows(fit, domain), rep(Inf, length(sampled)))
  share <- group_sums(sample$weight, domain, length(sampled)) / sum(sample$weight)
  effects[, sampled] <- effects[, sampled] + fixed
  effects[, -sampled] <- effects[, -sampled] + drop(fixed %*% share)
  effects
}

# The fit whose areas' effects carry the selection bias and the error in their covariates' means.
# Those belong to predictions, and not to the sample's own fitted values.
with_opt_in_shifts <- function(fit) {
  own <- fit[["opt_in"]]
  if (is.null(own)) {
    return(fit)
  }
  areas <- nrow(fit$areas)
  observed <- observed_households(fit, area_domains(fit, seq_len(areas)))
  known <- numeric(areas)
  if (!is.null(observed)) {
    units <- ifelse(observed$households > 0, observed$households * (observed$people %||% 1), 0)
    known <- group_sums(units, fit$sample$area, areas) / fit$areas$size
  }
  # The units that are not known carry all of the bias.
  shift <- -outer(own$bias * own$residual_sd, 1 / pmax(1 - known, least_unjoined))
  if (isTRUE(fit$population[["pooled"]]) && !is.null(own$composition)) {
    shift <- shift + own$composition
  }
  fit$effects$area <- fit$effects$area + shift
  replace(fit, "shift", list(colMeans(shift)))
}

describe_opt_in <- function(own) {
  bias <- signif(own$prior, 3)
  limit <- if (all(bias == 0)) {
    ", given the covariates; see sensitivity()"
  } else {
    paste0(" but for a bias of ", bias[1], " (sd ", bias[2], ") residual standard deviations")
  }
  assumption <- paste0("selection into `", own$sample, "` is ignorable", limit)
  c(Weights = own$weights, Assumes = assumption)
}

# Sizes come from the survey, whose error is independent of the means'.
#' @export
size_error.saefuse_unit <- function(fit, domains) {
  survey <- fit[["opt_in"]][["survey"]]
  if (is.null(survey) || fit$population$source != "weights") {
    return(NextMethod())
  }
  count <- length(domains$labels)
  list(
    size_variance = area_size_variance(survey, fit$areas$size, fit$areas$n, domains$index, count),
    direct_variance = rep(Inf, count), covariance = numeric(count)
  )
}

# The weights of a sample that has no design do not add up to the areas' sizes.
#' @export
domain_direct.saefuse_unit <- function(fit, domains, statistic) {
  estimated <- !is.null(fit[["opt_in"]][["survey"]]) && fit$population$source == "weights"
  if (statistic$name != "total" || !estimated) {
    return(NextMethod())
  }
  direct <- domain_direct(fit, domains, new_statistic("mean"))
  size_variance <- size_error(fit, domains)$size_variance
  list(
    n = direct$n, estimate = domains$size * direct$estimate,
    variance = domains$size^2 * direct$variance + direct$estimate^2 * size_variance
  )
}
