# Without a table of the population's covariates, an opt-in fit's target is both samples' rows. Each
# area's mean of x'b, over the `varying` columns, is then a small area estimate itself. The
# composition has the `draws` of how far that is from the mean of the area's rows. For a new area it
# has the model's `level` and `sd`, and its `alignment` with the survey.

# Weights that balance the covariates leave little to compress their differences between areas.
composition_slope_sd <- 0.1

# NULL if x'b never varies, against a residual standard deviation of `unit`.
area_composition <- function(fit, inputs, unit) {
  target <- fit_target(fit)
  means <- group_means(target$x, NULL, target$weight, target$area, area_count(fit))$x
  varying <- colSums(abs(target$x - take(means, target$area)) > 1e-9 * abs(target$x)) > 0
  score <- composition_scores(fit, varying)
  if (!isTRUE(stats::sd(score$rows) > 1e-9 * unit)) {
    return(NULL)
  }
  source <- fit$population$pooled
  samples <- without_nulls(inputs[c("reference", "data")])
  for (key in names(samples)) {
    samples[[key]]$y <- score$rows[source == key]
  }
  posterior <- score_posterior(samples, inputs, branch_control(fit$control, "composition"))
  level <- drop(posterior$effects$coefficients)
  draws <- posterior$effects$area + level - in_every_draw(score$areas, fit$control)
  alignment <- survey_alignment(fit, draws, samples[[1]], source == names(samples)[1])
  list(
    draws = draws + aligned_moves(fit, draws, alignment), varying = varying, level = level,
    sd = parameter_or(list(posterior = posterior), "sd_area", 0), alignment = alignment
  )
}

# x'b in the target's `rows`, and its mean in the `areas`.
composition_scores <- function(fit, varying) {
  target <- fit_target(fit)
  effects <- fit$posterior$effects
  effects$coefficients[, !varying] <- 0
  rows <- fixed_means(effects, target)
  list(rows = rows, areas = group_means(NULL, rows, target$weight, target$area, area_count(fit))$y)
}

composition_shift <- function(fit) {
  own <- fit$adjustments$selection$composition
  if (is.null(own) || length(fit$population$pooled) == 0) {
    return(0)
  }
  fitted <- seq_len(ncol(own$draws))
  if (length(fitted) == area_count(fit)) {
    return(own$draws)
  }
  noise <- standard_normals(area_count(fit), branch_control(fit$control, "composition", 1))
  scores <- composition_scores(fit, own$varying)$areas
  fresh <- own$level + own$sd * noise - in_every_draw(scores, fit$control)
  cbind(own$draws, take_columns(fresh + aligned_moves(fit, fresh, own$alignment), -fitted))
}

# The two-sample model of the scores, with independent areas.
score_posterior <- function(samples, inputs, control) {
  areas <- inputs$count
  inputs <- without_structure(inputs)
  z <- cbind("(Intercept)" = rep(1, areas))
  alone <- length(samples) == 1
  first <- samples[[1]]
  first$y <- first$y - ratio_bias(first$y, first$weight, first$area, areas)[first$area]
  first$x <- take(z, first$area)
  first$weight <- effective_weights(first, areas, first$x, alone)
  samples <- c(list(data = first), lapply(unname(samples[-1]), function(second) {
    left <- unjoined_share(second, second$area, areas)
    second$weight <- adjusted_weights(second, areas) / left[second$area]
    # Weights that balance these very covariates leave no shift to estimate.
    replace(second, "b", list(z[second$area, !inputs$weighting$balanced, drop = FALSE]))
  }))
  prior <- with_default_priors(sae_prior(slope_sd = composition_slope_sd), "gaussian", alone)
  terms <- area_terms(inputs, NULL, prior)
  terms <- c(terms, if (areas > 1) bias_terms(samples, inputs$grid, prior))
  scale <- outcome_scale(first$y, first$weight, inputs$outcome$name)
  suppressMessages({
    specification <- new_specification(samples, "gaussian", terms, prior, scale, inputs, z)
    sample_posterior(specification, control)$posterior
  })
}

# The bias of each group's weighted mean, to first order. It does not average out over groups, and
# is large here because weights usually follow the covariates.
ratio_bias <- function(y, weight, group, groups) {
  means <- group_means(NULL, y, weight, group, groups)
  -group_sums((weight / means$weight[group])^2 * (y - means$y[group]), group, groups)
}

# Shrinkage must not move the whole, so the mean prediction over the areas that the `survey` covers
# gets the survey's own estimate and variance. Its units are those `rows` of the target.
survey_alignment <- function(fit, draws, survey, rows) {
  target <- fit_target(fit)
  areas <- area_count(fit)
  plugged <- plugged_values(fit, target)
  pooled <- group_means(cbind(plugged$slope), plugged$mean, target$weight, target$area, areas)
  surveyed <- group_sums(survey$weight, survey$area, areas)
  covered <- which(surveyed > 0 & fit$prediction$share > 0)
  set <- replace(rep(NA_integer_, areas), covered, group_index(list(area_periods(fit)[covered])))
  total <- function(values) group_sums(values[covered], set[covered], max(set[covered]))
  share <- fit$prediction$share / total(fit$prediction$share)[set]
  # Known sizes weight the areas, and then their differences add nothing to the variance.
  level <- if (fit$population$source == "weights") numeric(areas) else pooled$y
  values <- plugged$mean[rows] - level[survey$area]
  centre <- total(share * group_means(NULL, values, survey$weight, survey$area, areas)$y)
  errors <- (values - centre[set[survey$area]]) * (share / surveyed)[survey$area]
  list(
    aggregate = combine_draws(draws, fit$control, set, share * drop(pooled$x)),
    areas = match(seq_along(centre), set), centre = centre + total(share * (level - pooled$y)),
    variance = direct_totals(survey, errors, set[survey$area], length(centre), within = 0)$variance
  )
}
