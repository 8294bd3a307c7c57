# Warnings about indicators that should not be published as they are.

# A model's figure is far from the direct one beyond this many of the latter's standard errors. A
# large sample can show a difference that does not matter, so it must pass this share too.
far_errors <- 3
far_share <- 0.02
# The draws that give a model's national figure closely enough for that.
check_draws <- 40

check_indicators <- function(fit, statistics) {
  note_unbenchmarked(fit, statistics)
  note_unweighted(statistics, fit$sample)
  note_outlying_lines(fit, statistics)
  warn_rescaled_outcome(str2lang(fit$request$formula)[[2]], statistics)
  if ("total" %in% pluck_each(statistics, "name") && !is.null(fit$prediction$size_draws)) {
    warn_subarea_sizes(fit)
  }
  checked <- Filter(function(statistic) {
    !is_additive(statistic) && is.null(statistic$fun) && is.null(indicator_targets(fit, statistic))
  }, statistics)
  if (length(checked) && !is_published(fit) && is.null(fit$prediction$original)) {
    warn_far_from_direct(fit, checked, function(domains) {
      census_values(fit, domains, checked, most = check_draws)
    })
  }
}

# Such a line was usually meant for another scale, or as a share.
note_outlying_lines <- function(fit, statistics) {
  fixed <- Filter(function(one) one$name %in% line_statistics && is.null(one$line), statistics)
  lines <- vapply(fixed, `[[`, 1, "value")
  limits <- range(fit$sample$y)
  outside <- lines[lines <= limits[1] | lines > limits[2]]
  if (length(outside)) {
    note(
      "The line ", listing(outside), " is outside the sample's range of ",
      code(fit$request$outcome$name), ", ", big(signif(limits[1], 3)), " to ",
      big(signif(limits[2], 3)), ". For a share of the median, use `relative_line()`."
    )
  }
}

# A transform can bias even the mean.
warn_far_mean <- function(fit) {
  if (fit$blueprint$transform != "none" && !is_published(fit)) {
    mean <- new_statistic("mean")
    warn_far_from_direct(fit, list(mean), function(domains) {
      list(statistic_draws(fit, domains, mean))
    })
  }
  fit
}

# `draws_for` gives the statistics' draws in one domain. A sample's weights may stand for the areas
# that it is in, or for all of them, so a figure must be far from the direct one either way.
warn_far_from_direct <- function(fit, statistics, draws_for) {
  listed <- !is.na(fit$population$kind) & !is.na(fit$prediction$share)
  sampled <- listed & fit$areas$n > 0
  compare <- function(inside) {
    domains <- one_domain(fit, inside)
    one <- function(statistic, draws) {
      direct <- direct_from_units(fit, domains, statistic)
      se <- sqrt(direct$variance)
      noise <- stats::sd(draws) / sqrt(length(draws))
      c(model = mean(draws), noise = noise, direct = direct$estimate, se = se)
    }
    figures <- as.data.frame(do.call(rbind, Map(one, statistics, draws_for(domains))))
    in_units <- vapply(statistics, `[[`, "", "name") %in% c("mean", "quantile")
    size <- pmin(abs(figures$direct), ifelse(in_units, stats::sd(fit$sample$y), Inf))
    # A model whose draws explode must not pass by its own noise.
    error <- sqrt(figures$se^2 + pmin(figures$noise, figures$se)^2)
    limit <- pmax(far_errors * error, far_share * size)
    cbind(figures, far = (abs(figures$model - figures$direct) > limit & figures$se > 0) %in% TRUE)
  }
  if (!any(sampled) || isTRUE(fit$adjustments$selection$prior[1] != 0)) {
    return(invisible())
  }
  figures <- compare(sampled)
  if (any(figures$far) && any(listed != sampled)) {
    figures$far <- figures$far & compare(listed)$far
  }
  for (k in which(figures$far)) {
    shown <- vapply(signif(figures[k, c("model", "direct", "se")], 3), big, "")
    warn_saefuse(
      "direct", indicator_label(fit, statistics[[k]]),
      ": over all sampled areas the model gives about ", shown[1],
      ", far from the direct estimate of ", shown[2], " with standard error ", shown[3], ".",
      remedy = paste(far_remedy(fit), collapse = " ")
    )
  }
}

# A share of the sample at its least outcome that the errors' distribution cannot follow.
heaped_share <- 0.1

far_remedy <- function(fit) {
  y <- fit$sample$y
  heap <- stats::weighted.mean(y == min(y), fit$sample$weight)
  c(
    if (fit$request$transform != "auto") "Try `transform = \"auto\"`.",
    if (heap > heaped_share) {
      paste0(
        round(100 * heap), "% of the sample is at ", big(min(y)), ", which the model smooths. ",
        "For a head count, model `I(y < line)` with `family = binomial()`."
      )
    },
    "Check that `population` and `data` describe the same units in the same way."
  )
}

one_domain <- function(fit, inside) {
  index <- ifelse(inside, 1L, NA)
  share <- fit$prediction$share
  new_domains(
    "groups", as_frame(list(), 1L), sum(fit$prediction$size[inside]), index, index[fit$sample$area],
    index * share / sum(share[inside])
  )
}

describe_undefined <- function(statistic, labels) {
  paste0(
    "The statistic ", listing(statistic$title), " is not defined in every draw for ",
    listing(labels), ": ",
    switch(
      statistic$name,
      qsr = "the bottom fifth's total can be zero or less.",
      gini = "the mean can be zero or less.",
      "it is missing or infinite."
    )
  )
}

warn_undefined <- function(statistic, labels) {
  if (length(labels)) {
    warn_saefuse(
      "undefined", describe_undefined(statistic, labels), " Those estimates are missing."
    )
  }
}

stop_if_undefined <- function(statistic, labels, draws) {
  undefined <- !is.finite(colSums(draws))
  if (any(undefined)) {
    stop_saefuse(
      "values", describe_undefined(statistic, labels[undefined]),
      remedy = "Use larger groups in `by`, or see the other areas in `estimates()`."
    )
  }
}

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

# A sub-area's sampled people are taken as all that it has, which the weights may contradict.
warn_subarea_sizes <- function(fit) {
  sample <- fit$sample
  implied <- sum(fit$prediction$share[fit$areas$n > 0], na.rm = TRUE)
  counted <- sum(sample$weight[sample$area %in% listed_areas(fit)])
  if (has_groups(fit) && !has_relative_weights(sample) && abs(log(implied / counted)) > log(1.5)) {
    warn_saefuse(
      "people", "These totals are for ", big(round(implied)), " people, but the weights sum to ",
      big(round(counted)), ". Each sub-area is taken to have only as many people as were sampled.",
      remedy = "If only some of its people were, get totals from `sae_unit()` with sizes in people."
    )
  }
}
