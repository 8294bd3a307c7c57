#' Log likelihoods and replicated data
#'
#' @inheritParams estimates
#' @param rows Whole numbers: the observations wanted, by default all that `nobs()` counts.
#' @param draws A whole number: how many replicated data sets, from evenly spaced draws.
#' @return A matrix of draws by observations. `pointwise_log_lik()` gives the log
#'   densities that [compare_models()] uses. `replicate_data()` gives outcomes drawn
#'   from the fitted model, for posterior predictive checks such as `bayesplot::ppc_stat()`
#'   and `plot(fit, type = "predictive")`. With categories it is an array, whose third index gives
#'   each observation's share in each: 0 or 1 for a single unit.
#' @examples
#' fit <- sae_unit(bmi ~ 1, county_survey, ~county, ~weight)
#' dim(pointwise_log_lik(fit, rows = 1:5))
#' quantile(apply(replicate_data(fit), 1, max))
#' @export
pointwise_log_lik <- function(fit, rows = seq_len(nobs(fit))) {
  fit <- check_fit(fit)
  if (!is.numeric(rows) || length(rows) == 0 || !all(rows %in% seq_along(fit$sample$y))) {
    stop_argument("rows", "positions of observations", rows)
  }
  check_size(
    draw_count(fit$control), length(rows), "The matrix of log likelihoods", "Ask for fewer `rows`"
  )
  request <- c(observation_model(fit, rows), quantity = "log_density")
  engine("pointwise", request, fit$control) + in_every_draw(log_jacobian(fit)[rows], fit$control)
}

#' @rdname pointwise_log_lik
#' @export
replicate_data <- function(fit, draws = 100) {
  fit <- check_fit(fit)
  kept <- evenly_spaced(draw_count(fit$control), check_count(draws, "draws"))
  values <- nobs(fit) * block_count(fit)
  check_size(length(kept), values, "The matrix of replicates", "Ask for fewer `draws`")
  if (has_categories(fit)) {
    return(replicated_shares(fit, kept))
  }
  model <- observation_model(fit)
  parts <- names(without_nulls(model[c("effects", "occurrence")]))
  model[parts] <- lapply(model[parts], thin_effects, kept)
  control <- replace(fit$control, c("chains", "iterations"), list(1, as.double(length(kept))))
  values <- engine("pointwise", c(model, quantity = "replicate"), control)
  outcomes <- original_scale(values, fit$blueprint)
  if (is_two_part(fit)) pmax(outcomes, least_outcome(fit)) * (values != no_amount) else outcomes
}
