# The donors of sae_subarea(): sampled sub-areas, whose people the unsampled ones copy. In the
# one-fold model each person is a donor.

# The donors that every area is lent, if some covariates are the areas' own.
lent_donors <- 48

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

# Clustered donors count for less.
donor_rows <- function(fit) {
  sample <- fit$sample
  two_fold <- has_groups(fit)
  rows <- sample_rows(fit)
  rows[c("group", "lent")] <- list(sampled_units(sample), 0 * sample$trials)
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

# The `rows` with copies of those `chosen`, as donors of each `area`. Lent ones are its one more.
add_donors <- function(rows, chosen, area, weight = rows$weight[chosen], lent = FALSE) {
  check_size(length(chosen), ncol(rows$x), "The donors' covariates", "Use fewer areas")
  copies <- take_each(rows, chosen)
  group <- max(rows$group) + group_index(list(area, copies$group))
  copies[c("area", "group", "weight", "lent")] <- list(area, group, weight, lent + 0 * weight)
  stack_rows(list(without_nulls(rows), copies))
}

# The same with an even spread of the sample's donors, for each of some `areas`.
add_spread_donors <- function(rows, sampled, areas, lent) {
  own <- take_each(rows[c("group", "weight", "people")], seq_len(sampled))
  total <- function(values) group_sums(values, own$group, max(own$group))
  weight <- total(own$weight) / total(own$people)
  times <- tabulate(spread_by_weight(weight, lent_donors), length(weight))[own$group]
  chosen <- rep(which(times > 0), length(areas))
  rows <- add_donors(
    rows, chosen, rep(areas, each = sum(times > 0)), (times * own$people)[chosen], lent
  )
  replace(rows, "copies", list(replace(rows$copies, length(rows$row) + 1 - seq_along(chosen), 1)))
}

# An area without a sample has the donors of its place's other periods, or else the whole sample's,
# give or take how much covariates differ between periods or areas.
with_unsampled_donors <- function(fit, area_level) {
  sample <- fit$sample
  rows <- fit$prediction$target
  place <- period_index(fit$areas$keys, fit$areas$periods)$place
  unsampled <- setdiff(listed_areas(fit), sample$area)
  elsewhen <- split(seq_along(sample$area), factor(place[sample$area], unique(place)))
  elsewhen <- elsewhen[match(place[unsampled], unique(place))]
  if (any(lengths(elsewhen) > 0)) {
    chosen <- unlist(elsewhen, use.names = FALSE)
    rows <- add_donors(rows, chosen, rep(unsampled, lengths(elsewhen)))
  }
  alone <- unsampled[lengths(elsewhen) == 0]
  if (length(alone) && !has_groups(fit)) {
    rows <- add_spread_donors(rows, length(sample$area), alone, lent = FALSE)
  }
  basis <- fit$blueprint$basis
  own <- vapply(variables_by_term(basis), function(names) !all(names %in% area_level), NA)
  if (length(unsampled) && any(own)) {
    columns <- which(columns_of_terms(sample$x, basis, own))
    variance <- sample_donors(fit, columns, 1L + 0L * sample$area)$area_variance
    fit$prediction$donor_error <- list(
      area_variance = variance * seq_along(place) %in% unsampled,
      shared_variance = numeric(length(variance) / length(place))
    )
  }
  fit$prediction$target <- rows
  fit
}

# A donor from elsewhere must not bring its own area's covariates with it. So each area is lent
# copies, and all its donors take the population's values of the variables that are `area_level`.
with_area_covariates <- function(fit, area_level) {
  population <- fit$population
  basis <- fit$blueprint$basis
  require_variables(basis$variables[area_level], population)
  rows <- add_spread_donors(fit$prediction$target, length(fit$sample$y), listed_areas(fit), TRUE)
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
