# Sums and summaries of the columns of a matrix of draws.

summary_request <- function(level, interval) {
  list(
    level = check_probability(level, "level"),
    interval = check_choice(interval, "interval", c("hdi", "equal"))
  )
}

# Weighted sums of the columns of `draws`. A column whose domain is missing is left out.
combine_draws <- function(draws, control, domain, weight, summary = NULL, finish = NULL) {
  column <- which(!is.na(domain))
  request <- list(
    draws = draws, column = column, domain = domain[column],
    domains = as.double(max(domain[column])), weight = weight[column], summary = summary,
    finish = finish
  )
  engine("aggregates", request, control_for(control, draws))
}

# The summaries that are asked for, or else the draws themselves.
summarise_draws <- function(draws, control, summary) {
  if (is.null(summary)) {
    return(draws)
  }
  combine_draws(draws, control, seq_len(ncol(draws)), rep(1, ncol(draws)), summary)
}

# The same, after each column's spread is widened by any `factor`, and its draws are brought inside
# one of the `outcome_ranges`.
within_range <- function(draws, range, control, summary = NULL, factor = NULL, skewed = FALSE) {
  if (range == "any" && all(factor == 1)) {
    return(summarise_draws(draws, control, summary))
  }
  every <- seq_len(ncol(draws))
  finish <- list(range = range, factor = factor, skewed = skewed)
  combine_draws(draws, control, every, rep(1, length(every)), summary, finish)
}

# Those summaries, missing for a column that is not finite throughout.
summarise_defined <- function(draws, control, summary) {
  if (is.null(summary)) {
    return(draws)
  }
  undefined <- !is.finite(colSums(draws))
  draws[, undefined] <- 0
  values <- summarise_draws(draws, control, summary)
  lapply(values, replace, rep(undefined, each = length(values$estimate) / ncol(draws)), NA)
}

# Values that are the same in every draw.
in_every_draw <- function(values, control) {
  rep(values, each = draw_count(control))
}
