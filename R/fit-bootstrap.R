# How sae_subarea() predicts. The Bayesian bootstrap chooses each unsampled sub-area's donor.

# The most unsampled sub-areas that an area simulates, outright and for each sampled one. Beyond
# that their own variation is far smaller than the bootstrap's.
most_simulated <- c(outright = 500, each = 40)

# The target is the donors' rows.
#' @export
set_target.saefuse_bootstrap <- function(fit) {
  population <- fit$population
  sampled <- sampled_subareas(fit$sample, area_count(fit))
  counted <- population$source %in% c("column", "rows")
  if (counted) {
    check_population_holds(population, sampled, fit$areas$keys, subarea_noun(fit))
  }
  unsampled <- round(ifelse(counted & !is.na(population$sizes), population$sizes - sampled, 0))
  fit$prediction$details <- list(counted = counted, unsampled = unsampled)
  offsets <- intersect(offset_variables(fit$blueprint$basis), names(population$frame))
  area_level <- union(fit$posterior$details$area_level, offsets)
  fit$prediction$target <- donor_rows(fit)
  if (fit$posterior$details$calibrated) {
    fit <- with_unsampled_donors(fit, area_level)
  }
  if (length(area_level)) with_area_covariates(fit, area_level) else fit
}

subarea_noun <- function(fit) {
  if (has_groups(fit)) "sub-area" else "unit"
}

# Draws of the `total` outcome and the `people` in `counts` unsampled sub-areas of each area.
simulate_unsampled <- function(fit, counts, control = fit$control) {
  check_draws_size(2 * length(counts) * block_count(fit), control)
  request <- c(engine_effects(fit), list(rows = fit_target(fit), counts = as.double(counts)))
  if (!has_categories(fit)) {
    return(engine("unsampled", request, control))
  }
  total <- engine("unsampled_categories", request, control)
  list(total = total, people = in_every_block(block_sum(total, fit), fit))
}

# With a population, the areas' sizes are drawn with their outcomes.
#' @export
with_area_draws.saefuse_bootstrap <- function(fit) {
  model <- with_predictive_effects(fit)
  sample <- fit$sample
  donors <- domain_rows(fit_target(fit), every_area(fit))
  finished <- function(draws) {
    factor <- uneven_factors(fit, donors, ncol(draws))
    within_range(draws, fit$blueprint$finish$range, fit$control, factor = factor)
  }
  sampled <- sampled_subareas(sample, area_count(fit))
  fitted <- function(weight) {
    domain_means(model, sample_rows(fit, sample$area, weight), rep(Inf, length(sampled)))
  }
  if (!fit$prediction$details$counted) {
    draws <- fitted(sample$weight)
    if (any(sampled == 0)) {
      fresh <- simulate_unsampled(model, (sampled == 0) * ceiling(mean(sampled[sampled > 0])))
      draws[, sampled == 0] <- (fresh$total / fresh$people)[, sampled == 0]
    }
    fit$prediction$draws <- finished(draws)
    return(fit)
  }
  each <- function(values) in_every_draw(rep(values, each = block_count(fit)), fit$control)
  weight <- known_people(fit)$weight
  outcomes <- weight * outcome_columns(sample, block_count(fit))
  known <- group_sums(cbind(weight, outcomes), sample$area, length(sampled))
  unsampled <- fit$prediction$details$unsampled
  # Sampled people who do not count as known are predicted with the others.
  unknown <- unsampled + sampled * (1 - known[, 1] / pmax(fit$areas$n, 1))
  most <- pmax(most_simulated[["outright"]], most_simulated[["each"]] * sampled)
  simulated <- pmin(ceiling(unknown - 1e-6), if (has_groups(fit)) most else Inf)
  fresh <- simulate_unsampled(model, simulated)
  raised <- function(draws, count) draws * each(count / pmax(simulated, 1))
  modelled <- !sample$finite && any(weight > 0)
  own <- if (modelled) {
    fitted(weight) * each(known[, 1])
  } else {
    in_every_draw(t(take_columns(known, -1)), fit$control)
  }
  people <- raised(fresh$people, unsampled) + each(fit$areas$n)
  share <- ifelse(is.na(fit$population$sizes), NA, colMeans(people))
  divisor <- pmax(each(known[, 1]) + raised(fresh$people, unknown), 1)
  draws <- finished((own + raised(fresh$total, unknown)) / divisor)
  fit$prediction[c("draws", "size_draws", "share", "size")] <- list(
    draws, people, share, replace(share, is.na(share), Inf)
  )
  fit
}

# A sub-area's `source` is its donor, or after all of those its area if it is unsampled.
#' @export
predict_domains.saefuse_bootstrap <- function(fit, domains, statistic, summary = NULL) {
  if (is.null(summary)) {
    stop_saefuse(
      "argument", "Sub-areas have means only, summarised without keeping their draws.",
      remedy = "Use `estimates()` with `statistic = \"mean\"`."
    )
  }
  fit <- with_predictive_effects(fit)
  donor <- sampled_units(fit$sample)
  finish <- fit$blueprint$finish
  values <- domain_means(fit, sample_rows(fit, donor), rep(Inf, max(donor)), summary, NULL, finish)
  if (any(domains$source > max(donor))) {
    # An area's unsampled sub-areas all have the same posterior, so one stands for them.
    one <- simulate_unsampled(fit, rep(1, area_count(fit)), branch_control(fit$control, "subareas"))
    fresh <- within_range(one$total / one$people, finish$range, fit$control, summary)
    values <- Map(c, values, fresh)
  }
  lapply(values, `[`, block_positions(fit, domains$source))
}

# The `weight` of each sampled row among its area's known people, as in observed_weights(), and
# each area's known `share`.
known_people <- function(fit) {
  sample <- fit$sample
  units <- fit$areas$n
  sampled <- sampled_subareas(sample, length(units))
  sizes <- units * (1 + fit$prediction$details$unsampled / pmax(sampled, 1))
  calibrated <- fit$posterior$details$calibrated
  weight <- if (calibrated) sample$finite * observed_weights(sample, sizes) else sample$trials
  list(weight = weight, share = group_sums(weight, sample$area, length(units)) / pmax(sizes, 1))
}

#' @export
known_shares.saefuse_bootstrap <- function(fit) {
  known_people(fit)$share * fit$prediction$details$counted
}
