# The weights that a design leaves when a fold is held out. As in a jackknife, they keep whatever
# the design fixed, so that a fold moves the direct estimates as another sample would.

# A factor on each row's weight, which is zero where it is `held`. The other clusters of a stratum
# stand for the held ones.
stratum_factors <- function(design, held) {
  strata <- design[["strata"]]
  if (is.null(strata)) {
    return(1 - held)
  }
  count <- length(strata$sampled)
  gone <- held[first_rows(strata$cluster, length(strata$stratum))]
  raised <- strata$sampled / pmax(strata$sampled - tabulate(strata$stratum[gone], count), 1)
  (1 - held) * raised[strata$stratum[strata$cluster]]
}

# Each round of recalibration leaves about the fold's share of what the last one missed. No row
# falls below this share of its weight.
calibration_rounds <- 8
least_factor <- 0.05

# Those factors, once the kept rows meet the totals that the `whole` design was calibrated to.
recalibrated_factors <- function(factor, whole) {
  steps <- whole[["object"]][["postStrata"]]
  if (length(steps) == 0) {
    return(factor)
  }
  weight <- 1 / whole$object$prob
  kept <- factor > 0
  for (round in seq_len(calibration_rounds)) {
    change <- replace(numeric(whole$size), whole$rows, factor - 1)
    for (step in steps) {
      change <- balanced_change(change, step, weight)
    }
    factor <- kept * pmax(1 + change[whole$rows], least_factor)
  }
  factor
}

# The nearest relative `change` in the weights that keeps the totals of one calibration `step`, as
# the survey package records it. Calibration within clusters is left as it is.
balanced_change <- function(change, step, weight) {
  if (inherits(step, "raking")) {
    return(Reduce(function(change, margin) balanced_change(change, margin, weight), step, change))
  }
  if (!inherits(step, "greg_calibration")) {
    group <- group_index(list(step))
    return(change - group_means(NULL, change, unname(weight), group, max(group))$y[group])
  }
  if (step$stage > 0) {
    return(change)
  }
  residuals <- if (isS4(step$qr)) Matrix::qr.resid else qr.resid
  ifelse(step$w == 0, change, as.vector(residuals(step$qr, change * step$w)) / step$w)
}

# Each area's share of its sample that some factors hold out: its share of the weight, if the other
# rows are raised alike. Otherwise it is the share that would move the estimate as far.
held_shares <- function(sample, factor, areas) {
  total <- function(x) group_sums(x, sample$area, areas)
  whole <- sample$weight / total(sample$weight)[sample$area]
  kept <- whole * factor / total(whole * factor)[sample$area]
  held <- total(whole * (factor == 0))
  uneven <- total(abs(kept - whole * (factor > 0) / (1 - held)[sample$area])) > 1e-9
  moved <- total((kept - whole)^2) / total(whole^2)
  ifelse(uneven %in% TRUE, moved / (1 + moved), held)
}
