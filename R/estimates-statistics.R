# What a user asks for. A statistic has its `name`, a `value` that is its probability or its line,
# any relative `line` that multiplies that value, and for the user's own its function `fun`.

is_positive_scale <- function(fit) {
  identical(fit[["box_cox"]][c("power", "shift")], list(power = 0, shift = 0))
}

one_statistic <- function(fit, statistic = "mean", probs = NULL, threshold = NULL) {
  statistics <- read_statistics(fit, statistic, probs, threshold)
  if (length(statistics) > 1) {
    stop_saefuse(
      "argument", "This takes one `statistic`, with one of `probs` or one `threshold`.",
      remedy = "Call it once for each."
    )
  }
  statistics[[1]]
}

# The statistic among `options`, which are further arguments of estimates() or area_draws().
chosen_statistic <- function(fit, options) {
  given <- as.list(match.call(estimates, as.call(c(list(quote(estimates), NULL), options))))
  given <- given[names(given) %in% c("statistic", "probs", "threshold")]
  do.call(one_statistic, c(list(fit), given))
}

# The columns that tell one of several `statistics` from the others.
statistic_columns <- function(statistic, statistics, domains) {
  titles <- unique(vapply(statistics, `[[`, "", "title"))
  lined <- Filter(function(one) one$name %in% line_statistics, statistics)
  shows_line <- length(unique(lapply(lined, `[[`, "value"))) > 1 ||
    (length(lined) && !is.null(lined[[1]]$line))
  columns <- list(
    statistic = if (length(titles) > 1) statistic$title,
    prob = if ("quantile" %in% titles) {
      if (statistic$name == "quantile") statistic$value else NA_real_
    },
    threshold = if (shows_line) {
      if (statistic$name %in% line_statistics) domain_lines(statistic, domains) else NA_real_
    }
  )
  Filter(Negate(is.null), columns)
}

with_indicator_label <- function(table, fit, options) {
  fit <- check_fit(fit)
  arguments <- as.list(match.call(area_draws, as.call(c(list(quote(area_draws), NULL), options))))
  statistic <- chosen_statistic(fit, arguments[-(1:2)])
  if (!is_additive(statistic)) {
    table$statistic <- statistic_label(fit, statistic)
  }
  table
}
