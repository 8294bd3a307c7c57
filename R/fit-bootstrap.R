# How sae_subarea() predicts. Unsampled sub-areas copy the people of sampled ones, their donors,
# which the Bayesian bootstrap chooses. In the one-fold model each person is a donor.

# The most unsampled sub-areas that an area simulates, outright and for each sampled one. Beyond
# that their own variation is far smaller than the bootstrap's.
most_simulated <- c(outright = 500, each = 40)

# The donors that every area is lent, if some covariates are the areas' own.
lent_donors <- 48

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
  fit$prediction$target <- donor_rows(fit)
  if (length(fit$posterior$details$area_level)) with_lent_donors(fit) else fit
}

# A sub-area that is sampled in several periods is a donor in each.
sampled_units <- function(sample) {
  if (is.null(sample$group)) seq_along(sample$area) else sorted_pairs(sample$group, sample$area)
}

sorted_pairs <- function(first, second) {
  pair <- first * as.double(max(second)) + second
  match(pair, sort(unique(pair)))
}

sampled_subareas <- function(sample, areas) {
  if (is.null(sample$group)) {
    return(sample_sizes(sample, sample$area, areas))
  }
  tabulate(sample$area[!duplicated(sampled_units(sample))], areas)
}

subarea_noun <- function(fit) {
  if (has_groups(fit)) "sub-area" else "unit"
}

# Clustered donors count for less.
donor_rows <- function(fit) {
  sample <- fit$sample
  two_fold <- has_groups(fit)
  rows <- sample_rows(fit)
  rows$group <- sampled_units(sample)
  rows$people <- if (two_fold) sample$trials else 1 + 0 * sample$trials
  rows$copies <- sample$trials / rows$people / fit$posterior$details$donor_effect[sample$area]
  if (!two_fold && fit$posterior$details$corrects_ratio) {
    rows$weight <- rows$weight * ratio_correction(sample)
  }
  rows
}

# A weighted mean of a few donors is biased away from the heavy ones, and its bootstrap adds as
# much again. These factors on the weights remove both, to first order.
ratio_correction <- function(sample) {
  areas <- max(sample$area)
  share <- sample$weight / group_sums(sample$weight, sample$area, areas)[sample$area]
  typical <- group_sums(share^2 / sample$trials, sample$area, areas)[sample$area]
  pmax(1 + 2 * (share / sample$trials - typical), 0.5)
}

# How many donors count as one in each area's bootstrap. It allows for the clustering of their
# covariates, and gives back the two degrees of freedom that the Bayesian bootstrap's variance
# lacks.
donor_effect <- function(sample, rows, effects, areas) {
  link <- sub("identity", "none", family_links[[effects$family]])
  sample[c("y", "counts")] <- list(back_transform(fixed_means(effects, rows), link), FALSE)
  sample$trials[] <- 1
  subarea <- if (!is.null(rows[["group"]])) sorted_pairs(rows$group, sample$area)
  effect <- suppressMessages(clustering_effect(sample, areas, subarea = subarea))
  if (!is.null(subarea)) {
    return(effect)
  }
  size <- group_sums(rows$power, sample$area, areas) / effect
  effect * size / pmax(size - 2, size / 2, 1e-9)
}

