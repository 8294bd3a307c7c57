# Finite populations: an area's sampled units are known, and only the others are predicted.
#
# A total is the population's predictions, plus the sample's residuals, plus the noise of the units
# that were not sampled. So the sample need not be linked to the population's rows.

# Below this sampled share of an area, its observed units change nothing that is printed.
negligible_share <- 1e-3

# Marks the areas whose rows are those of the fit's own population, which holds the sample.
with_observed_areas <- function(fit) {
  signature <- area_signature(fit)
  known <- fit$prediction$signature %||% signature
  close <- abs(take(signature, seq_len(nrow(known))) - known) <= 1e-9 * abs(known)
  fit$prediction$signature <- known
  fit$prediction$observed[which(rowSums(!close) == 0)] <- TRUE
  fit
}

# Sums over each area's rows that do not depend on their order, classes or grouping.
area_signature <- function(fit) {
  target <- patterned_target(fit)
  size <- replace(fit$prediction$size, is.infinite(fit$prediction$size), 0)
  if (is.null(target) || inherits(fit$posterior, "saefuse_bootstrap")) {
    return(cbind(size))
  }
  score <- fixed_means(fit$posterior$effects, target)
  group <- if (has_groups(fit)) sqrt(pmin(target$group, max(fit$sample$group) + 1))
  total <- function(values) group_sums(target$weight * values, target$area, length(size))
  sums <- cbind(total(1), total(abs(score)), total(score^2), if (!is.null(group)) total(group))
  cbind(size, sums[, -1, drop = FALSE] / pmax(sums[, 1], 1e-300))
}

# How many of the population's units each sampled row accounts for. With unequal weights that is
# Kish's effective size, spread by the weights: the model's mean already speaks for the heavy
# units, and an unweighted sum would bring the design's bias back.
observed_weights <- function(sample, sizes, weighted = TRUE) {
  share <- sample_sizes(sample, sample$area, length(sizes)) / sizes
  weight <- if (weighted) adjusted_weights(sample, length(sizes)) else sample$trials
  enumerated <- (share >= 1 - 1e-9)[sample$area]
  weight[enumerated] <- sample$trials[enumerated]
  weight * (share >= negligible_share)[sample$area]
}

# Each domain's observed `share` and the `mean` outcome there, of each column of `y` in turn.
known_part <- function(y, weight, domain, sizes) {
  inside <- which(!is.na(domain) & weight > 0)
  sums <- group_sums(
    cbind(weight, weight * y)[inside, , drop = FALSE], domain[inside], length(sizes)
  )
  share <- sums[, 1] / sizes
  means <- take_columns(sums, -1) / pmax(sums[, 1], 1e-300)
  list(share = ifelse(share >= 1 - 1e-9, 1, share), mean = as.vector(t(means)))
}

# How many of the population's `households` each sampled row is, their `people`, and its `domain`.
observed_households <- function(fit, domains) {
  sample <- fit$sample
  link <- fit$prediction$link
  by_household <- length(fit$population$people) > 0
  if (!is.null(link)) {
    return(list(
      households = as.double(!is.na(link)), people = if (by_household) fit$population$people[link],
      domain = if (domains$kind == "rows") domains$index[link] else domains$sample
    ))
  }
  if (!any(fit$prediction$observed) || is.null(domains$sample)) {
    return(NULL)
  }
  sizes <- ifelse(is.finite(fit$prediction$size), fit$population$sizes, Inf)
  sample$weight <- sample$weight / sample$people
  list(
    households = observed_weights(sample, sizes) * fit$prediction$observed[sample$area],
    people = if (by_household) sample$people, domain = domains$sample
  )
}

# The observed part of some domains, as `known` and as target `rows`. NULL if there is none.
observed_units <- function(fit, domains) {
  observed <- observed_households(fit, domains)
  weight <- observed_people(observed)
  known <- if (length(weight)) {
    known_part(outcome_columns(fit$sample, block_count(fit)), weight, observed$domain, domains$size)
  }
  if (all(known$share == 0)) {
    return(NULL)
  }
  fit <- without_clusters(fit)
  rows <- linked_target(fit) %||% fit$prediction$stand_ins %||% sample_rows(fit, weight = 1)
  rows$weight <- rows$weight * weight[rows$row]
  rows$domain <- observed$domain[rows$row]
  list(known = known, rows = take_each(rows, which(!is.na(rows$domain) & rows$weight > 0)))
}

# The sampled units as the census has them, which may differ from what the survey recorded.
linked_target <- function(fit) {
  link <- fit$prediction$link
  if (!is.null(link)) {
    target <- fit_target(fit)
    rows <- take_each(target, which(target$row %in% link))
    rows$weight <- rows$weight / pmax(row_people(fit$population)[rows$row], 1e-300)
    replace(rows, "row", list(match(rows$row, link)))
  }
}

# The people that each sampled row accounts for.
observed_people <- function(observed) {
  ifelse(observed$households > 0, observed$households * (observed$people %||% 1), 0)
}

# The share of each area's people who are known.
known_shares <- function(fit) UseMethod("known_shares", fit$posterior)

#' @export
known_shares.saefuse_posterior <- function(fit) {
  people <- observed_people(observed_households(fit, every_area(fit)))
  known <- if (length(people)) group_sums(people, fit$sample$area, area_count(fit)) else 0
  known / fit$prediction$size
}
