# The share of some of an outcome's categories, read as a binary outcome.

# A `sample` whose outcome is the share of some `levels`.
share_sample <- function(sample, levels) {
  y <- category_share(sample, levels)
  replace(sample, c("y", "modelled", "categories"), list(y, y, NULL))
}

# The fit as one of that share, for its direct estimates and for comparisons with them. It has the
# areas' draws of one level, if they are `drawn`, and predicts nothing else.
share_fit <- function(fit, levels, drawn = FALSE) {
  outcome <- fit$request$outcome
  fit$prediction["draws"] <- list(if (drawn) category_block(fit$prediction$draws, levels, fit))
  fit$sample <- share_sample(fit$sample, levels)
  if (!is.null(fit$sample$records)) {
    fit$sample$records <- share_sample(fit$sample$records, levels)
  }
  fit$areas[c("direct", "direct_se")] <- share_by_area(fit)
  fit$request$outcome <- list(
    name = category_label(outcome, levels[1]), positive = NULL, others = length(outcome$levels) - 1
  )
  fit
}

# Each area's direct estimate and its standard error, for such a fit.
share_by_area <- function(fit) {
  sample <- fit$sample
  count <- area_count(fit)
  if (sample$level == "units") {
    return(direct_by_area(list(data = sample, count = count))[c("direct", "direct_se")])
  }
  direct <- replace(rep(NA_real_, count), sample$area, sample$y)
  details <- fit$posterior$details
  variance <- if (is.null(sample$records)) {
    size <- replace(details$n_eff, details$exact, Inf)
    direct * (1 - direct) / size[seq_len(count)]
  } else {
    direct_means(sample$records, sample$records$y, sample$records$area, count)$variance + 0 * direct
  }
  list(direct, sqrt(variance))
}

category_label <- function(outcome, level) {
  own <- outcome$levels[level]
  if (startsWith(outcome$name, "cbind(")) own else paste0(outcome$name, ": ", own)
}

# Draws of each observation's chance of each category or, with `sizes`, of the shares among so many
# units like it. Or their `summary`.
observation_shares <- function(fit, sizes = Inf, summary = NULL) {
  count <- length(fit$sample$y)
  domain_means(fit, sample_rows(fit, seq_len(count), 1), rep_len(sizes, count), summary)
}

# Those chances' posterior means, with a row for each observation.
fitted_shares <- function(fit) {
  means <- if (fit$sample$level == "areas") {
    own <- take_columns(original_fit(fit)$prediction$draws, fit$sample$area)
    colMeans(matrix(own, draw_count(fit$control)))
  } else {
    observation_shares(fit, summary = summary_request(0.5, "equal"))$estimate
  }
  levels <- fit$request$outcome$levels
  matrix(means, ncol = length(levels), byrow = TRUE, dimnames = list(NULL, levels))
}

# The units behind each observation.
observation_sizes <- function(fit) {
  sample <- fit$sample
  if (sample$level == "units") {
    return(sample$trials)
  }
  size <- fit$posterior$details$n_eff[sample$area]
  replace(size, is.na(size), Inf)
}

# An array of the draws `kept`, by observations, by categories, of replicated shares.
replicated_shares <- function(fit, kept) {
  levels <- fit$request$outcome$levels
  thinned <- lapply(split_posteriors(fit$posterior), function(own) {
    replace(own, "effects", list(thin_effects(own$effects, kept)))
  })
  fit$posterior <- with_split_posteriors(fit$posterior, thinned)
  fit$control[c("chains", "iterations")] <- list(1, as.double(length(kept)))
  shares <- observation_shares(fit, observation_sizes(fit))
  sides <- c(length(kept), length(levels), ncol(shares))
  aperm(array(shares, sides, list(NULL, levels)), c(1, 3, 2))
}

# The fit that gives a statistic's direct estimates: that of its category's share, if it has one.
statistic_fit <- function(fit, statistic, drawn = FALSE) {
  if (is.null(statistic[["category"]])) fit else share_fit(fit, statistic$category, drawn)
}
