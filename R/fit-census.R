# Simulates each draw's census, for the statistics that need more than a mean.

# Outcomes that a user's function sees in all, past which it gets fewer draws; the fewest draws;
# and the outcomes that are held at once.
most_function_values <- 4e8
fewest_function_draws <- 200
held_values <- 1e7

# A function of the domains and `summary` that gives a statistic without a simulation, or NULL.
closed_form <- function(fit, statistic) {
  if (is.null(statistic[["lines"]])) UseMethod("closed_form", fit$posterior)
}

#' @export
closed_form.saefuse_posterior <- function(fit, statistic) NULL

indicator_draws <- function(fit, domains, statistic, summary = NULL) {
  closed <- closed_form(fit, statistic)
  if (!is.null(closed)) {
    return(closed(domains, summary))
  }
  values <- census_values(fit, domains, list(statistic), summary)[[1]]
  if (is.null(summary) && domains$kind == "areas") {
    values[, is.na(fit$population$kind[match(seq_len(ncol(values)), domains$index)])] <- 0
  }
  values
}

# The `errors` and the `draws` that some statistics are simulated with.
new_simulation <- function(fit, statistics) {
  count <- draw_count(fit$control)
  if (any(vapply(statistics, function(statistic) is.function(statistic$fun), NA))) {
    population <- original_fit(fit)$population
    # A database's merged rows are households again here.
    units <- max(length(population$area), population[["database"]][["rows"]])
    most <- max(floor(most_function_values / units), fewest_function_draws)
    if (most < count) {
      note("With a function and so large a census, this uses ", big(most), " of the draws.")
      count <- most
    }
  }
  list(errors = census_errors(fit), draws = evenly_spaced(draw_count(fit$control), count))
}

# The target's rows with their households as weights.
census_households <- function(fit, domains, lines = NULL) {
  prediction <- fit$prediction
  # Errors around fitted values need the covariates' spread, which errors around a mean include.
  spread <- is_published(fit) || prediction$conditional
  rows <- if (spread) spread_target(fit, patterned_target) else patterned_target(fit)
  if (domains$kind == "rows") {
    rows$domain <- domains$index[rows$row]
  } else {
    rows$domain <- domains$index[rows$area]
    size <- ifelse(is.na(prediction$share), domains$weight, prediction$share)
    listed <- group_sums(rows$weight, rows$area, length(size))
    rows$weight <- rows$weight * (size / listed)[rows$area]
  }
  people <- if (length(fit$population$people)) fit$population$people[rows$row]
  if (length(people)) {
    rows$weight <- rows$weight / pmax(people, 1e-300)
  }
  c(engine_rows(rows), list(
    domain = rows$domain, people = people, finite = as.double(is.finite(prediction$size)),
    pattern = rows[["pattern"]], exposure = if (has_exposure(fit)) by_row(offset_of(rows$x), rows),
    line = lines$population[rows$row], sorts_ties = fit$blueprint$sorts_ties
  ))
}

# With `lines` of their own, outcomes are shares of those. A sampled unit without one is not known.
census_request <- function(fit, domains, simulation, lines = NULL) {
  fitted <- colMeans(fit$posterior$effects$area)
  fit <- in_each_part(census_model(fit), with_predictive_effects)
  errors <- simulation$errors
  if (length(errors$level)) {
    errors$level <- errors$level + (colMeans(fit$posterior$effects$area) - fitted)
  }
  sample <- fit$sample
  link <- fit$prediction$link
  line <- if (is.null(link)) lines$sample else lines$population[replace(link, is.na(link), 1L)]
  observed <- if (is.null(lines) || !is.null(line)) observed_households(fit, domains)
  if (!is.null(observed)) {
    own <- list(weight = observed$households, link = link, line = line)
    observed <- c(sample[c("x", "area", "mix", "y")], observed[c("people", "domain")], own)
  }
  c(census_parts(fit, errors), list(
    population = census_households(fit, domains, lines), observed = observed %||% list(),
    domains = as.double(domains$count), draws = simulation$draws
  ))
}

# What gives any rows their outcomes.
census_parts <- function(fit, errors) {
  rates <- without_exposure(fit)
  ends <- range(rates$sample$modelled)
  c(fit$blueprint$finish[c("fitted", "knee", "calibration")], list(
    effects = fit$posterior$effects, occurrence = occurrence_effects(fit), errors = errors,
    box_cox = fit$blueprint$box_cox, floor = least_outcome(rates), low = ends[1], high = ends[2],
    stand_ins = fit$blueprint$stand_ins
  ))
}

