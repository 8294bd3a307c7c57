# Simulates each draw's census, for the statistics of sae_unit() that need more than a mean.

# Outcomes that a user's function sees in all, past which it gets fewer draws; the fewest draws;
# and the outcomes that are held at once.
most_function_values <- 4e8
fewest_function_draws <- 200
held_values <- 1e7

indicator_draws <- function(fit, domains, statistic, summary = NULL) {
  if (fit$method != "calibrated" && statistic$name == "quantile") {
    return(published_quantiles(fit, domains, statistic$value, summary))
  }
  if (has_closed_form(fit, statistic)) {
    return(closed_form_draws(fit, domains, statistic, summary))
  }
  values <- census_values(fit, domains, list(statistic), summary)[[1]]
  if (is.null(summary) && domains$kind == "areas") {
    values[, is.na(fit$population$kind[match(seq_len(ncol(values)), domains$index)])] <- 0
  }
  values
}

# Whether a statistic can share one pass over the census with others.
is_simulated <- function(fit, statistic) {
  !is_additive(statistic) && !has_closed_form(fit, statistic) &&
    (fit$method == "calibrated" || statistic$name != "quantile") &&
    is.null(indicator_targets(fit, statistic))
}

# Nandram and Rao's section 3.3: the mean of the units' conditional quantiles.
published_quantiles <- function(fit, domains, prob, summary) {
  rows <- domain_rows(fit_target(fit), domains)
  means <- domain_means(fit, rows, rep(Inf, length(domains$labels)))
  draws <- original_scale(means + fit$effects$dispersion * stats::qnorm(prob), fit)
  if (is.null(summary)) draws else summarise_draws(draws, fit$control, summary)
}

# The `errors` and the `draws` that some statistics are simulated with.
new_simulation <- function(fit, statistics) {
  count <- draw_count(fit$control)
  if (any(vapply(statistics, function(statistic) is.function(statistic$fun), NA))) {
    units <- length((fit[["original"]] %||% fit)$population$area)
    most <- max(floor(most_function_values / units), fewest_function_draws)
    if (most < count) {
      note("With a function and so large a census, this uses ", big(most), " of the draws.")
      count <- most
    }
  }
  list(errors = census_errors(fit), draws = evenly_spaced(draw_count(fit$control), count))
}

# The errors' distribution, or NULL if it is the model's normal one. They are `conditional` on the
# covariates if the population is known unit by unit or cell by cell, and otherwise around the
# area's mean.
census_errors <- function(fit) {
  if (fit$method != "calibrated") {
    return(NULL)
  }
  sample <- fit$sample
  rows <- list(
    x = sample$x, area = sample$area, mix = sample[["mix"]], weight = sample$power,
    y = sample$modelled
  )
  nonprob <- fit[["nonprob"]]
  if (fit$conditional) {
    nonprob$squares <- nonprob$residual_squares %||% nonprob$squares
  } else {
    means <- group_means(sample$x, NULL, sample$power, sample$area, nrow(fit$areas))
    rows$x <- means$x[sample$area, , drop = FALSE]
    # Covariates spread less around their sample mean than around the area's.
    lost <- sqrt(means$weight / pmax(means$weight - 1, 0.5))[sample$area] - 1
    rows$y <- rows$y + lost * drop((sample$x - rows$x) %*% colMeans(fit$effects$coefficients))
  }
  request <- c(
    list(effects = fit$effects, rows = rows, nonprob = if (length(nonprob)) nonprob),
    if (fit$conditional) area_levels(fit)
  )
  errors <- engine("census_errors", request, branch_control(fit$control, "spread"))
  if (is.null(errors)) {
    note("Too few areas have several units to show the outcome's shape, so it is taken as normal.")
  }
  errors
}

# Each area's mean fitted value, `level`, and their mean distance from it, `reach`: in the fit's own
# population if that has the area, else in a later one, else in the sample. NULL if the units of
# an area all have the same.
area_levels <- function(fit) {
  summarise <- function(own, rows) {
    means <- function(y) group_means(NULL, y, rows$weight, rows$area, nrow(fit$areas))
    fitted <- fixed_means(own$effects, rows)
    level <- means(fitted)
    cbind(level = level$y, reach = means(abs(fitted - level$y[rows$area]))$y, weight = level$weight)
  }
  found <- summarise(fit, fit$sample)
  if (max(found[, "reach"]) <= 1e-6 * mean(fit$effects$dispersion)) {
    return(NULL)
  }
  for (own in Filter(Negate(is.null), list(fit, fit[["original"]]))) {
    listed <- summarise(own, fit_target(own))
    found[listed[, "weight"] > 0, ] <- listed[listed[, "weight"] > 0, ]
  }
  list(level = found[, "level"] + colMeans(fit$effects$area), reach = found[, "reach"])
}

