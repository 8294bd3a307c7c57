# The steps of sae_area(), from what was read to a fit.

# `given` has the `inputs`, the `direct` estimates, the `others` and the `population`.
fit_areas <- function(request, given, linearise, prior, control) {
  inputs <- given$inputs
  direct <- given$direct
  population <- given$population
  check_area_combination(request, inputs, given$others, prior)
  if (request$estimator == "bayes") {
    check_draws_size(inputs$count, control)
  }
  request$transform <- area_transform(request, direct)
  areas <- direct_columns(direct)
  enumerated <- abs((direct[["n"]] %||% NA) / population$sizes - 1) < 1e-9 & !population$relative
  direct$exact <- direct$exact | (enumerated & !is.na(direct$y)) %in% TRUE
  model <- area_model(request, inputs, direct, given$others, linearise, prior)
  fitted <- area_posterior(model, request, prior, population$sizes, control)
  unmeasured <- (areas$n %in% 1 | (direct[["df"]] %||% NA) %in% 0) & !direct$exact
  fitted$posterior$details[c("z", "exact", "unmeasured", "n_eff")] <- list(
    fitted$specification$z, which(direct$exact), which(unmeasured), estimate_size(direct)
  )
  fitted$direct <- areas
  fitted$sample <- area_sample(fitted, direct$y, direct$correlation)
  if (!is.null(given[["records"]])) {
    fitted$sample[c("survey", "records")] <- list(
      every_respondent(given$records), bare_sample(given$records)
    )
  }
  finish <- direct_range(direct, model$prob, request)
  request$method <- model$method
  request$settings$smoothed <- model$smoothed
  finish_areas(request, given, fitted, finish, control)
}

# `given` has the `inputs`, each area's `count` and `exposure`, and the `population`.
fit_area_counts <- function(request, given, prior, control) {
  check_area_combination(request, given$inputs, list(), prior)
  check_draws_size(given$inputs$count, control)
  fitted <- count_posterior(given, request$family, prior, control)
  fitted$direct <- list(
    n = ifelse(is.na(given$count), 0, NA_real_), direct = given$count / given$exposure,
    direct_se = sqrt(given$count) / given$exposure
  )
  fitted$sample <- area_sample(fitted, given$count, fitted$specification$correlation)
  fitted$sample$overall_mean <- sum(given$count, na.rm = TRUE) / sum(
    given$exposure[!is.na(given$count)]
  )
  request[c("method", "settings")] <- list("counts", list())
  finish_areas(request, given, fitted, new_finish(), control)
}

finish_areas <- function(request, given, fitted, finish, control) {
  inputs <- given$inputs
  basis <- fitted$specification$designs$model$basis
  fitted$blueprint <- new_blueprint(basis, inputs$reading, request$transform, finish = finish)
  fit <- finish_fit(with_population(new_fit(request, inputs, fitted, control), given$population))
  warn_far_mean(warn_held_areas(fit))
}

# The textbook EBLUP keeps its own limits.
direct_range <- function(direct, modelled, request) {
  y <- direct$y[!is.na(direct$y)]
  range <- if (!is.null(modelled[["p"]])) "proportion" else if (all(y >= 0)) "positive" else "any"
  textbook <- request$estimator != "bayes" && !request$settings$smoothed
  new_finish(
    if (textbook || request$transform != "none") "any" else range,
    knee = if (request$transform == "log") log(max(y)) + straight_beyond else Inf,
    whole_units = range == "proportion"
  )
}

direct_columns <- function(direct) {
  n <- direct[["n"]] %||% direct$n_eff %||% rep(NA_real_, length(direct$y))
  variance <- direct$variance %||% (pmax(direct$y * (1 - direct$y), 0) / direct$n_eff)
  list(n = replace(n, is.na(direct$y), 0), direct = direct$y, direct_se = sqrt(variance))
}

# The areas with a direct estimate are the observations.
area_sample <- function(fitted, y, correlation) {
  specification <- fitted$specification
  rows <- specification$samples$data
  panels <- lapply(specification$samples[-1], function(panel) {
    new_panel(group_sums(panel$weight, panel$area, length(y)))
  })
  new_fitted_sample(new_sample(rows$area, y[rows$area], rows$weight), list(
    level = "areas", x = rows$x, mix = fitted[["rows"]]$mix, precision = rows$weight,
    modelled = rows$y, panels = panels,
    correlation = keep_pairs(correlation, !is.na(y[correlation$from] + y[correlation$to]))
  ))
}
