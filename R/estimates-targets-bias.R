# A target far from the model's own figure shows the survey to be biased. The areas are then off by
# differing amounts, which their draws do not have.

# How many standard errors of the difference make it far.
biased_errors <- 2

# Whether each target is within a standard error of the survey's own figure, by any way of weighting
# it. Such a target shows how far the model has shrunk, and no bias.
are_survey_figures <- function(fit, targets, domains, statistic) {
  near <- function(direct, scale = 1) {
    gap <- abs(targets$value / scale - direct$estimate[targets$group])
    (gap <= sqrt(direct$variance[targets$group])) %in% TRUE
  }
  of_units <- fit$sample$level == "units"
  if (!is_additive(statistic)) {
    return(near(direct_from_units(fit, domains, statistic)))
  }
  index <- replace(domains$index, is.na(fit$areas$direct), NA)
  if (all(is.na(index))) {
    return(FALSE)
  }
  mean <- new_statistic("mean")
  total <- statistic$name == "total"
  size <- if (total) domains$size[targets$group] else 1
  by_areas <- direct_from_areas(fit, checked_domains(fit, index), mean, checked_errors(fit))
  near(by_areas, size) | if (of_units) {
    near(direct_from_units(fit, domains, mean), size) | (
      total & near(estimated_totals(fit$sample, domains))
    )
  } else {
    FALSE
  }
}

# Each target's `miss`: how far it lies above the draws of its group, or zero if chance explains it.
target_misses <- function(targets, groups, labels) {
  own <- colMeans(groups)
  miss <- targets$value - own
  sizes <- own * (targets[["size_error"]] %||% 0)
  se <- sqrt(apply(groups, 2, stats::var) + targets$se^2 + sizes^2)
  far <- which(abs(miss) > biased_errors * se & se > 1e-9 * abs(own) & !targets$surveyed)
  if (length(far)) {
    worst <- far[which.max(abs(miss / se)[far])]
    note(
      "The survey looks biased: for ", listing(labels[worst]), " the model gives ",
      big(signif(own[worst], 3)), ", which is ", signif(abs(miss / se)[worst], 2),
      " standard errors from the target of ", big(signif(targets$value[worst], 3)),
      ".", if (length(far) > 1) paste0(" It misses ", count_of(length(far) - 1, "more target"), ".")
    )
  }
  replace(numeric(length(miss)), far, miss[far])
}

# The `request`'s draws, with errors added for each area whose target was missed.
widened_draws <- function(request, targets, labels, control, earlier) {
  index <- replace(rep(NA_integer_, ncol(request$draws)), request$area, request$domain)
  groups <- combine_draws(request$draws, control, index, request$weight)
  miss <- target_misses(targets, groups, labels)
  own <- list(value = as.double(targets$value), miss = miss, widen = as.double(targets$widen))
  wider <- engine("widen", c(request, own), branch_control(control, "widening", earlier))
  if (wider$moved) {
    note("The areas' intervals are widened for that, by a rule of thumb: see `?benchmark`.")
  }
  list(draws = wider$draws, widened = wider$moved * targets$widen * abs(miss))
}
