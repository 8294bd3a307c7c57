#' Propensity weights for a non-probability sample
#'
#' Estimates each unit's chance of joining the non-probability sample by the
#' pseudo-likelihood of Chen, Li and Wu, as in Nandram and Rao (2024, Appendix A).
#' The weight is one over that chance, scaled to sum to the population's size.
#'
#' The equation has no solution when the non-probability sample outnumbers the
#' population that the survey weights imply, overall or in one category, as it
#' does when the weights are scaled to mean 1. The weights are then rescaled to
#' `population` if it is given. Otherwise the scale-free calibration form is
#' used, which makes the weighted covariate means equal those of `data`. Only that
#' form, or `population`, makes the weights exactly independent of the survey weights' scale.
#'
#' `link = "t_mixture"` is the robust variant of the paper's section 5.2.2: the
#' chance is a mixture of t distribution functions with 1, 4, 8, 13, 20, 30, 40
#' and 50 degrees of freedom. The coefficients maximise the pseudo-likelihood
#' of that mixture. The paper's equation (4) mixes whole likelihoods, which gives
#' one component's coefficients to all of them.
#'
#' @param formula A formula whose right side holds covariates that both samples have. A left side
#'   `cbind(yes, no)` says that rows are counts; any other is not used.
#' @inheritParams sae_unit
#' @param nonprob A data frame: the non-probability sample.
#' @param link A string: `"logit"`, `"t_mixture"` or `"calibration"`.
#' @param population `NULL`, the population's size as a number, or a population table. With
#'   `data = NULL`, the table or named totals that the weights should match: see [saefuse_samples].
#' @param trim `NULL`, or a number above 1: no weight may exceed this multiple of the mean weight.
#' @param area `NULL`, a one-sided formula or strings: areas in which [balance()] checks the
#'   weights. They are not part of the model.
#' @return An object of class `saefuse_propensity`, which [sae_unit()] takes as
#'   `nonprob_weights`. `weights()` gives one weight for each row of `nonprob`,
#'   missing for dropped rows, and `coef()` the coefficients. `summary()` and
#'   `plot()` show [propensity diagnostics][propensity_diagnostics].
#' @references Nandram, B. and Rao, J. N. K. (2024). Bayesian integration for small areas by
#'   supplementing a probability sample with a non-probability sample.
#'
#'   Chen, Y., Li, P. and Wu, C. (2020). Doubly robust inference with nonprobability survey samples.
#'   *Journal of the American Statistical Association*, 115.
#' @examples
#' propensity <- propensity_weights(~age + sex, county_survey, county_panel, weights = ~weight)
#' propensity
#' weighted.mean(county_panel$bmi, weights(propensity))
#' @export
propensity_weights <- function(
  formula, data = NULL, nonprob, weights = NULL, link = "logit", population = NULL, trim = NULL,
  ..., size = NULL, subset = NULL, area = NULL
) {
  check_required()
  check_no_dots(...)
  check_choice(link, "link", c("logit", "t_mixture", "calibration"))
  if (!is.null(trim) && check_number(trim, "trim") <= 1) {
    stop_argument("trim", "a number above 1", trim)
  }
  if (is.null(nonprob)) {
    stop_argument("nonprob", "a data frame", nonprob)
  }
  if (rlang::is_bare_list(nonprob)) {
    stop_argument("nonprob", "one data frame", nonprob)
  }
  counts <- inherits(formula, "formula") && rlang::is_call(rlang::f_lhs(formula), "cbind")
  if (inherits(formula, "formula") && !counts) {
    formula <- rlang::new_formula(1, rlang::f_rhs(formula), environment(formula))
  }
  sizing <- size_rule(size, population)
  sources <- read_sources(formula, data, weights, nonprob, if (is.null(data)) population)
  layout <- new_layout(formula, area, rlang::enquo(subset), sizing, effects = FALSE)
  inputs <- read_inputs(sources, layout, if (counts) "any")
  check_no_offset(inputs$basis)
  sample <- if (inputs$opt_in) inputs$data else inputs$panels[[1]]
  reference <- if (is.null(data)) {
    find_reference(inputs)
  } else {
    total <- population_total(population, sizing, inputs)
    survey_reference(inputs$basis, inputs[["reference"]] %||% inputs$data, total)
  }
  fit <- fit_propensity(reference, sample, link)
  units <- sample$trials
  scaled <- fit$weights * sum(reference$weight) / sum(fit$weights * units)
  if (!is.null(trim)) {
    scaled <- engine("trim", list(weights = scaled, multiple = as.double(trim)))
  }
  if (!reference$averaged) {
    warn_uncovered(sample, reference, inputs)
  }
  by_row <- function(values) spread_rows(values, sample$table$kept, sample$table$rows)
  structure(
    list(
      weights = by_row(scaled),
      unscaled = by_row(fit$weights),
      coefficients = fit$coefficients,
      link = fit$link,
      trim = trim,
      diagnostics = propensity_checks(fit, scaled, reference, units),
      counts = counts,
      by_area = if (!is.null(area)) {
        sample$weight <- scaled * units
        area_balance(reference, sample, key_labels(inputs$keys))
      },
      against = reference$description,
      error = propensity_error(fit, reference, sample)
    ),
    class = "saefuse_propensity"
  )
}

population_total <- function(population, sizing, inputs) {
  if (!is.null(population) && !all(inputs$data$table[["chosen"]])) {
    note("`subset` does not apply to `population`, which should be the subset's own.")
  }
  if (is.null(population) || is.numeric(population)) {
    return(if (!is.null(population)) check_number(population, "population", positive = TRUE))
  }
  table <- with_database_rows(read_population_table(population, "population"), new_needs(sizing))
  table <- keep_usable_rows(table[["margins"]][[1]] %||% table, list())
  table$area <- rep(1L, table$rows)
  inputs$reading$sizing <- sizing
  sum(read_sizes(table, inputs$reading, as_frame(list(), 1L), NULL)$size)
}

#' @rdname propensity_weights
#' @param object A `saefuse_propensity` object.
#' @param scaled A logical: `FALSE` gives one over the estimated chance, neither scaled nor trimmed.
#' @importFrom stats weights
#' @export
weights.saefuse_propensity <- function(object, scaled = TRUE, ...) {
  if (check_flag(scaled, "scaled")) object$weights else object$unscaled
}
