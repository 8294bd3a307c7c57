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
#' @section Sampling variances:
#' A variance from a dozen units is itself a poor estimate, and taking it as known makes intervals
#' too narrow. So when the sample sizes are known, from `n_eff` or from a column `n_eff` or `n`,
#' each variance is smoothed towards a common unit variance over that size, by its degrees of
#' freedom. A proportion's variance is taken at its smoothed value. Variances given alone stay
#' known. In a table from [direct_estimates()], `n_eff` is rescaled if the measured variances
#' contradict it.
#'
#' A direct estimate with zero variance is not exact. It gets the variance that its size implies
#' or, without one, the largest variance of the other areas. Only a fully enumerated area keeps
#' its value: one whose `n_eff` is infinite, or whose `n` is its population's size.
#'
#' @section Transforms:
#' `"arcsine"` models `2 * asin(sqrt(p))`, with variance `1 / n_eff`. `"log"` and `"logit"` take
#' their variances from the delta method. All back-transform the whole distribution.
#'
#' The transform of a proportion from few units is biased, which linearising it around smoothed
#' estimates removes. That is done for the logit whenever variances are smoothed. Otherwise an
#' estimate of 0 or 1 gets half a unit on each side before its logit is taken. The arcsine is
#' linearised once its bias passes a third of the overall standard error, if the outcome is rare or
#' `smooth = FALSE`. Otherwise, when variances are smoothed, each proportion gets a quarter of a
#' unit on each side (Anscombe 1956).
#'
#' @inheritParams sae_unit
#' @param formula A formula: the direct estimate and the area covariates. Counts,
#'   `cbind(yes, no)`, give a proportion and its `n_eff`.
#' @param data A data frame with one row for each area, such as [direct_estimates()]
#'   gives. Areas with a missing estimate are predicted. Columns `n` and `N`, if
#'   present, give sample and population sizes.
#' @param variance,n_eff `NULL`, a one-sided formula or a string: the columns with
#'   the direct estimate's variance, on its own scale, and its effective sample size.
#'   `n_eff` alone serves for proportions.
#' @param se,nonprob_se Like `variance` and `nonprob_variance`, in their place: standard errors.
#' @param size `NULL` for the column `N`, or a one-sided formula or a string: the areas' sizes, in
#'   `population` or else in `data`.
#' @param nonprob `NULL`, a one-sided formula or strings: the column of
#'   non-probability estimates. `"calibrated"` and `"covariate"` take several, as in `~a + b`.
#' @param nonprob_variance,nonprob_n_eff Like `variance` and `n_eff`, with a column for each of
#'   `nonprob`.
#' @param population `NULL` or a data frame with one row for each area, its size `N`
#'   and any covariates. Aggregates and totals need sizes.
#' @param method A string: `"calibrated"`, `"covariate"` or `"bivariate"`.
#' @param estimator A string: `"bayes"`, `"reml"` or `"ml"`.
#' @param transform A string: `"none"`, `"arcsine"`, `"logit"` or `"log"`.
#' @param select `FALSE`, `TRUE` or a number: drop terms one at a time, by Wald tests
#'   on the maximum likelihood fit, until all have p-values under this level. `TRUE`
#'   is the paper's 0.1. Intervals do not allow for the selection.
#' @param linearise `NA` to linearise a proportion's transform when its bias matters, or a logical.
#' @param smooth A logical: `FALSE` takes the sampling variances as known.
#' @param df `NULL`, a one-sided formula or a string: each variance's degrees of freedom. By
#'   default they are the column `df`, or else the sample size less one.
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
  seed = NULL, threads = getOption("saefuse.threads", 2), progress = interactive(), ..., se = NULL,
  nonprob_se = NULL, size = NULL, subset = NULL, smooth = TRUE, df = NULL, neighbours = NULL,
  time = NULL
) {
  check_required()
  check_no_dots(...)
  call <- match.call()
  keeping_notes({
    control <- new_control(draws, chains, seed, threads, progress)
    check_choice(method, "method", c("calibrated", "covariate", "bivariate"))
    check_choice(estimator, "estimator", c("bayes", "reml", "ml"))
    check_choice(transform, "transform", names(area_links))
    check_flag(smooth, "smooth")
    if (!identical(linearise, NA)) {
      check_flag(linearise, "linearise")
    }
    level <- selection_level(select)
    inputs <- read_area_inputs(
      effect_layout(formula, time, neighbours), data, area, population, bias, size,
      subset_formula(rlang::enquo(subset))
    )
    check_area_structure(inputs, method, estimator, level)
    if (estimator == "bayes") {
      check_draws_size(length(inputs$labels), control)
    }
    direct <- read_direct(inputs, formula, variance, se, n_eff, df)
    areas <- direct_areas(inputs, direct)
    population <- area_population(inputs, areas)
    direct$exact <- direct$exact |
      ((direct[["n"]] %||% NA) >= population$sizes * (1 - 1e-9) & !is.na(direct$y)) %in% TRUE
    others <- read_nonprob_estimates(
      inputs, method, nonprob, nonprob_variance, nonprob_se, nonprob_n_eff
    )
    if (length(others) > 1 && method == "calibrated" && (estimator != "bayes" || !is.null(level))) {
      stop_saefuse(
        "argument", "Several columns in `nonprob` need `estimator = \"bayes\"`, without `select`.",
        remedy = "Or use `method = \"covariate\"`."
      )
    }
    smoothed <- smooth && !all(is.na(estimate_size(direct)))
    by_size <- smoothed && length(others) == 0 && is.null(check_prior(prior)$sd_area)
    spec <- list(
      inputs = inputs, method = if (length(others)) method else "fay_herriot",
      prior = area_prior(prior, smoothed && length(others) == 0),
      formulas = list(model = inputs$basis, bias = inputs$bias),
      prob = on_model_scale(direct, transform, smooth),
      others = lapply(others, on_model_scale, transform, smooth, optional = method == "covariate")
    )
    spec <- linearise_proportions(spec, transform, linearise, smoothed)
    if (!is.null(level)) {
      spec <- select_terms(spec, level)
    }
    by_size <- by_size && !has_tiny_samples(spec$prob)
    problem <- area_problem(spec)
    model <- area_model(problem, spec, estimator, control, if (by_size) population$sizes)
    model$finite <- TRUE
    model$own$exact <- which(direct$exact)
    model$own$smoothed <- smoothed
    model$own$selected <- level
    inputs$outcome <- list(name = direct$name)
    inputs$data <- area_sample(problem$prob, direct)
    fit <- new_fit(
      "area", spec$method, inputs, areas, model, control, call, formula, "gaussian",
      transform, estimator
    )
    finish_fit(fit, population)
  })
}

