#' Draws from a fit
#'
#' @inheritParams estimates
#' @return `area_draws()` gives a matrix of draws by areas, with the chains one
#'   after another. `parameter_draws()` gives an array of iterations by chains by
#'   parameters, without the random effects. For `"reml"` and `"ml"` fits the draws
#'   come from the normal approximation, with the variances fixed at their estimates.
#' @examples
#' fit <- sae_unit(bmi ~ 1, county_survey, area = ~county, weights = ~weight)
#' dim(area_draws(fit))
#' dimnames(parameter_draws(fit))
#' @export
area_draws <- function(
  fit, statistic = "mean", by = NULL, probs = NULL, threshold = NULL, standard = NULL
) {
  domain_draws(check_fit(fit), statistic, by, probs, threshold, standard)$draws
}

#' @rdname area_draws
#' @export
parameter_draws <- function(fit) {
  fit <- check_fit(fit)
  draws <- fit$posterior$parameters
  names <- list(iteration = NULL, chain = NULL, variable = colnames(draws))
  array(draws, c(fit$control$iterations, fit$control$chains, ncol(draws)), names)
}

# The `draws` of one `statistic`, and their `domains`.
domain_draws <- function(
  fit, statistic = "mean", by = NULL, probs = NULL, threshold = NULL, standard = NULL
) {
  statistics <- with_lines(fit, list(one_statistic(fit, statistic, probs, threshold)))
  domains <- with_standard(fit, find_domains(fit, by), standard, statistics)
  check_draws_size(domains$count, fit$control)
  draws <- statistic_draws(fit, domains, statistics[[1]])
  check_indicators(fit, statistics)
  stop_if_undefined(statistics[[1]], domains, draws)
  dimnames(draws) <- list(NULL, domains$labels)
  list(draws = draws, domains = domains, statistic = statistics[[1]])
}

# The statistic among `options`, which are further arguments of estimates() or area_draws().
chosen_statistic <- function(fit, options) {
  given <- as.list(match.call(estimates, as.call(c(list(quote(estimates), NULL), options))))
  given <- given[names(given) %in% c("statistic", "probs", "threshold")]
  do.call(one_statistic, c(list(fit), given))
}
