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
  rows <- stack_rows(list(without_nulls(rows), lent))
  rows$lent <- as.double(rows$group > count)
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