check_area_structure <- function(inputs, method, estimator, level) {
  if (estimator != "bayes") {
    refuse_structure(
      inputs, paste0("`estimator = \"", estimator, "\"`"), "Use `estimator = \"bayes\"`."
    )
  }
  if (method == "covariate") {
    refuse_structure(inputs, "`method = \"covariate\"`", "Use `method = \"calibrated\"`.")
  }
  if (!is.null(level)) {
    refuse_structure(inputs, "`select`", "Choose the terms without them first.")
  }
}

sample_area_structure <- function(problem, spec, control) {
  inputs <- spec$inputs
  samples <- lapply(problem[c("prob", "nonprob")], function(rows) {
    if (!is.null(rows)) c(rows, list(frame = take_rows(inputs$by_area, rows$area)))
  })
  inputs$data <- samples$prob
  model <- list(
    basis = problem$design$basis, family = "gaussian", prior = spec$prior, scale = problem$scale,
    known = TRUE, by_area = TRUE, shifted = spec$method == "bivariate"
  )
  # area_problem() has already said which terms are collinear.
  withCallingHandlers(
    sample_structured(samples$prob, samples$nonprob, inputs, model, control),
    saefuse_message = function(message) {
      if (startsWith(conditionMessage(message), "Dropped")) invokeRestart("muffleMessage")
    }
  )
}

area_model <- function(problem, spec, estimator, control, sizes) {
  structured <- has_structure(spec$inputs) || has_panels(problem$nonprob)
  if (!structured) {
    note_few_areas(length(problem$prob$y) - ncol(problem$basis$map) + 1, nrow(problem$z))
  }
  model <- if (structured) {
    sample_area_structure(problem, spec, control)
  } else if (estimator == "bayes") {
    sample_fusion(problem, control, sizes)
  } else {
    eblup_model(problem, estimator, control)
  }
  prob <- problem$prob
  nonprob <- problem$nonprob
  model$basis <- problem$design$basis
  model$rows <- list(level = "areas", x = prob$x, precision = prob$weight, modelled = prob$y)
  model$own$z <- problem$z
  model$own$nonprob <- if (!is.null(nonprob)) {
    list(
      size = group_sums(nonprob$weight, nonprob$area, nrow(problem$z)),
      panel_sizes = panel_sums(nonprob, nonprob$weight, nrow(problem$z))
    )
  }
  model
}

# The areas with a direct estimate are the observations.
area_sample <- function(prob, direct) {
  table <- new_table("data", list(), length(prob$area))
  table$kept <- seq_along(prob$area)
  list(
    y = direct$y[prob$area], area = prob$area, weight = prob$weight, design = list(), table = table
  )
}
