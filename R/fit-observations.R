#' Log likelihoods and replicated data
#'
#' @inheritParams estimates
#' @param rows Whole numbers: the observations wanted, by default all that `nobs()` counts.
#' @param draws A whole number: how many replicated data sets, from evenly spaced draws.
#' @return A matrix of draws by observations. `pointwise_log_lik()` gives the log
#'   densities that [compare_models()] uses. `replicate_data()` gives outcomes drawn
#'   from the fitted model, for posterior predictive checks such as `bayesplot::ppc_stat()`
#'   and `plot(fit, type = "predictive")`.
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
  values <- engine(
    "pointwise", c(observation_model(fit, rows), quantity = "log_density"), fit$control
  )
  values + rep(log_jacobian(fit)[rows], each = nrow(values))
}

#' @rdname pointwise_log_lik
#' @export
replicate_data <- function(fit, draws = 100) {
  fit <- check_fit(fit)
  total <- draw_count(fit$control)
  kept <- round(seq(1, total, length.out = min(check_count(draws, "draws"), total)))
  check_size(
    length(kept), length(fit$sample$y), "The matrix of replicates", "Ask for fewer `draws`"
  )
  model <- observation_model(fit)
  model$effects <- thin_effects(model$effects, kept)
  control <- replace(fit$control, c("chains", "iterations"), list(1, as.double(length(kept))))
  original_scale(engine("pointwise", c(model, quantity = "replicate"), control), fit)
}

thin_effects <- function(effects, kept) {
  total <- length(effects$dispersion)
  for (name in intersect(c("coefficients", "area", "crossed", "mixture"), names(effects))) {
    effects[[name]] <- effects[[name]][kept, , drop = FALSE]
  }
  for (name in c("dispersion", "sd_group")) {
    effects[[name]] <- effects[[name]][kept]
  }
  # Each draw of a group effect is four bytes.
  if (length(effects$groups)) {
    effects$groups <- as.vector(matrix(effects$groups, 4 * total)[
      outer(1:4, 4 * (kept - 1), `+`),
    ])
  }
  effects
}

# The engine's description of the observations `rows`.
observation_model <- function(fit, rows = seq_along(fit$sample$y)) {
  if (fit$estimator != "bayes") {
    stop_saefuse(
      "compare", "This needs posterior draws, which a ", toupper(fit$estimator), " fit lacks.",
      remedy = "Use `estimator = \"bayes\"`."
    )
  }
  sample <- fit$sample
  list(
    effects = fit$effects,
    rows = list(
      x = sample$x[rows, , drop = FALSE],
      area = sample$area[rows],
      group = sample$group[rows],
      mix = sample[["mix"]][rows],
      y = sample$modelled[rows],
      precision = sample$precision[rows]
    )
  )
}

log_jacobian <- function(fit) {
  rep_len(fit$sample$log_jacobian, length(fit$sample$y))
}
