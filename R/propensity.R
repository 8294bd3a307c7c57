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
#' @param formula A formula whose right side holds covariates that both samples have.
#' @inheritParams sae_unit
#' @param nonprob A data frame: the non-probability sample.
#' @param link A string: `"logit"`, `"t_mixture"` or `"calibration"`.
#' @param population `NULL`, the population's size as a number, or a population table.
#' @param trim `NULL`, or a number above 1: no weight may exceed this multiple of the mean weight.
#' @return An object of class `saefuse_propensity`, which [sae_unit()] takes as
#'   `nonprob_weights`. `weights()` gives one weight for each row of `nonprob`,
#'   missing for dropped rows, and `coef()` the coefficients. `summary()` and
#'   `plot()` show [propensity diagnostics][propensity_diagnostics].
#' @examples
#' propensity <- propensity_weights(~age + sex, county_survey, county_panel, weights = ~weight)
#' propensity
#' weighted.mean(county_panel$bmi, weights(propensity))
#' @export
propensity_weights <- function(
  formula, data, nonprob, weights = NULL, link = "logit", population = NULL, trim = NULL, ...,
  size = NULL, subset = NULL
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
  if (inherits(formula, "formula")) {
    formula <- rlang::new_formula(1, rlang::f_rhs(formula), environment(formula))
  }
  inputs <- read_inputs(
    formula, read_sample(data, weights), NULL, list(nonprob = nonprob), family = NULL,
    subset = subset_formula(rlang::enquo(subset))
  )
  fit <- fit_propensity(
    inputs, link, population_total(population, size_rule(size, population), inputs)
  )
  scaled <- fit$weights * fit$size / sum(fit$weights)
  if (!is.null(trim)) {
    scaled <- engine("trim", list(weights = scaled, multiple = as.double(trim)))
  }
  by_row <- function(values) {
    replace(rep(NA_real_, inputs$nonprob$table$rows), inputs$nonprob$table$kept, values)
  }
  structure(
    list(
      weights = by_row(scaled),
      unscaled = by_row(fit$weights),
      coefficients = fit$coefficients,
      link = fit$link,
      trim = trim,
      diagnostics = propensity_checks(fit, scaled, inputs$data$weight)
    ),
    class = "saefuse_propensity"
  )
}

population_total <- function(population, sizing, inputs) {
  if (is.null(population) || is.numeric(population)) {
    return(if (!is.null(population)) check_number(population, "population", positive = TRUE))
  }
  table <- keep_usable_rows(read_table(population, "population"), list())
  table$area <- rep(1L, table$rows)
  sum(read_sizes(table, replace(inputs$reading, "sizing", list(sizing)), "all", NULL)$size)
}

fit_propensity <- function(inputs, link, size = NULL) {
  basis <- check_no_offset(inputs$basis)
  attr(basis$terms, "intercept") <- 1L
  frames <- list(data = inputs$data$frame, nonprob = inputs$nonprob$frame)
  x <- Map(design_matrix, list(basis), frames, names(frames))
  map <- standard_basis(x[[1]], "the propensity model")$map
  nonprob <- x[[2]] %*% map
  shared <- independent_columns(nonprob)
  if (length(shared) < ncol(map)) {
    note(
      "The weights cannot balance ", code(colnames(map)[-shared]),
      ": `nonprob` lacks that variation."
    )
    map <- map[, shared, drop = FALSE]
    nonprob <- nonprob[, shared, drop = FALSE]
  }
  weights <- inputs$data$weight
  if (!is.null(size)) {
    weights <- weights * size / sum(weights)
  }
  problem <- list(
    nonprob = nonprob, counts = inputs$nonprob[["trials"]], prob = x[[1]] %*% map, weights = weights
  )
  solve <- function(link) {
    tryCatch(
      engine("propensity", c(problem, link = link)),
      saefuse_error_no_solution = function(error) NULL
    )
  }
  scale_known <- !inputs$relative || !is.null(size)
  fit <- if (scale_known || link == "calibration") solve(link)
  if (is.null(fit) && link != "calibration") {
    note(
      "Using the scale-free calibration form of the propensity weights, because ",
      if (scale_known) {
        "`nonprob` outnumbers the population, overall or in a category."
      } else {
        "the weights of `data` do not give the population's size."
      }
    )
    link <- "calibration"
    fit <- solve(link)
  }
  if (is.null(fit)) {
    stop_no_overlap(problem)
  }
  fit$coefficients <- drop(map %*% fit$coefficients)[colnames(map)]
  c(fit, list(link = link, size = sum(weights), x = x))
}

stop_no_overlap <- function(problem) {
  target <- colSums(problem$prob * problem$weights) / sum(problem$weights)
  gap <- abs(colMeans(problem$nonprob) - target)[-1]
  stop_saefuse(
    "overlap",
    "No weights make `nonprob` resemble `data`: the samples hardly overlap, most of all in ",
    code(names(sort(gap, decreasing = TRUE)), most = 3), ".",
    remedy = "Use fewer covariates, or `nonprob_weights = \"none\"`."
  )
}

# The weights of the non-probability sample's kept rows, as `nonprob_weights` asks.
nonprob_sample_weights <- function(inputs, choice) {
  weights <- nonprob_unit_weights(inputs, evaluated_columns(choice, "nonprob_weights"))
  if (is.null(inputs$nonprob[["trials"]])) weights else weights * inputs$nonprob$trials
}

nonprob_unit_weights <- function(inputs, choice) {
  table <- inputs$nonprob$table
  if (identical(choice, "none")) {
    return(rep(1, length(table$kept)))
  }
  if (identical(choice, "propensity")) {
    population <- inputs$population
    sampled <- tabulate(c(inputs$data$area, inputs$nonprob$area), length(inputs$labels)) > 0
    size <- if (!is.null(population)) sum(population$size[sampled[population$area]])
    weights <- fit_propensity(inputs, "logit", size)$weights
    return(pmax(weights, 1e-12 * mean(weights)))
  }
  if (inherits(choice, "saefuse_propensity")) {
    if (length(choice$weights) != table$rows) {
      stop_saefuse(
        "argument", "`nonprob_weights` has ", count_of(length(choice$weights), "weight"),
        ", but `nonprob` has ", count_of(table$rows, "row"), ".",
        remedy = "Give `propensity_weights()` the same `nonprob`."
      )
    }
    column <- "nonprob_weights"
    weights <- choice$weights[table$kept]
  } else {
    formula <- number_formula(choice %||% NA, "nonprob_weights")
    column <- formula_label(formula)
    weights <- with_weights(table, formula)$weight[table$kept]
  }
  check_values(
    weights, is.finite(weights) & weights > 0, column, "nonprob", "positive weights",
    "Correct or remove those rows."
  )
}

#' @rdname propensity_weights
#' @param object A `saefuse_propensity` object.
#' @param scaled A logical: `FALSE` gives one over the estimated chance, neither scaled nor trimmed.
#' @importFrom stats weights
#' @export
weights.saefuse_propensity <- function(object, scaled = TRUE, ...) {
  if (check_flag(scaled, "scaled")) object$weights else object$unscaled
}
