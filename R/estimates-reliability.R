# Flags for the estimates that a publisher should doubt.

reliability_levels <- c("reliable", "caution", "unreliable", "no sample")

# Below this share, a coefficient of variation is large however narrow the interval is.
small_share <- 0.05

#' @rdname area_contrasts
#' @export
reliability <- function(fit, limits = c(0.166, 0.333), ...) {
  if (
    !is.numeric(limits) || length(limits) != 2 || !isTRUE(limits[1] > 0 && limits[2] > limits[1])
  ) {
    stop_argument("limits", "two increasing positive numbers", limits)
  }
  fit <- check_fit(fit)
  table <- estimates(fit, ...)
  options <- estimate_options(list(...))
  statistics <- suppressMessages(suppressWarnings(option_statistics(fit, options)))
  rows <- nrow(table) / length(statistics)
  shares <- rep(vapply(statistics, is_share, NA, fit = fit), each = rows)
  by_interval <- (table$upper - table$lower) / small_share_width(1, options$level)
  error <- ifelse(shares & table$estimate < small_share, by_interval, table$cv)
  flags <- reliability_levels[cut(error, c(-Inf, limits, Inf), labels = FALSE)]
  flags[table$n %in% 0 | has_no_direct(fit, options$by)] <- "no sample"
  table$reliability <- factor(flags, reliability_levels, ordered = TRUE)
  table
}

# The width of a normal interval for a share of `small_share` with this coefficient of variation.
small_share_width <- function(cv, level) {
  2 * stats::qnorm((1 + level) / 2) * cv * small_share
}

# Whether each domain of an area-level fit lacks any direct estimate. Its `n` may be unknown.
has_no_direct <- function(fit, by) {
  if (fit$sample$level != "areas") {
    return(FALSE)
  }
  domains <- quiet_domains(fit, by)
  !seq_len(domains$count) %in% domains$index[!is.na(fit$areas$direct[domains$area])]
}

# All the arguments of estimates(), by their full names.
estimate_options <- function(given) {
  call <- match.call(estimates, as.call(c(list(quote(estimates), NULL), given)))
  options <- as.list(formals(estimates))[-1]
  options[names(call)[-(1:2)]] <- as.list(call)[-(1:2)]
  options
}

# The statistic of each block of rows that estimates() gives for these `options`.
option_statistics <- function(fit, options) {
  statistics <- fit_statistics(fit, options$statistic, options$probs, options$threshold)
  for_categories(fit, statistics, options$category)
}

# Whether a statistic is a share of units, between 0 and 1.
is_share <- function(fit, statistic) {
  if (is_expression(statistic)) {
    return(is_share_of_categories(statistic$expression$formula[[2]], fit$request$outcome$levels))
  }
  binary <- fit$sample$level == "units" && fit$request$family == "gaussian" &&
    all(fit$sample$y %in% 0:1)
  proportion <- has_categories(fit) || binary ||
    "proportion" %in% c(outcome_range(fit), fit$blueprint$finish$range)
  statistic$name == "below" || (statistic$name == "mean" && proportion)
}

# Whether `code` is a sum of categories, or such a sum over a sum that includes it.
is_share_of_categories <- function(code, levels) {
  summed <- function(code) {
    if (rlang::is_call(code, c("+", "(", "sum"))) {
      unlist(lapply(as.list(code)[-1], summed))
    } else if (is.symbol(code)) {
      as.character(code)
    } else {
      NA
    }
  }
  ratio <- rlang::is_call(code, "/")
  part <- summed(if (ratio) code[[2]] else code)
  whole <- if (ratio) summed(code[[3]]) else levels
  all(part %in% whole) && all(whole %in% levels) && !anyDuplicated(part)
}
