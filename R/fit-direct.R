# How a model of direct estimates predicts. Its details have the areas' covariates `z`, and the
# areas that are `exact`, having been fully enumerated, and their `departures` from the model.

#' @export
set_target.saefuse_direct <- function(fit) {
  population <- fit$population
  basis <- fit$blueprint$basis
  z <- fit$posterior$details$z
  require_variables(used_variables(basis), population)
  own <- design_matrix(basis, population$frame, population$name)
  if (ncol(own) < ncol(without_offset(z)) && area_count(fit) > nrow(z)) {
    stop_saefuse(
      "population", "`method = \"covariate\"` cannot predict new areas.",
      remedy = "Add them to `data` with a missing direct estimate."
    )
  }
  mixed <- crossed_mixes(fit, population$frame)
  fit <- mixed$fit
  if (anyDuplicated(population$area)) {
    # A fit to unit records takes the means of covariates that vary inside areas.
    averages <- length(fit$blueprint$reading$varying) > 0
    distinct <- unique(cbind(population$area, mixed$mix, if (!averages) own))
    check_one_row_each(distinct[, 1], fit$areas$keys, population$name)
  }
  areas <- seq_len(area_count(fit))
  z <- take(z, pmin(areas, nrow(z)))
  listed <- unique(population$area)
  rows <- list(area = match(population$area, listed), size = pmax(population$size, 1e-100))
  z[listed, seq_len(ncol(own))] <- area_means(own, rows, length(listed))
  fit$prediction$target <- list(
    x = as_estimable(z, fit$posterior$estimable, population$name), area = areas,
    # An area that the population lacks gets no estimate, so any mix will do for it.
    mix = mixed$mix[match(areas, population$area, 1L)], weight = rep(1, length(areas))
  )
  fit
}

# Each area's known `share`, which is all of an exact area as long as its population is the fit's
# own, and its `mean` on the model's scale. The limits stand for the logits of 0 and 1.
exact_part <- function(fit) {
  exact <- seq_len(area_count(fit)) %in% fit$posterior$details$exact & fit$prediction$observed
  links <- area_links[[fit$blueprint$transform]]$link(fit$areas$direct[exact])
  list(share = 1 * exact, mean = replace(0 * exact, exact, pmin(pmax(links, -1e300), 1e300)))
}

# A direct estimate is already of the finite population's mean.
#' @export
predict_domains.saefuse_direct <- function(fit, domains, statistic, summary = NULL) {
  if (has_categories(fit)) {
    return(split_shares(fit, domains))
  }
  own <- fit$posterior$details$departures
  target <- fit_target(fit)
  known <- exact_part(fit)
  free <- known$share[own$areas] == 0
  areas <- own$areas[free]
  by_area <- function(values) replace(0 * known$share, areas, values[free])
  # A departure stays with its area, whatever covariates that has later.
  change <- take(target$x, own$areas) - take(fit$posterior$details$z, own$areas)
  moved <- own[["y"]] + drop(change %*% colMeans(fit$posterior$effects$coefficients))
  at_end <- fit$blueprint$finish$whole_units & fit$areas$direct %in% 0:1
  finish <- c(fit$blueprint$finish, list(
    transform = fit$blueprint$transform, noise_variance = by_area(own[["noise_variance"]]),
    shift = by_area(own[["shift"]]), factor = ifelse(known$share == 1, 1, own$factor),
    unsampled = as.double(is.na(fit$areas$direct)), departures = own[["size"]],
    units = ifelse(at_end & known$share == 0, pmin(fit$prediction$size, implied_units(fit)), Inf)
  ))
  known <- Map(`+`, known, list(by_area(own[["pull"]]), by_area(moved)))
  rows <- domain_rows(target, domains)
  domain_means(fit, rows, rep(Inf, domains$count), NULL, list(known = known), finish)
}

# An area of unknown size is taken to have this many units for each sampled one.
most_units_each <- 100

# Each area's units. An effective size above the sample's own shows a finite population correction.
implied_units <- function(fit) {
  rows <- seq_len(area_count(fit))
  n <- fit$areas$n
  fraction <- 1 - n / (fit$posterior$details[["n_eff"]] %||% NA)[rows]
  ifelse(n > 0 & !is.na(n), n / pmax(fraction, 1 / most_units_each, na.rm = TRUE), Inf)
}

#' @export
with_new_areas.saefuse_eblup <- function(fit) fit

# REML and ML give the areas' joint distribution in place of draws.
#' @export
with_area_draws.saefuse_eblup <- function(fit) {
  details <- fit$posterior$details
  normal <- shifted_normal(details, details$z, fit_target(fit)$x)
  known <- exact_part(fit)
  exact <- known$share == 1
  normal$means[exact] <- known$mean[exact]
  normal$own_variance[exact] <- normal$loadings[exact, ] <- 0
  fit$prediction$normal <- normal
  fit
}

# The areas' distribution at the covariates `z`. Areas past the fitted ones are predicted afresh.
shifted_normal <- function(eblup, fitted_z, z) {
  new <- nrow(z) - nrow(fitted_z)
  extend <- function(x) rbind(x, matrix(0, new, ncol(x)))
  change <- z - extend(fitted_z)
  # When `sd_area` is near zero, a new area is still no surer than a fitted one.
  between <- max(eblup$point["sd_area"]^2, eblup$normal$own_variance)
  list(
    means = c(eblup$normal$means, numeric(new)) + drop(change %*% eblup$coefficients),
    own_variance = c(eblup$normal$own_variance, rep(unname(between), new)),
    loadings = extend(eblup$normal$loadings) + change %*% t(eblup$root)
  )
}

# The draws of each area's shares, from those of the splits' own.
split_shares <- function(fit, domains) {
  splits <- each_split(fit, function(split) {
    list(draws = predict_domains(split, domains, new_statistic("mean")))
  })
  engine("split_shares", list(splits = splits, order = fit$request$outcome$order), fit$control)
}
