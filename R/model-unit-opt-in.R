# sae_unit() when the outcome is in a non-probability sample alone. The fit's `opt_in` holds:
#
#   sample, weights, balance   that sample's name, how it is weighted, and balance()'s table
#   prior, bias, residual_sd   the selection bias's prior and draws, and their unit on the link scale
#   composition                draws of how far each area's x'b is from that of its pooled rows
#   survey                     the weights and design from which the areas' sizes come

# With fewer effective events than this, a weighted share is too rough to correct a model.
fewest_events <- 10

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
    moves[, own] <- aggregate_moves(levels[, own, drop = FALSE], fitted[, k], centre[k], variance[k])
  }
  moves
}

# The variance of each set's mean residual, which is never less than the `model`'s own. A finite
# population's prediction makes its own allowance for the units that are known.
residual_variance <- function(fit, residual, set, model) {
  sample <- fit$sample
  count <- length(model)
  variance <- direct_means(sample, residual, set, count, shares = sample$y)$variance
  left <- sample$design[["propensity"]]$left
  left <- if (is.null(left)) 1 else group_means(NULL, left, sample$weight^2, set, count)$y
  if (fit$finite) pmax(variance / pmax(left, 0.1), model) else pmax(variance, left * model)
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

# The areas' means of x'b are small area estimates too, from the two-sample model.
area_composition <- function(fit, inputs) {
  target <- fit$target
  areas <- nrow(fit$areas)
  means <- group_means(target$x, NULL, target$weight, target$area, areas)
  varies <- colSums(abs(target$x - means$x[target$area, , drop = FALSE]) > 1e-9 * abs(target$x)) > 0
  effects <- fit$effects
  effects$coefficients[, !varies] <- 0
  score <- fixed_means(effects, target)
  if (!isTRUE(stats::sd(score) > 1e-9 * residual_sd(fit))) {
    return(NULL)
  }
  keys <- intersect(c("reference", "data"), names(inputs))
  samples <- Map(function(sample, y) replace(sample, "y", list(y)), inputs[keys], split(score, fit$population$pooled)[keys])
  draws <- score_means(samples, inputs, branch_control(fit$control, "composition"))
  draws <- sweep(draws, 2, group_means(NULL, score, target$weight, target$area, areas)$y)
  draws + composition_correction(fit, draws, samples[[1]], fit$population$pooled == keys[1])
}

score_means <- function(samples, inputs, control) {
  areas <- length(inputs$labels)
  z <- cbind("(Intercept)" = rep(1, areas))
  first <- samples[[1]]
  first$weight <- effective_weights(first, areas, z[first$area, , drop = FALSE], length(samples) == 1)
  second <- if (length(samples) > 1) samples[[2]]
  if (!is.null(second)) {
    second$weight <- adjusted_weights(second, second$area, areas)
    second$b <- z[second$area, , drop = FALSE]
  }
  model <- suppressMessages(
    sample_exchangeable(first, second, z, inputs, "gaussian", sae_prior(), control)
  )
  model$effects$area + drop(model$effects$coefficients)
}

# Shrinkage must not move the whole, so the mean prediction over the areas that the `survey` covers
# gets the survey's own estimate and variance. Its units are those `rows` of the target.
composition_correction <- function(fit, draws, survey, rows) {
  target <- fit$target
  areas <- nrow(fit$areas)
  plugged <- plugged_means(fit, target)
  pooled <- group_means(cbind(plugged$slope), plugged$mean, target$weight, target$area, areas)
  surveyed <- group_sums(survey$weight, survey$area, areas)
  share <- ifelse(surveyed > 0 & !is.na(fit$areas$share), fit$areas$share, 0)
  period <- area_periods(fit)
  values <- plugged$mean[rows]
  # Known sizes weight the areas, and then their differences add nothing to the variance.
  known <- fit$population$source != "weights"
  level <- if (known) pooled$y else numeric(areas)
  raised <- (share / surveyed)[survey$area]
  moves <- 0 * draws
  for (own in split(seq_len(areas), period)) {
    inside <- survey$area %in% own
    weight <- share[own] / sum(share[own])
    centred <- values - level[survey$area]
    centre <- stats::weighted.mean(centred, survey$weight * raised * inside)
    scaled <- (centred - centre) * raised * inside / sum(share[own])
    variance <- if (anyNA(scaled)) NA else direct_totals(survey, scaled, rep(1L, length(scaled)), 1, shares = 0)$variance
    aggregate <- drop(draws[, own, drop = FALSE] %*% (weight * pooled$x[own]))
    centre <- centre + sum(weight * (level - pooled$y)[own])
    moves[, own] <- aggregate_moves(draws[, own, drop = FALSE], aggregate, centre, variance)
  }
  moves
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
  shift <- -outer(own$bias * own$residual_sd, 1 / pmax(1 - known, 0.2))
  if (isTRUE(fit$population[["pooled"]]) && !is.null(own$composition)) {
    shift <- shift + own$composition
  }
  fit$effects$area <- fit$effects$area + shift
  replace(fit, "shift", list(colMeans(shift)))
}

describe_opt_in <- function(own) {
  bias <- signif(own$prior, 3)
  c(
    Weights = own$weights,
    Assumes = if (all(bias == 0)) {
      paste0("selection into `", own$sample, "` is ignorable, given the covariates; see sensitivity()")
    } else {
      paste0(
        "selection into `", own$sample, "` is ignorable but for a bias of ", bias[1], " (sd ", bias[2],
        ") residual standard deviations"
      )
    }
  )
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
