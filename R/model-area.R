#' Area estimates from direct estimates
#'
#' The Fay-Herriot model and its extensions to a non-probability sample, after
#' Ganesh, Pineau, Chakraborty and Dennis (2017). Without `nonprob` every method is Fay-Herriot.
#'
#' * `"calibrated"` is the model of [sae_unit()] with known variances: the
#'   non-probability estimate has a shift (`bias`), a slope and a bias in each area.
#' * `"bivariate"` (the paper's section 3.2) has the shift alone.
#' * `"covariate"` (section 3.1) takes the non-probability estimates as covariates.
#'   Given their variances, an area's estimate relies less on a noisy covariate
#'   (Ybarra and Lohr 2008). `"reml"` and `"ml"` also correct the slopes for the
#'   noise; `"bayes"` reports slopes on the estimates as observed.
#'
#' `"reml"` and `"ml"` give EBLUPs and second-order mean squared errors, and hold
#' no draws, so they suit very many areas. A variance estimated at zero is taken at
#' one standard error in the mean squared errors, which keeps the intervals usable.
#' With `"calibrated"`, the slope's prior acts as a penalty.
#'
#' A direct estimate with zero variance is not exact. It gets the variance that its
#' `n_eff` implies or, without one, the largest variance of the other areas.
#'
#' @section Transforms:
#' `"arcsine"` models `2 * asin(sqrt(p))`, with variance `1 / n_eff`. `"log"` models
#' the logarithm, with the variance from the delta method. Both back-transform the
#' whole distribution. For a rare outcome the arcsine of a direct estimate is
#' biased towards zero. When that bias passes a third of the overall standard error,
#' the transform is linearised around smoothed estimates, with a message.
#'
#' @inheritParams sae_unit
#' @param formula A formula: the direct estimate and the area covariates.
#' @param data A data frame with one row for each area, such as [direct_estimates()]
#'   gives. Areas with a missing estimate are predicted. Columns `n` and `N`, if
#'   present, give sample and population sizes.
#' @param variance,n_eff `NULL`, a one-sided formula or a string: the columns with
#'   the direct estimate's variance, on its own scale, and its effective sample size.
#'   `n_eff` alone serves for proportions.
#' @param nonprob `NULL`, a one-sided formula or strings: the column of
#'   non-probability estimates. `"covariate"` takes several.
#' @param nonprob_variance,nonprob_n_eff Like `variance` and `n_eff`, with a column for each of
#'   `nonprob`.
#' @param population `NULL` or a data frame with one row for each area, its size `N`
#'   and any covariates. Aggregates and totals need sizes.
#' @param method A string: `"calibrated"`, `"covariate"` or `"bivariate"`.
#' @param estimator A string: `"bayes"`, `"reml"` or `"ml"`.
#' @param transform A string: `"none"`, `"arcsine"` or `"log"`.
#' @param select `FALSE`, `TRUE` or a number: drop terms one at a time, by Wald tests
#'   on the maximum likelihood fit, until all have p-values under this level. `TRUE`
#'   is the paper's 0.1. Intervals do not allow for the selection.
#' @param linearise `NA` to linearise the arcsine transform when its bias matters, or a logical.
#' @inherit sae_unit return
#' @references Ganesh, N., Pineau, V., Chakraborty, A. and Dennis, J. M. (2017).
#'   Combining probability and non-probability samples using small area estimation.
#' @examples
#' direct <- direct_estimates(obese ~ age + sex, county_survey, ~county, ~weight,
#'                            nonprob = county_panel)
#' fit <- sae_area(estimate ~ 1, direct, area = ~area, n_eff = ~n_eff,
#'                 nonprob = ~nonprob_estimate, nonprob_n_eff = ~nonprob_n_eff,
#'                 transform = "arcsine")
#' fit
#' estimates(update(fit, estimator = "reml"), by = ~1)
#' @export
sae_area <- function(
  formula, data, area, variance = NULL, n_eff = NULL, nonprob = NULL, nonprob_variance = NULL,
  nonprob_n_eff = NULL, population = NULL, method = "calibrated", estimator = "bayes", bias = ~1,
  transform = "none", select = FALSE, linearise = NA, prior = sae_prior(), draws = 4000, chains = 4,
  seed = NULL, threads = getOption("saefuse.threads", 2), progress = interactive()
) {
  check_required()
  control <- new_control(draws, chains, seed, threads, progress)
  check_choice(method, "method", c("calibrated", "covariate", "bivariate"))
  check_choice(estimator, "estimator", c("bayes", "reml", "ml"))
  check_choice(transform, "transform", c("none", "arcsine", "log"))
  if (!identical(linearise, NA)) {
    check_flag(linearise, "linearise")
  }
  level <- if (isTRUE(select)) {
    0.1
  } else if (!isFALSE(select)) {
    check_probability(select, "select")
  }
  table <- read_table(data, "data")
  table$weight <- rep(1, table$rows)
  inputs <- read_inputs(
    formula, table, area, list(population = population),
    formulas = list(bias = check_formula(bias, "bias", sides = 1)), outcome = "none"
  )
  check_one_row_each(inputs$data$area, inputs$labels, "data")
  if (!is.null(population)) {
    check_one_row_each(inputs$population$area, inputs$labels, "population")
  }
  if (estimator == "bayes") {
    check_draws_size(length(inputs$labels), control)
  }
  direct <- read_direct(
    inputs,
    formula,
    column_names(variance, "variance", 1),
    column_names(n_eff, "n_eff", 1)
  )
  others <- read_nonprob_estimates(inputs, method, nonprob, nonprob_variance, nonprob_n_eff)
  if (length(others) == 0) {
    method <- "fay_herriot"
  }
  inputs$outcome <- list(name = direct$name)
  spec <- list(
    inputs = inputs,
    method = method,
    prior = check_prior(prior),
    formulas = inputs$formulas,
    prob = on_model_scale(direct, transform),
    others = lapply(others, on_model_scale, transform, optional = method == "covariate")
  )
  if (transform == "arcsine" && !isFALSE(linearise)) {
    spec <- linearise_arcsine(spec, direct, others, isTRUE(linearise))
  }
  if (!is.null(level)) {
    spec <- select_terms(spec, level)
  }
  problem <- area_problem(spec)
  model <- if (estimator == "bayes") {
    sample_fusion(problem, control)
  } else {
    eblup_model(problem, estimator, control)
  }
  fit <- new_area_fit(spec, problem, model, direct, control, match.call(), formula, transform)
  fit$estimator <- estimator
  finish_fit(fit, NULL)
}

