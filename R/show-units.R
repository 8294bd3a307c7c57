# The units in which figures and reports show a statistic. Plots' data stay on the estimates' scale.

# Values are shown times `factor`, with a `suffix`. A title ends in `per`.
new_unit <- function(factor = 1, suffix = "", per = "") {
  list(factor = factor, suffix = suffix, per = per)
}

percent_unit <- new_unit(100, "%")

# Counts with an exposure are shown per 1,000 or more if their overall rate is below this.
small_rate <- 0.1

statistic_unit <- function(fit, statistic) {
  if (is_share(fit, statistic)) {
    return(percent_unit)
  }
  rate <- fit$sample$overall_mean
  counts <- fit$request$family %in% count_families
  if (!counts || statistic$name != "mean" || !isTRUE(rate > 0 && rate < small_rate)) {
    return(new_unit())
  }
  factor <- if (rate >= 1e-3) 1e3 else if (rate >= 1e-5) 1e5 else 1e6
  new_unit(factor, per = paste(" per", formatC(factor, format = "d", big.mark = ",")))
}

# Fits that are drawn together keep a unit only if all have it.
shared_unit <- function(fits, statistic) {
  units <- unique(lapply(fits, statistic_unit, statistic))
  if (length(units) == 1) units[[1]] else new_unit()
}

# A scale's `labels` in the `unit`.
unit_labels <- function(unit) {
  function(breaks) {
    text <- paste0(scale_labels(zapsmall(unit$factor * breaks, 12)), unit$suffix, recycle0 = TRUE)
    replace(text, is.na(breaks), NA)
  }
}

# fixed_numbers() in the `unit`.
unit_numbers <- function(values, errors, unit) {
  text <- fixed_numbers(unit$factor * values, unit$factor * errors)
  ifelse(is.na(text), NA, paste0(text, unit$suffix))
}