# A donor from elsewhere must not bring its own area's covariates with it. So each area is lent a
# spread of donors, and all its donors take the population's values of those covariates.
with_lent_donors <- function(fit) {
  population <- fit$population
  basis <- fit$blueprint$basis
  area_level <- fit$posterior$details$area_level
  require_variables(basis$variables[area_level], population)
  rows <- fit$prediction$target
  count <- max(rows$group)
  weight <- group_sums(rows$weight, rows$group, count) / group_sums(rows$people, rows$group, count)
  times <- tabulate(spread_by_weight(weight, lent_donors), count)
  chosen <- which(times[rows$group] > 0)
  listed <- listed_areas(fit)
  check_size(length(listed) * length(chosen), ncol(rows$x), "The donors", "Use fewer areas")
  lent <- take_each(rows, rep(chosen, length(listed)))
  lent$weight <- times[lent$group] * lent$people
  lent$area <- rep(listed, each = length(chosen))
  lent$group <- count + group_index(lent[c("area", "group")])
  rows <- c(stack_rows(list(rows, lent)), list(lent = rep(c(0, 1), lengths(list(rows$row, lent$row)))))
  frame <- take_rows(fit$sample$frame, rows$row)
  own <- match(rows$area, population$area)
  for (name in area_level) {
    both <- stack_rows(list(frame[[name]], population$frame[[name]]))
    frame[[name]] <- take(both, ifelse(is.na(own), seq_along(own), length(own) + own))
  }
  x <- design_matrix(basis, frame, population$name)
  mixed <- crossed_mixes(fit, frame)
  rows[c("x", "mix")] <- list(as_estimable(x, fit$posterior$estimable, population$name), mixed$mix)
  mixed$fit$prediction$target <- rows
  mixed$fit
}

# Draws of the `total` outcome and the `people` in `counts` unsampled sub-areas of each area.
simulate_unsampled <- function(fit, counts, control = fit$control) {
  check_draws_size(2 * length(counts), control)
  request <- list(effects = fit$posterior$effects, rows = fit_target(fit), counts = as.double(counts))
  engine("unsampled", request, control)
}

# With a population, the areas' sizes are drawn with their outcomes.
#' @export
with_area_draws.saefuse_bootstrap <- function(fit) {
  model <- with_predictive_effects(fit)
  sample <- fit$sample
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
    fit$prediction$draws <- draws
    return(fit)
  }
  each <- function(values) in_every_draw(values, fit$control)
  weight <- known_people(fit)$weight
  known <- group_sums(cbind(weight, weight * sample$y), sample$area, length(sampled))
  unsampled <- fit$prediction$details$unsampled
  # Sampled people who do not count as known are predicted with the others.
  unknown <- unsampled + sampled * (1 - known[, 1] / pmax(fit$areas$n, 1))
  most <- pmax(most_simulated[["outright"]], most_simulated[["each"]] * sampled)
  simulated <- pmin(ceiling(unknown - 1e-6), if (has_groups(fit)) most else Inf)
  fresh <- simulate_unsampled(model, simulated)
  raised <- function(draws, count) draws * each(count / pmax(simulated, 1))
  own <- if (sample$finite) each(known[, 2]) else fitted(weight) * each(known[, 1])
  people <- raised(fresh$people, unsampled) + each(fit$areas$n)
  share <- ifelse(is.na(fit$population$sizes), NA, colMeans(people))
  fit$prediction[c("draws", "size_draws", "share", "size")] <- list(
    (own + raised(fresh$total, unknown)) / pmax(each(known[, 1]) + raised(fresh$people, unknown), 1),
    people, share, replace(share, is.na(share), Inf)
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
  values <- domain_means(fit, sample_rows(fit, donor), rep(Inf, max(donor)), summary)
  if (any(domains$source > max(donor))) {
    # An area's unsampled sub-areas all have the same posterior, so one stands for them.
    one <- simulate_unsampled(fit, rep(1, area_count(fit)), branch_control(fit$control, "subareas"))
    values <- Map(c, values, summarise_draws(one$total / one$people, fit$control, summary))
  }
  lapply(values, `[`, domains$source)
}

# The `weight` of each sampled row among its area's known people, as in observed_weights(), and
# each area's known `share`.
known_people <- function(fit) {
  sample <- fit$sample
  units <- fit$areas$n
  sampled <- sampled_subareas(sample, length(units))
  sizes <- units * (1 + fit$prediction$details$unsampled / pmax(sampled, 1))
  weight <- if (fit$posterior$details$weighs_known) observed_weights(sample, sizes) else sample$trials
  list(weight = weight, share = group_sums(weight, sample$area, length(units)) / pmax(sizes, 1))
}

#' @export
known_shares.saefuse_bootstrap <- function(fit) {
  known_people(fit)$share * fit$prediction$details$counted
}
