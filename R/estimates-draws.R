#' Draws from a fit
#'
#' @inheritParams estimates
#' @return `area_draws()` gives a matrix of draws by areas, with the chains one
#'   after another. With several categories, its columns are the rows of [estimates()], named as in
#'   `"area:category"`. `parameter_draws()` gives an array of iterations by chains by
#'   parameters, without the random effects. For `"reml"` and `"ml"` fits the draws
#'   come from the normal approximation, with the variances fixed at their estimates.
#' @examples
#' fit <- sae_unit(bmi ~ 1, county_survey, area = ~county, weights = ~weight)
#' dim(area_draws(fit))
#' dimnames(parameter_draws(fit))
#' @export
area_draws <- function(
  fit, statistic = "mean", by = NULL, probs = NULL, threshold = NULL, standard = NULL,
  category = NULL
) {
  found <- domain_draws(check_fit(fit), statistic, by, probs, threshold, standard, category)
  if (length(found) == 1) {
    return(found[[1]]$draws)
  }
  names <- lapply(found, function(own) paste0(own$domains$labels, ":", own$statistic$level))
  structure(do.call(cbind, pluck_each(found, "draws")), dimnames = list(NULL, unlist(names)))
}

#' @rdname area_draws
#' @export
parameter_draws <- function(fit) {
  fit <- check_fit(fit)
  draws <- fit$posterior$parameters
  names <- list(iteration = NULL, chain = NULL, variable = colnames(draws))
  array(draws, c(fit$control$iterations, fit$control$chains, ncol(draws)), names)
}

# The `draws` of one `statistic`, and their `domains`: once, or for each of its categories.
domain_draws <- function(
  fit, statistic = "mean", by = NULL, probs = NULL, threshold = NULL, standard = NULL,
  category = NULL
) {
  statistics <- with_lines(fit, list(one_statistic(fit, statistic, probs, threshold)))
  statistics <- for_categories(fit, statistics, category)
  domains <- with_standard(fit, find_domains(fit, by), standard, statistics)
  check_draws_size(domains$count, fit$control)
  draws <- if (has_categories(fit)) {
    category_values(fit, domains, statistics)
  } else {
    list(statistic_draws(fit, domains, statistics[[1]]))
  }
  check_indicators(fit, statistics)
  Map(draws, statistics, f = function(draws, statistic) {
    stop_if_undefined(statistic, domains, draws)
    dimnames(draws) <- list(NULL, domains$labels)
    list(draws = draws, domains = domains, statistic = statistic)
  })
}

# One table of the `rows` for each of what domain_draws() has `found`.
rows_for_each <- function(fit, found, rows) {
  each_once(stack_rows(lapply(found, function(own) {
    with_indicator_label(rows(own), fit, own$statistic)
  })))
}

# The statistic among `options`, which are further arguments of estimates() or area_draws().
chosen_statistic <- function(fit, options) {
  given <- as.list(match.call(estimates, as.call(c(list(quote(estimates), NULL), options))))
  own <- given[names(given) %in% c("statistic", "probs", "threshold")]
  statistic <- do.call(one_statistic, c(list(fit), own))
  each <- for_categories(fit, list(statistic), if (!is.null(fit)) given[["category"]])
  if (length(each) == 1) each[[1]] else statistic
}
