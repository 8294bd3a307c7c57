# The columns of a table of results.

# The engine's summaries, with the coefficient of variation.
summary_columns <- function(values) {
  cv <- ifelse(values$sd == 0, 0, values$sd / abs(values$estimate))
  as_frame(
    c(values[c("estimate", "sd")], list(cv = cv), values[c("lower", "upper", "mcse")]), length(cv)
  )
}

estimate_columns <- c(
  "area", "n", "estimate", "sd", "cv", "lower", "upper", "mcse", "direct", "direct_se"
)

# The columns that crossed keys are made of.
key_columns <- function(keys) {
  if (length(keys) > 1) lapply(keys, shown_keys)
}

# A table with a row for each of some of a fit's `keys`, whose labels lead it as `area`. Any period
# goes into a column of its own.
keyed_table <- function(fit, keys, columns, labels = key_labels(keys)) {
  table <- as_frame(c(list(area = labels), columns), nrow(keys))
  periods <- fit$areas$periods
  if (!has_periods(periods, keys)) {
    return(table)
  }
  if (length(keys) > 1 || length(fit$areas$keys) == 1) {
    table$area <- place_labels(keys, periods)
  }
  if (length(keys) == 2) {
    table[setdiff(names(keys), estimate_columns)] <- NULL
  }
  name <- if (periods$name %in% estimate_columns) "period" else periods$name
  table[[name]] <- shown_periods(keys[[periods$name]], periods)
  table[union(c("area", name), names(table))]
}

# The summaries of differences, with the probability that each is positive.
difference_columns <- function(draws, control, summary) {
  values <- summary_columns(summarise_draws(draws, control, summary))
  c(values[names(values) != "cv"], list(probability = unname(colMeans(draws > 0))))
}