# The target's rows with their households as weights, and without a copy of their covariates.
census_households <- function(fit, domains) {
  # Errors around fitted values need the covariates' spread, which errors around a mean include.
  around_fit <- fit$method != "calibrated" || fit$conditional
  rows <- if (around_fit) spread_target(fit) else fit_target(fit)
  if (domains$kind == "rows") {
    rows$domain <- domains$rows[rows$row]
  } else {
    rows$domain <- domains$index[rows$area]
    size <- ifelse(is.na(fit$areas$share), domains$weight, fit$areas$share)
    listed <- group_sums(rows$weight, rows$area, length(size))
    rows$weight <- rows$weight * (size / listed)[rows$area]
  }
  people <- fit$population[["people"]][rows$row]
  if (!is.null(people)) {
    rows$weight <- rows$weight / pmax(people, 1e-300)
  }
  finite <- as.double(is.finite(fit$areas$size))
  c(engine_rows(rows), list(domain = rows$domain, people = people, finite = finite))
}

census_request <- function(fit, domains, simulation) {
  fit <- with_opt_in_shifts(fit)
  if (length(simulation$errors$level) && !is.null(fit[["shift"]])) {
    simulation$errors$level <- simulation$errors$level + fit$shift
  }
  sample <- fit$sample
  observed <- observed_households(fit, domains)
  if (!is.null(observed)) {
    observed <- list(
      x = sample$x, area = sample$area, mix = sample[["mix"]], weight = observed$households,
      people = observed$people, domain = observed$domain, y = sample$y,
      link = fit$population[["link"]]
    )
  }
  list(
    effects = fit$effects, errors = simulation$errors, box_cox = fit[["box_cox"]],
    floor = least_outcome(fit), low = min(sample$modelled), high = max(sample$modelled),
    population = census_households(fit, domains), observed = observed %||% list(),
    domains = as.double(length(domains$labels)), draws = simulation$draws
  )
}

# An outcome that is never negative in the sample is never negative in the census.
least_outcome <- function(fit) {
  lowest <- min(fit$sample$y)
  bounded <- lowest >= 0 || isTRUE(fit[["box_cox"]]$mirrored)
  if (bounded && fit$method == "calibrated") min(lowest, 0) else -Inf
}

# Each statistic's draws in the domains, or their summaries, from at `most` so many draws.
census_values <- function(fit, domains, statistics, summary = NULL, most = Inf) {
  if (length(statistics) == 0) {
    return(list())
  }
  simulation <- statistics[[1]][["simulation"]] %||% new_simulation(fit, statistics)
  request <- census_request(fit, domains, simulation)
  request$draws <- request$draws[evenly_spaced(length(request$draws), most)]
  own <- vapply(statistics, function(statistic) is.function(statistic$fun), NA)
  values <- vector("list", length(statistics))
  if (!all(own)) {
    values[!own] <- engine_indicators(fit, request, statistics[!own], simulation, summary)
  }
  if (any(own)) {
    values[own] <- function_draws(fit, request, statistics[own])
    if (!is.null(summary)) values[own] <- lapply(values[own], summarise_defined, fit, summary)
  }
  values
}

engine_indicators <- function(fit, request, statistics, simulation, summary) {
  for (line in utils::head(Filter(Negate(is.null), lapply(statistics, `[[`, "line")), 1)) {
    request$bases <- matrix(1, draw_count(fit$control), ncol(line$draws))
    request$bases[simulation$draws, ] <- line$draws
    request$base <- replace(line$set, is.na(line$set), 1L)
  }
  request$statistics <- rlang::set_names(lapply(statistics, `[`, c("name", "value")), "statistic")
  thinned <- length(request$draws) < draw_count(fit$control)
  request$summary <- if (!thinned) summary
  values <- engine("census_indicators", request, fit$control)
  lapply(seq_along(statistics), function(k) {
    own <- seq(k, by = length(statistics), length.out = request$domains)
    if (!is.null(request$summary)) {
      return(lapply(values, `[`, own))
    }
    draws <- if (length(statistics) == 1) values else values[, own, drop = FALSE]
    if (is.null(summary)) draws else summarise_defined(draws, fit, summary)
  })
}

# Summaries of draws, missing for a column that is not finite throughout.
summarise_defined <- function(draws, fit, summary) {
  undefined <- !is.finite(colSums(draws))
  draws[, undefined] <- 0
  lapply(summarise_draws(draws, control_for(fit, draws), summary), replace, undefined, NA)
}
