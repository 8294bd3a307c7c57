# The scores of cross_validate(), from each model's estimates without each fold. Estimates are lists
# with a matrix of areas by categories for each fold.

mean_of <- function(values) {
  Reduce(`+`, values) / length(values)
}

# Each fold's weight in each area's averages. Weighting folds by their shares keeps a few units'
# ratio bias out.
fold_weights <- function(split) {
  shares <- lapply(seq_along(split$share), function(k) {
    ifelse(is_parted(split, k), split$share[[k]], 0)
  })
  lapply(shares, `/`, Reduce(`+`, shares))
}

fold_mean <- function(values, weights) {
  Reduce(`+`, Map(function(own, weight) replace(weight * own, weight %in% 0, 0), values, weights))
}

# Each area's estimated squared error. The two sides' direct estimates differ by their errors alone,
# which gives the held side's variance. The kept units are a known part of a finite area. Taking off
# the estimates' spread over folds leaves the error of their mean, which has seen the whole survey.
area_scores <- function(estimates, split) {
  weights <- fold_weights(split)
  whole <- fold_mean(estimates, weights)
  scores <- lapply(seq_along(estimates), function(k) {
    share <- split$share[[k]]
    held <- split$held[[k]]
    kept <- kept_direct(split, k)
    known <- split$fraction * (1 - share)
    variance <- (1 - known) * (1 - split$fraction) * (1 - share) * (held - kept)^2
    error <- estimates[[k]] - known * kept - (1 - known) * held
    rowMeans(error^2 - variance - (estimates[[k]] - whole)^2)
  })
  fold_mean(scores, weights)
}

# How far leaving out each fold moves the direct estimates.
direct_moves <- function(split) {
  lapply(seq_along(split$share), function(k) kept_direct(split, k) - split$direct)
}

# A model's `scores` on the first of the `splits`, less the luck of that deal. The control variate
# is a stand-in that is linear in each area's own direct estimate, and needs no refit. What the
# stand-in leaves of the estimates' moves is `shared` between areas, as a coefficient's error is.
steady_scores <- function(estimates, splits) {
  stand_in <- linear_stand_in(estimates, splits)
  tried <- do.call(cbind, lapply(splits, function(split) area_scores(stand_in(split), split)))
  list(
    scores = area_scores(estimates, splits[[1]]) - tried[, 1] + rowMeans(tried, na.rm = TRUE),
    shared = Map(`-`, estimates, stand_in(splits[[1]]))
  )
}

# A function that gives the stand-in's estimates for any split. A few folds say little of an area's
# own slope, so that of all areas counts as much.
linear_stand_in <- function(estimates, splits) {
  spread <- function(moved) {
    centre <- mean_of(moved)
    mean_of(lapply(moved, function(own) (own - centre)^2))
  }
  moved <- direct_moves(splits[[1]])
  level <- mean_of(estimates)
  cross <- mean_of(Map(function(estimate, own) (estimate - level) * own, estimates, moved))
  own <- spread(moved)
  usual <- mean_of(lapply(splits, function(split) spread(direct_moves(split))))
  known <- is.finite(cross + own)
  slope <- (cross + usual * sum(cross[known]) / sum(own[known])) / (own + usual)
  slope <- pmin(pmax(replace(slope, !is.finite(slope), 0), 0), 1)
  level <- level - slope * mean_of(moved)
  function(split) lapply(direct_moves(split), function(own) level + slope * own)
}

# The direct estimates' variances, as the folds of the `splits` show them.
split_variance <- function(splits) {
  mean_of(lapply(splits, function(split) {
    squares <- Map(
      function(moved, share) moved^2 * (1 / share - 1), direct_moves(split), split$share
    )
    variance <- (1 - split$fraction) * fold_mean(squares, fold_weights(split))
    replace(variance, is.na(variance), 0)
  }))
}

# One area's error enters the others' estimates, and theirs enter its own. The spread of scores
# between areas misses that covariance. This bounds it, by Cauchy and Schwarz, from the jackknife
# variance of the gap between two models' `shared` moves. It is each area's part in a sum of scores.
shared_variance <- function(shared, other, variance) {
  squares <- mean_of(Map(function(own, theirs) (own - theirs)^2, shared, other))
  4 * (length(shared) - 1) * rowMeans(squares * variance)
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

# `estimates` are each model's, and `place` each area's.
validation_table <- function(estimates, splits, place) {
  models <- lapply(estimates, steady_scores, splits)
  scores <- do.call(cbind, pluck_each(models, "scores"))
  scored <- which(is.finite(rowSums(scores)))
  place <- group_index(list(place[scored]))
  if (length(unique(place)) < 2) {
    stop_saefuse("validation", "Fewer than two areas have an estimate from every model.")
  }
  scores <- take(scores, scored)
  mse <- colMeans(scores)
  best <- which.min(mse)
  spread <- function(values) {
    colSums(rowsum(scale(values, scale = FALSE), place)^2) * max(place) / (max(place) - 1)
  }
  variance <- split_variance(splits)
  shared <- vapply(models, FUN.VALUE = 1, function(model) {
    sum(shared_variance(model$shared, models[[best]]$shared, variance)[scored])
  })
  se <- sqrt(spread(scores[, best])) / length(scored)
  table <- data.frame(
    model = colnames(scores), rmse = sqrt(positive_mean(mse, se)), mse = mse,
    mse_diff = mse - min(mse),
    se_diff = sqrt(spread(scores - scores[, best]) + shared) / length(scored), row.names = NULL
  )
  structure(
    take_rows(table, order(mse)), class = c("saefuse_validation", "data.frame"),
    folds = length(splits[[1]]$share), areas = length(scored), df = max(place) - 1, se = unname(se)
  )
}
