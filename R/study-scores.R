# The scores of cross_validate(), from each model's estimates without each fold.

# Each area's estimated squared error, from a model's `estimates` without each fold. The two sides'
# direct estimates differ by their errors alone, which gives the held side's variance. The kept
# units are a known part of a finite area. Weighting folds by their shares keeps a few units' ratio
# bias out.
area_scores <- function(estimates, split) {
  sums <- lapply(seq_along(estimates), function(k) {
    share <- split$share[[k]]
    held <- split$held[[k]]
    kept <- kept_direct(split, k)
    known <- split$fraction * (1 - share)
    variance <- (1 - known) * (1 - split$fraction) * (1 - share) * (held - kept)^2
    score <- rowMeans((estimates[[k]] - known * kept - (1 - known) * held)^2 - variance)
    replace(cbind(share * score, share), !is_parted(split, k), 0)
  })
  sums <- Reduce(`+`, sums)
  sums[, 1] / sums[, 2]
}

# area_scores() on the first of the `splits`, less the luck of that deal. The control variate is a
# stand-in for the model that is linear in each area's kept direct estimate, and needs no refit.
steady_scores <- function(estimates, splits) {
  stand_in <- linear_stand_in(estimates, splits)
  tried <- do.call(cbind, lapply(splits, function(split) area_scores(stand_in(split), split)))
  area_scores(estimates, splits[[1]]) - tried[, 1] + rowMeans(tried, na.rm = TRUE)
}

# A function that gives the stand-in's estimates without each fold of any split. A few folds say
# little of an area's own slope, so that of all areas counts as much.
linear_stand_in <- function(estimates, splits) {
  moves <- function(split) {
    lapply(seq_along(split$share), function(k) kept_direct(split, k) - split$direct)
  }
  mean_of <- function(values) Reduce(`+`, values) / length(values)
  spread <- function(moved) {
    centre <- mean_of(moved)
    mean_of(lapply(moved, function(own) (own - centre)^2))
  }
  moved <- moves(splits[[1]])
  level <- mean_of(estimates)
  cross <- mean_of(Map(function(estimate, own) (estimate - level) * own, estimates, moved))
  own <- spread(moved)
  usual <- mean_of(lapply(splits, function(split) spread(moves(split))))
  known <- is.finite(cross + own)
  slope <- (cross + usual * sum(cross[known]) / sum(own[known])) / (own + usual)
  slope <- pmin(pmax(replace(slope, !is.finite(slope), 0), 0), 1)
  level <- level - slope * mean_of(moved)
  function(split) lapply(moves(split), function(own) level + slope * own)
}

# The mean of a normal distribution over its positive values. One `se` for all models keeps their
# order.
positive_mean <- function(estimate, se) {
  if (se == 0) {
    return(pmax(estimate, 0))
  }
  z <- estimate / se
  pmax(estimate + se * exp(stats::dnorm(z, log = TRUE) - stats::pnorm(z, log.p = TRUE)), 0)
}

# `scores` are areas by models.
validation_table <- function(scores, place, folds) {
  scored <- which(is.finite(rowSums(scores)))
  place <- group_index(list(place[scored]))
  if (length(unique(place)) < 2) {
    stop_saefuse("validation", "Fewer than two areas have an estimate from every model.")
  }
  scores <- take(scores, scored)
  mse <- colMeans(scores)
  best <- scores[, which.min(mse)]
  standard_error <- function(values) {
    sums <- rowsum(scale(values, scale = FALSE), place)
    sqrt(colSums(sums^2) * max(place) / (max(place) - 1)) / length(scored)
  }
  se <- standard_error(best)
  table <- data.frame(
    model = colnames(scores), rmse = sqrt(positive_mean(mse, se)), mse = mse,
    mse_diff = mse - min(mse), se_diff = standard_error(scores - best), row.names = NULL
  )
  structure(
    take_rows(table, order(mse)), class = c("saefuse_validation", "data.frame"), folds = folds,
    areas = length(scored), df = max(place) - 1, se = unname(se)
  )
}
