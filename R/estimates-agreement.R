# Compares a fit with its own survey: over all sampled areas, in each period, and in groups of areas.

# A model's figure is far from the direct one beyond this many of the latter's standard errors, or
# as many more as the number of groups asks. A large sample can show a difference that does not
# matter, so it must pass this share too.
far_errors <- 3
far_share <- 0.02
# Without weights, the population's covariates may rightly move a figure by this many of the
# outcome's standard deviations.
unweighted_share <- 0.5
# The fewest sampled areas that are compared in thirds.
fewest_grouped <- 15

warn_far_mean <- function(fit) {
  if (!is_published(fit) && !fit$request$method %in% c("synthetic", "inna")) {
    mean <- new_statistic("mean")
    draws_for <- function(domains) list(mean_figures(fit, domains))
    warn_far_from_direct(fit, list(mean), draws_for, checked_groups(fit))
  }
  fit
}

# Each domain's mean, as one row of draws.
mean_figures <- function(fit, domains) {
  normal <- fit$prediction$normal
  means <- if (is.null(normal)) {
    colMeans(fit$prediction$draws)
  } else if (fit$blueprint$transform == "none") {
    normal$means
  } else {
    area_moments(normal, fit$blueprint$transform)$estimate
  }
  inside <- which(!is.na(domains$index))
  t(group_sums((means * domains$weight)[inside], domains$index[inside], domains$count))
}

# Ways to group the areas, each a factor whose levels say where. None may follow the areas' own
# errors, as their estimates do.
checked_groups <- function(fit, thirds = TRUE) {
  count <- area_count(fit)
  groups <- list(factor(rep("over all sampled areas", count)))
  if (has_periods(fit$areas$periods)) {
    grid <- period_index(fit$areas$keys, fit$areas$periods)
    groups <- c(groups, list(factor(paste("in", grid$labels)[grid$period])))
  }
  sampled <- !is.na(fit$areas$direct)
  in_thirds <- function(values, names) {
    cuts <- stats::quantile(values[sampled], 1:2 / 3, na.rm = TRUE)
    if (isTRUE(cuts[2] - cuts[1] > 1e-6 * abs(cuts[2]))) {
      factor(paste("in the third of the areas", names)[1 + findInterval(signif(values, 9), signif(cuts, 9))])
    }
  }
  if (thirds && sum(sampled) >= fewest_grouped) {
    groups <- c(groups, without_nulls(list(
      in_thirds(fit$prediction$share, c("that are smallest", "of middle size", "that are largest")),
      in_thirds(regression_levels(fit), paste("whose covariates predict", c("least", "between", "most")))
    )))
  }
  groups
}

regression_levels <- function(fit) {
  target <- fit_target(fit)
  coefficients <- fit$posterior$effects[["coefficients"]]
  if (is.null(coefficients) || !identical(ncol(target[["x"]]), ncol(coefficients))) {
    return(numeric(area_count(fit)))
  }
  fixed <- drop(target$x %*% colMeans(coefficients))
  group_means(NULL, fixed, target$weight, target$area, area_count(fit))$y
}

