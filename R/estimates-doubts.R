# Warnings that a model does not suit its data.

# Counts that vary this many times as much as a Poisson model says take two points off coverage.
overdispersed_ratio <- 1.3

# The Poisson family has no parameter for its spread, so nothing else would show it.
warn_overdispersed <- function(fit) {
  if (fit$request$family != "poisson") {
    return(invisible())
  }
  sample <- fit$sample
  fitted <- plugged_values(fit, sample)
  squares <- (sample$y - fitted$mean)^2 / pmax(fitted$variance, 1e-9)
  everyone <- new_sample(rep(1L, length(squares)), weight = sample$power)
  ratio <- direct_means(everyone, squares, everyone$area, 1)
  if (isTRUE(ratio$estimate - 2 * sqrt(ratio$variance) > overdispersed_ratio)) {
    warn_saefuse(
      "dispersion", "The counts vary ", signif(ratio$estimate, 2), " times as much as the Poisson ",
      "family allows, so the estimates are smoothed too little and their intervals are too narrow.",
      remedy = "Use `family = \"negative_binomial\"`."
    )
  }
}

warn_transformed_heap <- function(fit) {
  heap <- zero_share(fit$sample)
  if (fit$blueprint$transform != "none" && !is_two_part(fit) && heap > dominant_heap) {
    warn_saefuse(
      "heap", round(100 * heap), "% of ", code(fit$request$outcome$name), " is zero, which no ",
      "transform can spread out, so the intervals are not to be trusted.",
      remedy = "Use `family = \"two_part\"`, without `shift`."
    )
  }
}

# A group's standard error that the design shows to be this many times the model's is no chance.
shared_ratio <- 1.4

# The models take different places' errors as independent, which clusters that span them are not.
# `sd` is the model's for each of the `domains`.
warn_shared_errors <- function(fit, domains, sd) {
  records <- unit_records(fit)
  cluster <- records$design[["strata"]]$cluster
  place <- period_index(fit$areas$keys, fit$areas$periods)$place
  spans <- !is.null(cluster) && is_split_by(cluster, place[records$area])
  if (!spans || is_benchmarked(fit)) {
    return(invisible())
  }
  joint <- joint_variance(records, domains)
  by_place <- group_index(list(domains$index, place))
  own <- joint_variance(
    records, list(index = by_place, count = max(by_place), weight = domains$weight)
  )
  group <- domains$index[first_rows(by_place, length(own))]
  kept <- which(!is.na(group + own))
  apart <- group_sums(own[kept], group[kept], domains$count)
  narrow <- which(joint > shared_ratio^2 * pmax(apart, sd^2))
  if (length(narrow)) {
    warn_saefuse(
      "clusters", "The design's clusters span areas, whose errors the model takes as independent. ",
      "So the intervals for ", listing(domains$labels[narrow]), " are too narrow.",
      remedy = "Use `direct_se` there, or give `sae_unit()` a term such as `(1 | cluster)`."
    )
  }
}

# A mean of draws that were back-transformed can rest on a few of them.
warn_wild_means <- function(summaries, labels) {
  estimate <- summaries$estimate
  wild <- which(estimate > summaries$upper & summaries$upper > 0 & summaries$mcse > estimate / 4)
  if (length(wild)) {
    warn_saefuse(
      "unstable", "The estimates for ", listing(labels[wild]), " rest on a few extreme draws, and ",
      "lie above their own intervals.",
      remedy = "Use those intervals alone, or give `sae_prior()` lighter tails."
    )
  }
}

# An area without a direct estimate has only its covariates, which may point far past what the
# others show. Its limits then decide its estimate.
warn_held_areas <- function(fit) {
  finish <- fit$blueprint$finish
  unsampled <- intersect(which(is.na(fit$areas$direct)), listed_areas(fit))
  limited <- finish$range != "any" || is.finite(finish$knee)
  if (fit$sample$level != "areas" || !limited || length(unsampled) == 0) {
    return(fit)
  }
  x <- take(fit_target(fit)$x, unsampled)
  slopes <- fit$posterior$effects[["coefficients"]] %||% t(fit$posterior$details$coefficients)
  level <- drop(x %*% colMeans(slopes))
  spread <- stats::sd(fit$sample$modelled)
  past <- function(beyond) unsampled[which(beyond > spread / 2)]
  outside <- past(switch(finish$range, any = 0, positive = -level, pmax(-level, level - 1)))
  high <- if (fit$request$estimator == "bayes") unsampled[level > finish$knee]
  if (length(c(outside, high))) {
    warn_saefuse(
      "range", "The covariates put ", listing(key_labels(fit$areas$keys)[c(outside, high)]),
      " far outside the range of the direct estimates. The estimates there are held ",
      if (length(high)) "below what the regression gives." else "inside the outcome's limits.",
      remedy = paste(
        "Check those covariates. If the regression does hold there, `estimator = \"reml\"` with",
        "`smooth = FALSE` follows it."
      )
    )
  }
  fit
}

# A sub-area's sampled people are taken as all that it has, which the weights may contradict.
warn_subarea_sizes <- function(fit) {
  sample <- fit$sample
  implied <- sum(fit$prediction$share[fit$areas$n > 0], na.rm = TRUE)
  counted <- sum(sample$weight[sample$area %in% listed_areas(fit)])
  comparable <- has_groups(fit) && !has_relative_weights(sample) && is.null(fit$prediction$original)
  if (comparable && isTRUE(abs(log(implied / counted)) > log(1.5))) {
    warn_saefuse(
      "people", "These totals are for ", big(round(implied)), " people, but the weights sum to ",
      big(round(counted)), ". Each sub-area is taken to have only as many people as were sampled.",
      remedy = "If only some of its people were, get totals from `sae_unit()` with sizes in people."
    )
  }
}