# Whether even the mean needs a census.
is_simulated_mean <- function(fit) {
  fit$blueprint$transform != "none" || is_two_part(fit)
}

# An outcome that is never negative in the sample is never negative in the census, and no amount is
# below the sample's least.
least_outcome <- function(fit) {
  if (is_two_part(fit)) {
    return(min(fit$sample$y[amount_rows(fit)]))
  }
  lowest <- min(fit$sample$y)
  bounded <- lowest >= 0 || isTRUE(fit$blueprint$box_cox$mirrored)
  if (bounded && !is_published(fit)) min(lowest, 0) else -Inf
}

# Each statistic's draws in the domains, or their summaries, from at `most` so many draws.
census_values <- function(fit, domains, statistics, summary = NULL, most = Inf) {
  if (length(statistics) == 0) {
    return(list())
  }
  varying <- !vapply(statistics, function(statistic) is.null(statistic[["lines"]]), NA)
  if (any(varying) && !all(varying)) {
    each <- lapply(
      split(statistics, varying), census_values, fit = fit, domains = domains, summary, most
    )
    return(unlist(unname(each), recursive = FALSE)[order(order(varying))])
  }
  simulation <- statistics[[1]][["simulation"]] %||% new_simulation(fit, statistics)
  request <- census_request(fit, domains, simulation, statistics[[1]][["lines"]])
  request$draws <- request$draws[evenly_spaced(length(request$draws), most)]
  own <- vapply(statistics, function(statistic) is.function(statistic$fun), NA)
  values <- vector("list", length(statistics))
  if (!all(own)) {
    values[!own] <- engine_indicators(fit, request, statistics[!own], simulation, summary)
  }
  if (any(own)) {
    draws <- function_draws(fit, request, statistics[own])
    values[own] <- lapply(draws, summarise_defined, fit$control, summary)
  }
  values
}

# The domains whose draws the engine holds at once, while it summarises them.
held_domains <- 24

engine_indicators <- function(fit, request, statistics, simulation, summary) {
  for (line in utils::head(without_nulls(pluck_each(statistics, "line")), 1)) {
    request$bases <- matrix(1, draw_count(fit$control), ncol(line$draws))
    request$bases[simulation$draws, ] <- line$draws
    request$base <- replace(line$set, is.na(line$set), 1L)
  }
  request$statistics <- rlang::set_names(lapply(statistics, `[`, c("name", "value")), "statistic")
  thinned <- length(request$draws) < draw_count(fit$control)
  request$summary <- if (!thinned) summary
  held <- if (is.null(request$summary)) request$domains else min(request$domains, held_domains)
  check_size(
    length(request$draws), held * length(statistics), "The matrix of the statistics' draws",
    "Ask for fewer `probs` or thresholds at a time"
  )
  values <- engine("census_indicators", request, fit$control)
  lapply(seq_along(statistics), function(k) {
    own <- seq(k, by = length(statistics), length.out = request$domains)
    if (!is.null(request$summary)) {
      return(lapply(values, `[`, own))
    }
    draws <- if (length(statistics) == 1) values else values[, own, drop = FALSE]
    summarise_defined(draws, fit$control, summary)
  })
}

function_draws <- function(fit, request, statistics) {
  draws <- request$draws
  values <- rep(list(matrix(NA_real_, length(draws), request$domains)), length(statistics))
  done <- 0
  # The first call takes one draw, to learn how many fit in memory.
  count <- 1
  while (done < length(draws)) {
    rows <- done + seq_len(min(count, length(draws) - done))
    census <- engine("census_outcomes", replace(request, "draws", list(draws[rows])), fit$control)
    ends <- cumsum(census$counts)
    for (domain in which(census$counts > 0)) {
      units <- (ends[domain] - census$counts[domain] + 1):ends[domain]
      weight <- census$weight[units]
      for (k in seq_along(statistics)) {
        values[[k]][rows, domain] <- apply_statistic(statistics[[k]]$fun, census$y, units, weight)
      }
    }
    done <- max(rows)
    count <- max(1, floor(held_values / length(census$weight)))
  }
  values
}
