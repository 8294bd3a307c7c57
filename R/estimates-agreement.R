# Compares a fit with its own survey: overall, in each period, and in groups of areas.

# A model's figure is far from the direct one beyond this many of the latter's standard errors, or
# as many more as the number of groups asks. A large sample can show a difference that does not
# matter, so it must pass this share too.
far_errors <- 3
far_share <- 0.02
# Without weights, the population's covariates may rightly move a figure by this many of the
# outcome's standard deviations.
unweighted_share <- 0.5
# With fewer degrees of freedom than this, a standard error would excuse any figure.
least_df <- 5
# The fewest sampled areas that are compared in thirds.
fewest_grouped <- 15

warn_far_mean <- function(fit) {
  as_published <- is_published(fit) || fit$request$method %in% c("synthetic", "inna")
  # An opt-in sample is no survey, and the model is meant to correct it. A transform can overshoot.
  corrected <- fit$sample$opt_in && !is_simulated_mean(fit)
  if (!as_published && !corrected) {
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
  in_thirds <- function(values, which, names) {
    values <- signif(values, 9)
    cuts <- stats::quantile(values[sampled], 1:2 / 3, na.rm = TRUE)
    if (isTRUE(cuts[2] - cuts[1] > 1e-6 * abs(cuts[2]))) {
      factor(paste("in the third of the areas", which, names)[1 + findInterval(values, cuts)])
    }
  }
  if (thirds && sum(sampled) >= fewest_grouped) {
    groups <- c(groups, without_nulls(list(
      in_thirds(fit$prediction$share, "that are", c("smallest", "of middle size", "largest")),
      in_thirds(regression_levels(fit), "whose covariates predict", c("least", "between", "most"))
    )))
  }
  groups
}

# What each area's covariates predict, as far as they are known without the samples.
regression_levels <- function(fit) {
  target <- fit_target(fit)
  coefficients <- fit$posterior$effects[["coefficients"]]
  from_samples <- inherits(fit$posterior, "saefuse_bootstrap") ||
    length(fit$population$pooled) > 0 || fit$request$method == "covariate"
  if (from_samples || !identical(ncol(target[["x"]]), ncol(coefficients) %||% 0L)) {
    return(numeric(area_count(fit)))
  }
  slopes <- replace(colMeans(coefficients), fit$prediction$borrowed, 0)
  group_means(NULL, drop(target$x %*% slopes), target$weight, target$area, area_count(fit))$y
}

# `draws_for` gives the statistics' draws in some domains. A sample's weights may stand for the
# areas that it is in, or for all of them, so a figure must be far from the direct one either way.
# Each statistic warns once, of its worst figure in the first grouping that has a far one.
warn_far_from_direct <- function(fit, statistics, draws_for, groupings) {
  listed <- !is.na(fit$population$kind) & !fit$prediction$share %in% 0
  sampled <- listed & !is.na(fit$areas$direct)
  biased <- isTRUE(fit$adjustments$selection$prior[1] != 0)
  if (!any(sampled) || biased || fit$prediction$other_offsets) {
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
  model <- colMeans(draws)
  direct <- nearest_direct(fit, domains, statistic, model)
  figures <- data.frame(model, direct = direct$estimate, se = sqrt(direct$variance))
  variance <- direct$variance * variance_at_model(fit, statistic, figures)
  # A model whose draws explode must not pass by their noise.
  noise <- if (nrow(draws) > 1) apply(draws, 2, stats::var) / nrow(draws) else 0
  gap <- abs(model - figures$direct)
  errors <- gap / sqrt(variance + pmin(noise, variance))
  limit <- function(df) -stats::qt(stats::pnorm(-far_errors) / domains$count, df)
  far <- errors > limit(Inf) & figures$se > 0 &
    gap > least_gap(fit$sample, statistic, figures$direct)
  if (any(far, na.rm = TRUE)) {
    far <- far & errors > limit(domain_df(fit, domains))
  }
  cbind(figures, errors = ifelse(far %in% TRUE, errors, 0))
}

# The degrees of freedom of each domain's direct variance (Satterthwaite 1946). They are few if one
# large area with a few clusters has most of it.
domain_df <- function(fit, domains) {
  if (fit$sample$level == "areas") {
    return(Inf)
  }
  df <- suppressMessages(measure_clustering(fit$sample, area_count(fit)))$df
  part <- (domains$weight * fit$areas$direct_se)^2
  inside <- which(part > 0 & df > 0)
  total <- function(values) group_sums(values[inside], domains$index[inside], domains$count)
  pmax(total(part)^2 / total(part^2 / df), least_df, na.rm = TRUE)
}

# A mean can be had from the units' weights, or from the areas' own estimates and their sizes. The
# first varies more, and the second has the bias of each area's ratio, so either will do.
nearest_direct <- function(fit, domains, statistic, model) {
  from_areas <- function() direct_from_areas(fit, domains, statistic, fit$areas$direct_se)
  if (fit$sample$level == "areas") {
    return(from_areas())
  }
  direct <- direct_from_units(fit, domains, statistic)
  if (statistic$name == "mean") {
    other <- from_areas()
    nearer <- which(abs(other$estimate - model) < abs(direct$estimate - model))
    direct$estimate[nearer] <- other$estimate[nearer]
    direct$variance <- pmax(direct$variance, other$variance, na.rm = TRUE)
  }
  direct
}

# A sample that misses a rare outcome's large values has a low estimate, and a low variance too.
# This factor takes the variance to the model's figure, as a score test does.
variance_at_model <- function(fit, statistic, figures) {
  y <- fit$sample$y
  if (statistic$name != "mean" || min(y) < 0) {
    return(1)
  }
  spread <- if (max(y) <= 1) function(p) p * (1 - p) else identity
  pmax(spread(figures$model) / spread(figures$direct), 1, na.rm = TRUE)
}

least_gap <- function(sample, statistic, direct) {
  of_units <- sample$level == "units"
  spread <- if (of_units && statistic$name %in% c("mean", "quantile")) stats::sd(sample$y) else Inf
  if (statistic$name == "mean" && of_units && (sample$opt_in || is_unweighted(sample))) {
    return(unweighted_share * spread)
  }
  far_share * pmin(abs(direct), spread)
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
