# Without a table of the population's covariates, an opt-in fit's target is both samples' rows. Each
# area's mean of x'b is then a small area estimate itself, from the two-sample model.

# Weights that balance the covariates leave little to compress their differences between areas.
composition_slope_sd <- 0.1

# Draws of how far each area's mean of x'b is from that of its rows. NULL if x'b never varies.
area_composition <- function(fit, inputs) {
  target <- fit_target(fit)
  means <- function(x, y) group_means(x, y, target$weight, target$area, nrow(fit$areas))
  departs <- abs(target$x - means(target$x, NULL)$x[target$area, , drop = FALSE])
  effects <- fit$effects
  effects$coefficients[, colSums(departs > 1e-9 * abs(target$x)) == 0] <- 0
  score <- fixed_means(effects, target)
  if (!isTRUE(stats::sd(score) > 1e-9 * residual_sd(fit))) {
    return(NULL)
  }
  source <- fit$population$pooled
  keys <- intersect(c("reference", "data"), names(inputs))
  samples <- lapply(keys, function(key) replace(inputs[[key]], "y", list(score[source == key])))
  draws <- score_means(samples, inputs, branch_control(fit$control, "composition"))
  draws <- sweep(draws, 2, means(NULL, score)$y)
  draws + composition_correction(fit, draws, samples[[1]], source == keys[1])
}

score_means <- function(samples, inputs, control) {
  areas <- length(inputs$labels)
  z <- cbind("(Intercept)" = rep(1, areas))
  first <- samples[[1]]
  second <- if (length(samples) > 1) samples[[2]]
  first$y <- first$y - ratio_bias(first$y, first$weight, first$area, areas)[first$area]
  first$weight <- effective_weights(first, areas, take(z, first$area), is.null(second))
  if (!is.null(second)) {
    left <- unjoined_share(second, second$area, areas)
    second$weight <- adjusted_weights(second, second$area, areas) / left[second$area]
    # Weights that balance these very covariates leave no shift to estimate.
    second$b <- z[second$area, is.null(second[["balanced"]]), drop = FALSE]
  }
  prior <- sae_prior(slope_sd = composition_slope_sd)
  model <- suppressMessages(
    sample_exchangeable(first, second, z, inputs, "gaussian", prior, control)
  )
  model$effects$area + drop(model$effects$coefficients)
}

# The bias of each group's weighted mean, to first order. It does not average out over groups, and
# is large here because weights usually follow the covariates.
ratio_bias <- function(y, weight, group, groups) {
  means <- group_means(NULL, y, weight, group, groups)
  -group_sums((weight / means$weight[group])^2 * (y - means$y[group]), group, groups)
}

# Shrinkage must not move the whole, so the mean prediction over the areas that the `survey` covers
# gets the survey's own estimate and variance. Its units are those `rows` of the target.
composition_correction <- function(fit, draws, survey, rows) {
  target <- fit_target(fit)
  areas <- nrow(fit$areas)
  plugged <- plugged_means(fit, target)
  pooled <- group_means(cbind(plugged$slope), plugged$mean, target$weight, target$area, areas)
  surveyed <- group_sums(survey$weight, survey$area, areas)
  share <- ifelse(surveyed > 0 & !is.na(fit$areas$share), fit$areas$share, 0)
  # Known sizes weight the areas, and then their differences add nothing to the variance.
  level <- if (fit$population$source == "weights") numeric(areas) else pooled$y
  values <- plugged$mean[rows] - level[survey$area]
  everyone <- rep(1L, length(values))
  moves <- 0 * draws
  for (own in Filter(function(own) any(share[own] > 0), split(seq_len(areas), area_periods(fit)))) {
    part <- share[own] / sum(share[own])
    factor <- (share / surveyed / sum(share[own]))[survey$area] * (survey$area %in% own)
    weight <- survey$weight * factor
    centre <- sum(weight * values)
    variance <- direct_totals(survey, (values - centre) * factor, everyone, 1, shares = 0)$variance
    centre <- centre + sum(part * (level - pooled$y)[own])
    aggregate <- drop(take_columns(draws, own) %*% (part * pooled$x[own]))
    moves[, own] <- aggregate_moves(take_columns(draws, own), aggregate, centre, variance)
  }
  moves
}
