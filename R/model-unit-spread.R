# Rows that spread each area's mean covariates as the sample's spread within areas.
spread_target <- function(fit, points = 15) {
  sample <- fit$sample
  areas <- nrow(fit$areas)
  weight <- adjusted_weights(sample$weight, sample$area, areas)
  moments <- group_moments(sample$x, NULL, weight, sample$area, areas)
  deviation <- sample$x - moments$means[sample$area, , drop = FALSE]
  deviation <- deviation * sqrt(sum(weight) / max(sum(pmax(moments$totals - 1, 0)), 1))
  score <- drop(deviation %*% colMeans(fit$effects$coefficients))
  if (all(abs(score) < 1e-9 * sqrt(mean(fit$effects$dispersion^2)))) {
    return(fit$target)
  }
  bins <- group_moments(
    deviation,
    NULL,
    weight,
    weighted_bins(score, weight, rep(1L, length(score)), points),
    points
  )
  bin <- rep(which(bins$totals > 0), each = length(fit$target$area))
  row <- rep_len(seq_along(fit$target$area), length(bin))
  list(
    x = fit$target$x[row, , drop = FALSE] + bins$means[bin, , drop = FALSE],
    area = fit$target$area[row],
    weight = bins$totals[bin]
  )
}

# Cuts each group's rows, in order of `score`, into `bins` parts of about equal weight.
weighted_bins <- function(score, weight, group, bins) {
  sorted <- order(group, score)
  totals <- group_sums(weight, group, max(group))
  below <- cumsum((weight / totals[group])[sorted]) - (weight / totals[group])[sorted] / 2
  pmin(as.integer((below %% 1) * bins) + 1L, as.integer(bins))[order(sorted)]
}