new_area_fit <- function(spec, problem, model, direct, control, call, formula, transform) {
  inputs <- spec$inputs
  prob <- problem$prob
  column <- function(name) {
    if (has_column(inputs$data$table, name) && !is.factor(read_column(inputs$data$table, name))) {
      area_column(inputs, name)
    }
  }
  n <- column("n") %||% direct$n_eff %||% rep(NA_real_, length(direct$y))
  areas <- data.frame(
    area = inputs$labels,
    n = replace(n, is.na(direct$y), 0),
    direct = direct$y,
    direct_se = sqrt(direct$variance %||% (direct$y * (1 - direct$y) / direct$n_eff))
  )
  sizes <- if (isTRUE(inputs$population$counted)) {
    area_sizes(
      inputs$population,
      if (is.null(column("n"))) numeric(nrow(areas)) else replace(areas$n, is.na(areas$n), 0),
      inputs$labels
    )
  } else {
    column("N")
  }
  if (!is.null(sizes)) {
    check_values(
      sizes, is.na(sizes) | (is.finite(sizes) & sizes > 0), "N", "data", "positive sizes"
    )
  }
  note_few_areas(length(prob$y) - ncol(problem$basis$map) + 1, nrow(areas))
  inputs$data <- list(y = direct$y[prob$area], area = prob$area, weight = prob$weight)
  model <- c(model, list(basis = problem$design$basis, x = prob$x, precision = prob$weight))
  model$details <- c(
    model$details,
    list(
      z = problem$z,
      modelled = prob$y,
      terms = lapply(spec$formulas, deparse1),
      nonprob = if (!is.null(problem$data$nonprob)) {
        list(size = problem$data$nonprob$size / problem$scale$unit^2)
      }
    )
  )
  new_fit(
    "area", spec$method, inputs, with_sizes(areas, sizes %||% NA_real_, TRUE), model, control, call,
    formula, "gaussian", transform
  )
}

populate_area <- function(fit, population) {
  old <- fit$details$z
  z <- old[pmin(seq_len(nrow(fit$areas)), nrow(old)), , drop = FALSE]
  if (!is.null(population)) {
    check_one_row_each(population$area, fit$areas$area, "newdata")
    own <- design_matrix(fit$basis, population$frame, "newdata")
    if (ncol(own) < ncol(z) && nrow(z) > nrow(old)) {
      stop_saefuse(
        "population", "`method = \"covariate\"` cannot predict new areas.",
        remedy = "Add them to `data` with a missing direct estimate."
      )
    }
    z[population$area, seq_len(ncol(own))] <- own
  }
  if (fit$estimator != "bayes") {
    return(shift_normal(fit, z))
  }
  rows <- list(x = z, area = seq_len(nrow(z)), weight = rep(1, nrow(z)))
  fit$draws <- back_transform(domain_means(fit, rows, sizes = rep(Inf, nrow(z))), fit$transform)
  fit
}
