# Finite populations: an area's sampled units are known, and only the others are predicted.
#
# A total is the population's predictions, plus the sample's residuals, plus the noise of the units
# that were not sampled. So the sample need not be linked to the population's rows.

# Below this sampled share of an area, its observed units change nothing that is printed.
negligible_share <- 1e-3

# Marks the areas whose rows are those of the fit's own population, which holds the sample.
with_observed_areas <- function(fit) {
  if (fit$finite) {
    signature <- area_signature(fit)
    fit$signature <- fit$signature %||% signature
    own <- seq_len(nrow(fit$signature))
    close <- abs(signature[own, , drop = FALSE] - fit$signature) <= 1e-9 * abs(fit$signature)
    fit$population$observed <- seq_len(nrow(signature)) %in% which(rowSums(!close) == 0)
  }
  fit
}

# Sums over each area's rows that do not depend on their order, classes or grouping.
area_signature <- function(fit) {
  target <- fit$target
  size <- fit$areas$size
  if (is.null(target[["x"]])) {
    return(cbind(replace(size, is.infinite(size), 0)))
  }
  score <- if (is.null(fit[["eblup"]])) {
    fixed_means(fit$effects, target)
  } else {
    drop(target$x %*% fit$eblup$coefficients)
  }
  sampled_group <- if (!is.null(target[["group"]])) {
    sqrt(pmin(target$group, max(fit$sample$group) + 1))
  }
  sums <- group_sums(
    target$weight * cbind(1, abs(score), score^2, sampled_group), target$area, length(size)
  )
  cbind(replace(size, is.infinite(size), 0), sums[, -1] / pmax(sums[, 1], 1e-300))
}

# How many of the population's units each sampled row accounts for. With unequal weights that is
# Kish's effective size, spread by the weights: the model's mean already speaks for the heavy
# units, and an unweighted sum would bring the design's bias back.
observed_weights <- function(sample, sizes, weighted = TRUE) {
  trials <- sample[["trials"]] %||% rep(1, length(sample$area))
  share <- sample_sizes(sample, sample$area, length(sizes)) / sizes
  weight <- if (weighted) adjusted_weights(sample, sample$area, length(sizes)) else trials
  enumerated <- (share >= 1 - 1e-9)[sample$area]
  weight[enumerated] <- trials[enumerated]
  weight * (share >= negligible_share)[sample$area]
}

# Each domain's observed `share` and the `mean` outcome there.
known_part <- function(y, weight, domain, sizes) {
  inside <- which(!is.na(domain) & weight > 0)
  sums <- group_sums(
    cbind(weight, weight * y)[inside, , drop = FALSE], domain[inside], length(sizes)
  )
  share <- sums[, 1] / sizes
  list(share = ifelse(share >= 1 - 1e-9, 1, share), mean = sums[, 2] / pmax(sums[, 1], 1e-300))
}

# How many of the population's `households` each sampled row is, their `people`, and its `domain`.
observed_households <- function(fit, domains) {
  sample <- fit$sample
  population <- fit$population
  link <- population[["link"]]
  if (!is.null(link)) {
    return(list(
      households = as.double(!is.na(link)), people = population[["people"]][link],
      domain = if (domains$kind == "rows") domains$rows[link] else domains$sample
    ))
  }
  if (!any(population[["observed"]]) || is.null(domains$sample)) {
    return(NULL)
  }
  sizes <- fit$areas$size
  if (!is.null(sample[["people"]])) {
    sample$weight <- sample$weight / sample$people
    sizes[is.finite(sizes)] <- population$sizes[is.finite(sizes)]
  }
  list(
    households = observed_weights(sample, sizes) * population$observed[sample$area],
    people = sample[["people"]], domain = domains$sample
  )
}

# The observed part of some domains, as `known` and as target `rows`. NULL if there is none.
# `rows` are the sample's own unless the model predicts its units in another way.
observed_units <- function(fit, domains, rows = NULL) {
  observed <- observed_households(fit, domains)
  if (is.null(observed)) {
    return(NULL)
  }
  weight <- ifelse(observed$households > 0, observed$households * (observed$people %||% 1), 0)
  known <- known_part(fit$sample$y, weight, observed$domain, domains$size)
  if (all(known$share == 0)) {
    return(NULL)
  }
  rows <- rows %||% linked_target(fit) %||% sample_target(fit)
  rows$weight <- rows$weight * weight[rows$row]
  rows$domain <- observed$domain[rows$row]
  list(known = known, rows = take_target(rows, which(!is.na(rows$domain) & rows$weight > 0)))
}

# The sampled units as the census has them, which may differ from what the survey recorded.
linked_target <- function(fit) {
  link <- fit$population[["link"]]
  if (!is.null(link)) {
    found <- which(!is.na(link))
    rows <- take_target(fit_target(fit), link[found])
    replace(rows, c("weight", "row"), list(rep(1, length(found)), found))
  }
}

sample_target <- function(fit, x = fit$sample$x) {
  sample <- fit$sample
  list(
    x = x, area = sample$area, group = sample[["group"]], mix = sample[["mix"]],
    weight = rep(1, nrow(x)), row = seq_len(nrow(x))
  )
}

# The rows whose weighted sum is the mean of each domain's unobserved units.
unobserved_rows <- function(population, sample, share) {
  share[share == 1] <- 0
  population$weight <- population$weight / (1 - share)[population$domain]
  sample$weight <- -sample$weight * (share / (1 - share))[sample$domain]
  both <- function(part) {
    if (part == "x") rbind(population$x, sample$x) else c(population[[part]], sample[[part]])
  }
  lapply(rlang::set_names(c(row_parts, "domain")), both)
}
