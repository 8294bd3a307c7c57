# What the sample's residuals show of the errors in a census.

# The fit as a census reads it: each cell's effect is one more crossed effect, and a sampled unit
# has the covariates that the population would give it.
census_model <- function(fit) {
  fit <- without_clusters(fit)
  fit$prediction$target <- if (has_groups(fit)) fit_target(fit) else patterned_target(fit)
  if (!is.null(fit$prediction$stand_ins) && fit$prediction$conditional) {
    fit$sample$x <- fit$prediction$stand_ins$x
  }
  if (has_groups(fit)) in_each_part(fit, with_cells_crossed) else fit
}

with_cells_crossed <- function(fit) {
  target <- fit$prediction$target
  effects <- fit$posterior$effects
  rows <- stack_rows(list(fit$sample[c("area", "group", "mix")], target))
  cell <- group_index(rows["group"])
  count <- max(cell)
  check_draws_size(2 * count, fit$control)
  cells <- c(
    take_each(rows, first_rows(cell, count)),
    list(x = matrix(0, count, ncol(target$x)), weight = rep(1, count), domain = seq_len(count))
  )
  linear <- fit
  linear$posterior$effects$family <- "gaussian"
  links <- function(rows) domain_means(linear, rows, rep(Inf, count))
  own <- links(cells) - links(cells[names(cells) != "group"])
  mixes <- take_each(effects[["mixes"]], rows$mix)
  effects$mixes <- list(
    column = cbind(mixes$column, ncol(effects$crossed) + cell),
    value = cbind(mixes$value, rep(1, length(cell))), integrated = mixes[["integrated"]]
  )
  effects$crossed <- cbind(effects$crossed, own)
  fit$posterior$effects <- effects[!names(effects) %in% c("groups", "redraw")]
  sampled <- seq_along(fit$sample$area)
  fit$sample[c("group", "mix")] <- list(NULL, sampled)
  fit$prediction$target[c("group", "mix")] <- list(NULL, seq_along(cell)[-sampled])
  fit
}

# The errors' distribution, or NULL if it is the model's normal one. They are `conditional` on the
# covariates if the population is known unit by unit or cell by cell, and otherwise around the
# area's mean.
census_errors <- function(fit) {
  if (is_published(fit)) {
    return(NULL)
  }
  fit <- without_exposure(census_model(fit))
  sample <- fit$sample
  effects <- fit$posterior$effects
  rows <- c(engine_rows(sample_rows(fit, weight = sample$power)), list(y = sample$modelled))
  if (!fit$prediction$conditional) {
    means <- group_means(sample$x, NULL, sample$power, sample$area, area_count(fit))
    rows$x <- take(means$x, sample$area)
    # Covariates spread less around their sample mean than around the area's.
    lost <- sqrt(means$weight / pmax(means$weight - 1, 0.5))[sample$area] - 1
    rows$y <- rows$y + lost * drop((sample$x - rows$x) %*% colMeans(effects$coefficients))
  }
  request <- c(
    list(
      effects = effects, rows = take_each(rows, amount_rows(fit)), nonprob = panel_spread(fit),
      terms = if (fit$blueprint$finish$widened) spread_terms(fit),
      by_covariates = fit$blueprint$finish$widened, holds_out_all = fit$blueprint$holds_out_all
    ),
    if (fit$prediction$conditional) area_levels(fit)
  )
  errors <- engine("census_errors", request, branch_control(fit$control, "spread"))
  if (is.null(errors)) {
    note("Too few areas have several units to show the outcome's shape, so it is taken as normal.")
  }
  errors
}

# Areas that show a spread, for each term that it follows.
areas_for_spread_term <- 3

# The terms that the log of an area's spread follows: its period, and the model's covariates that
# describe whole areas. Those are held within the sampled areas' range. NULL if there are none.
spread_terms <- function(fit) {
  count <- area_count(fit)
  sample <- fit$sample
  shown <- which(group_sums(sample$power, sample$area, count) > 1.5)
  if (length(shown) < 2 * areas_for_spread_term) {
    return(NULL)
  }
  grid <- period_index(fit$areas$keys, fit$areas$periods)
  seen <- sort(unique(grid$period[shown]))
  nearest <- max.col(-abs(outer(grid$times[grid$period], grid$times[seen], `-`)), "first")
  periods <- 1 * outer(nearest, seq_along(seen)[-1], `==`)
  first <- take(sample$x, match(seq_len(count), sample$area))
  constant <- colSums(sample$x != take(first, sample$area)) == 0
  target <- patterned_target(fit)
  listed <- by_row(take_columns(target$x, constant), target)
  listed <- group_means(listed, NULL, target$weight, target$area, count)$x
  own <- ifelse(is.na(take_columns(first, constant)), listed, take_columns(first, constant))
  for (k in seq_len(ncol(own))) {
    own[, k] <- pmin(pmax(own[, k], min(own[shown, k])), max(own[shown, k]))
  }
  terms <- cbind(1, periods, own)
  kept <- independent_columns(unname(take(terms, shown)))
  if (length(kept) * areas_for_spread_term > length(shown)) {
    kept <- if (length(seen) * areas_for_spread_term <= length(shown)) seq_along(seen)
  }
  if (length(kept) > 1) {
    terms <- take_columns(terms, kept[-1])
    scale(terms, colMeans(take(terms, shown)), apply(take(terms, shown), 2, stats::sd))
  }
}

# What any panels show of each area's spread.
panel_spread <- function(fit) {
  squares <- if (fit$prediction$conditional) "residual_squares" else "squares"
  if (length(fit$sample$panels)) {
    list(size = panel_total(fit, "size"), squares = panel_total(fit, squares))
  }
}

# Each area's mean fitted value, `level`, and their mean distance from it, `reach`: in the fit's own
# population if that has the area, else in a later one, else in the sample. NULL if the units of
# an area all have the same.
area_levels <- function(fit) {
  summarise <- function(own, rows) {
    # A two-part model's amounts are those of the rows that are likely to have one.
    if (is_two_part(own)) {
      rows$weight <- rows$weight * stats::plogis(fixed_means(occurrence_effects(own), rows))
    }
    means <- function(y) group_means(NULL, y, rows$weight, rows$area, area_count(fit))
    fitted <- fixed_means(own$posterior$effects, rows)
    level <- means(fitted)
    cbind(level = level$y, reach = means(abs(fitted - level$y[rows$area]))$y, weight = level$weight)
  }
  found <- summarise(fit, fit$sample)
  if (max(found[, "reach"]) <= 1e-6 * mean(fit$posterior$effects$dispersion)) {
    return(NULL)
  }
  for (own in without_nulls(list(fit, fit$prediction$original))) {
    listed <- summarise(without_exposure(own), patterned_target(own))
    found[listed[, "weight"] > 0, ] <- listed[listed[, "weight"] > 0, ]
  }
  list(level = found[, "level"] + colMeans(fit$posterior$effects$area), reach = found[, "reach"])
}