# `draws_for` gives the statistics' draws in some domains. A sample's weights may stand for the areas
# that it is in, or for all of them, so a figure must be far from the direct one either way. Each
# statistic warns once, of its worst figure in the first grouping that has a far one.
warn_far_from_direct <- function(fit, statistics, draws_for, groupings) {
  listed <- !is.na(fit$population$kind) & !fit$prediction$share %in% 0
  sampled <- listed & !is.na(fit$areas$direct)
  if (!any(sampled) || isTRUE(fit$adjustments$selection$prior[1] != 0)) {
    return(invisible())
  }
  left <- rep(TRUE, length(statistics))
  for (groups in groupings) {
    groups <- factor(groups, unique(groups[sampled]))
    compare <- function(inside) {
      domains <- checked_domains(fit, replace(as.integer(groups), !inside, NA))
      Map(compare_with_direct, statistics, draws_for(domains), MoreArgs = list(fit, domains))
    }
    figures <- compare(sampled)
    far <- lapply(figures, function(own) own$errors > 0)
    if (any(unlist(far)) && any(listed != sampled) && fit$sample$level == "units") {
      far <- Map(function(far, own) far & own$errors > 0, far, compare(listed))
    }
    for (k in which(left & vapply(far, any, NA))) {
      worst <- which.max(figures[[k]]$errors * far[[k]])
      shown <- vapply(signif(figures[[k]][worst, c("model", "direct", "se")], 3), big, "")
      warn_saefuse(
        "direct", indicator_label(fit, statistics[[k]]), ": ", levels(groups)[worst],
        " the model gives about ", shown[1], ", far from the direct estimate of ", shown[2],
        " with standard error ", shown[3], ".", remedy = paste(far_remedy(fit), collapse = " ")
      )
      left[k] <- FALSE
    }
  }
}

# Each domain's figures, with the standard `errors` between them if they are far apart, or else 0.
compare_with_direct <- function(statistic, draws, fit, domains) {
  sample <- fit$sample
  of_areas <- sample$level == "areas"
  direct <- if (of_areas || statistic$name == "mean") {
    direct_from_areas(fit, domains, statistic, fit$areas$direct_se)
  }
  if (!of_areas) {
    own <- direct_from_units(fit, domains, statistic)
    # Known sizes weight the areas' own estimates, as they do the model's.
    direct <- if (is.null(direct) || anyNA(direct$estimate)) own else direct
    direct$variance <- pmax(own$variance, direct$variance, na.rm = TRUE)
  }
  figures <- data.frame(model = colMeans(draws), direct = direct$estimate, se = sqrt(direct$variance))
  # A model whose draws explode must not pass by their noise.
  noise <- if (nrow(draws) > 1) apply(draws, 2, stats::var) / nrow(draws) else 0
  errors <- abs(figures$model - figures$direct) / sqrt(direct$variance + pmin(noise, direct$variance))
  spread <- if (statistic$name %in% c("mean", "quantile")) stats::sd(sample$y) else Inf
  least <- far_share * pmin(abs(figures$direct), if (of_areas) Inf else spread)
  if (statistic$name == "mean" && !of_areas && is_unweighted(sample)) {
    least <- unweighted_share * spread
  }
  limit <- -stats::qnorm(stats::pnorm(-far_errors) / domains$count)
  far <- errors > limit & figures$se > 0 & abs(figures$model - figures$direct) > least
  cbind(figures, errors = ifelse(far %in% TRUE, errors, 0))
}

is_unweighted <- function(sample) {
  has_relative_weights(sample) && diff(range(sample$weight / sample$trials)) < 1e-9
}

far_remedy <- function(fit) {
  y <- fit$sample$y
  heap <- stats::weighted.mean(y == min(y), fit$sample$weight)
  normal <- fit$sample$level == "units" && fit$request$family == "gaussian" && !is_two_part(fit)
  c(
    if (normal && fit$request$transform != "auto" && fit$model != "subarea") {
      "Try `transform = \"auto\"`."
    },
    if (normal && heap > heaped_share) {
      paste0(
        round(100 * heap), "% of the sample is at ", big(min(y)), ", which the model smooths. ",
        "For a head count, model `I(y < line)` with `family = binomial()`."
      )
    },
    "Check that the formula has what sets these areas apart, and that `population` and `data`",
    "describe the same units in the same way."
  )
}

# Areas of unknown size count alike.
checked_domains <- function(fit, index) {
  inside <- which(!is.na(index))
  share <- fit$prediction$share
  share <- if (anyNA(share[inside])) rep(1, length(share)) else share
  total <- function(values) group_sums(values[inside], index[inside], max(index[inside]))
  keys <- as_frame(list(), max(index[inside]))
  new_domains(
    "groups", keys, total(fit$prediction$size), index, index[fit$sample$area],
    share / total(share)[index]
  )
}
