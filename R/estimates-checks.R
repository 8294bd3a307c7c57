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
