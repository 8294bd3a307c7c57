# Warnings about indicators that should not be published as they are.

# The draws that give a model's figure closely enough to compare it with the direct one.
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
    draws_for <- function(domains) census_values(fit, domains, checked, most = check_draws)
    warn_far_from_direct(fit, checked, draws_for, utils::head(checked_groups(fit, FALSE), 2))
  }
}

# Such a line was usually meant for another scale, or as a share.
note_outlying_lines <- function(fit, statistics) {
  fixed <- Filter(function(one) one$name %in% line_statistics && is.null(one$line), statistics)
  lines <- vapply(fixed, function(one) one$value * stats::median(one$lines$population %||% 1), 1)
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
