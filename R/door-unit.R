#' Area estimates from unit records in one or two samples
#'
#' Combines a probability sample with a larger, possibly biased non-probability
#' sample, after Nandram and Rao (2024). An area may have either sample, both or neither.
#'
#' @section The calibrated method:
#' Each sample counts as its effective number of observations and has its own
#' unit variance. The non-probability sample has its own bias: a shift (`bias`),
#' a slope (`nonprob_slope`) by which it compresses or stretches the differences
#' between areas, and an area term (`sd_bias`). So it sharpens the comparison of
#' areas while the probability sample sets their level. No model can remove a
#' bias that the probability sample shares.
#'
#' Covariates that vary inside areas enter the outcome model only if `population`
#' has them. Otherwise they act through the propensity weights alone. A binary
#' outcome takes the logit link. With a table of area means it assumes that
#' covariates spread around each mean as they do, on average, in `data`. A very
#' large sample is condensed first: see `saefuse.exact_rows` in [saefuse-package].
#'
#' @section The published methods:
#' These are for Gaussian outcomes, and reproduce the paper's models. Their
#' intervals are too narrow (see `vignette("coverage")`), and they ignore clustering.
#' [discounts()] reports how much of the non-probability sample each area uses.
#'
#' | `method` | Section | Discount |
#' |---|---|---|
#' | `"power"` | 3.1; 2 with one area; Appendix D without `nonprob` | From a Beta hierarchy |
#' | `"power_size"` | 3.2 | Logistic in the log of the area's non-probability sample size |
#' | `"pooled"` | Table 2 | None |
#' | `"structural"` | 5.1 | Beta hierarchy, with a linear bias and no `nonprob_weights` |
#' | `"mixture"` | 5.2.1 | Common to all areas, with three-component errors |
#'
#' `"mixture"` visits every row in every iteration, so it is slow on large samples.
#'
#' @param formula A formula: the outcome and its covariates. A binomial outcome may be counts,
#'   `cbind(yes, no)`. It may have lme4's terms, such as `(1 | g)`: see [saefuse_effects].
#' @param data A data frame or a survey design: the probability sample. See [saefuse_input].
#'   With `nonprob` it may lack the outcome, or be `NULL`: see [saefuse_samples].
#' @param area A one-sided formula or strings: the columns that identify areas.
#'   Where `NULL` is allowed, it makes the whole population one area.
#' @param weights `NULL`, a one-sided formula or a string: the survey weights, as a column or
#'   an expression such as `~ w / 1e6`.
#' @param nonprob `NULL`, a data frame, or a named list of them: the non-probability samples.
#' @param population `NULL` or a data frame in which each row stands for `size`
#'   units: a census, a table of cells or a table of area means. With `data = NULL`, it may be
#'   named totals.
#' @param method A string: `"calibrated"`, or one of the published methods below.
#' @param nonprob_weights The non-probability sample's weights: `"propensity"`,
#'   `"none"`, a one-sided formula naming a column, or a result of [propensity_weights()].
#'   Several samples take one choice, or a list with one for each.
#' @param bias A one-sided formula: the terms of the non-probability sample's bias.
#' @param family A family object or its name: `gaussian()` or `binomial()`.
#' @param transform A string: the scale on which a continuous outcome is modelled, `"none"`,
#'   `"log"`, `"box_cox"` or `"auto"`. Estimates and thresholds are on the outcome's own scale. See
#'   [saefuse_poverty].
#' @param prior A result of [sae_prior()].
#' @param draws A whole number: the draws to keep, over all chains.
#' @param chains A whole number: the number of chains.
#' @param seed `NULL` to take a seed from R's generator, or a whole number.
#' @param threads A whole number: the threads to use. Results do not depend on it.
#' @param progress A logical: whether to show a progress bar during long steps.
#' @param ... Not used. The arguments after it need their full names.
#' @param size `NULL` for the column `N`, or a one-sided formula or a string: the units that each
#'   row of `population` stands for. `~1` declares a census.
#' @param subset `NULL`, or a logical expression of the columns, as in [stats::lm()]: the rows to
#'   fit. It applies to `nonprob` too, and not to `population`. A design keeps its strata and
#'   clusters.
#' @param neighbours `NULL`, or the areas' neighbours: sf polygons, an spdep `nb`, an adjacency
#'   matrix, or a data frame with two columns of area keys. See [saefuse_effects].
#' @param time `NULL`, a one-sided formula or a string: the column of periods. Each area then gets
#'   an estimate in each period. See [saefuse_effects].
#' @param shift `NULL`, a number or `"auto"`: what is added to the outcome before `transform`, so
#'   that zero and negative values can be modelled. `NULL` means none for `"log"`, and otherwise
#'   one that is estimated where it is needed.
#' @param people `NULL`, a one-sided formula or a string: each household's number of people, in
#'   `data` and `population`. Estimates are then for people, each with their household's outcome.
#' @param id `NULL`, a one-sided formula or strings: the columns that identify a household inside
#'   its area, in `data` and a census. Sampled households then keep their observed outcomes there.
#' @return A fit of class `saefuse_fit`. See [estimates()], [diagnostics()],
#'   [plot.saefuse_fit()] and [saefuse_methods].
#' @references Nandram, B. and Rao, J. N. K. (2024). Bayesian integration for small
#'   areas by supplementing a probability sample with a non-probability sample.
#' @examples
#' fit <- sae_unit(bmi ~ age + sex, county_survey, area = ~county, weights = ~weight,
#'                 nonprob = county_panel, population = county_population)
#' fit
#' estimates(fit, by = ~region)
#' @export
sae_unit <- function(
  formula, data = NULL, area = NULL, weights = NULL, nonprob = NULL, population = NULL,
  method = "calibrated", nonprob_weights = "propensity", bias = ~1, family = gaussian(),
  transform = "none", prior = sae_prior(), draws = 4000, chains = 4, seed = NULL,
  threads = getOption("saefuse.threads", 2), progress = interactive(), ..., size = NULL,
  subset = NULL, neighbours = NULL, time = NULL, shift = NULL, people = NULL, id = NULL
) {
  check_required()
  check_no_dots(...)
  call <- match.call()
  keeping_notes({
    control <- new_control(draws, chains, seed, threads, progress)
    assumed <- missing(family) && identical(method, "calibrated")
    family <- family_name(family, c("gaussian", "binomial"))
    check_formula(bias, "bias", sides = 1)
    check_unit_options(method, family, transform, bias, check_prior(prior, TRUE))
    check_shift(shift, transform)
    households <- household_formulas(people, id, population, method)
    layout <- effect_layout(formula, time, neighbours)
    samples <- arrange_samples(layout$formula, data, weights, nonprob, population)
    check_arrangement(samples, method, bias, prior)
    inputs <- read_inputs(
      layout$formula, samples$tables$data, area, list(population = samples$population), family,
      bias = if (length(biased_keys(samples$tables))) bias,
      subset = subset_formula(rlang::enquo(subset)), sizing = size_rule(size, population),
      layout = layout, households = households, samples = samples$tables[-1]
    )
    if (method != "calibrated") {
      refuse_structure(inputs, "A published method", "Use `method = \"calibrated\"`.")
    }
    check_no_offset(inputs$basis)
    if (assumed && all(inputs$data$y %in% 0:1)) {
      note("The outcome is binary. `family = binomial()` would keep its estimates between 0 and 1.")
    }
    check_draws_size(length(inputs$labels), control)
    choice <- if (method == "structural") "none" else nonprob_weights
    inputs <- with_stacked_panels(with_sample_weights(inputs, samples, choice))
    population <- if (samples$opt_in) opt_in_population(inputs) else sample_population(inputs)
    if (!is.null(population[["pooled"]])) {
      inputs$population <- population
    }
    known <- inputs$population$frame %||% inputs$by_area
    require_groups(inputs$basis, known, inputs$population$name)
    counted <- with_people(inputs)
    areas <- area_table(counted)
    fitted <- if (models_people(inputs)) inputs else counted
    box_cox <- choose_transform(fitted, transform, shift)
    modelled <- transform_outcomes(fitted, box_cox)
    model <- if (method == "calibrated") {
      fit_calibrated(modelled, family, prior, control, by_size = transform != "none")
    } else {
      fit_published(modelled, method, control)
    }
    model$rows$modelled <- modelled$data$y
    model$rows$log_jacobian <- if (!is.null(box_cox)) {
      apply_box_cox(inputs$data$y, box_cox, "log_slope")
    }
    # A size that comes from other units' weights cannot say how much of an area is known.
    model$finite <- method == "calibrated" &&
      !(samples$opt_in && (population$source == "weights" || !is.null(population[["pooled"]])))
    model$own$overall_mean <- mean(c(sample_mean(counted$data), sample_mean(counted[["nonprob"]])))
    model$own$box_cox <- box_cox
    model$own$asked <- transform
    model$own$weighting <- if (!is.null(nonprob)) weighting_kinds(choice)
    fit <- new_fit(
      "unit", method, counted, areas, model, control, call, formula, family,
      transform_name(box_cox)
    )
    if (samples$opt_in) {
      note_ignorable(inputs)
      warn_far_mean(finish_opt_in(fit, population, counted, prior))
    } else {
      warn_far_mean(finish_fit(fit, population))
    }
  })
}

check_arrangement <- function(samples, method, bias, prior) {
  others <- length(biased_keys(samples$tables))
  problem <- if (method != "calibrated" && (samples$opt_in || others > 1)) {
    "A published method needs the outcome in `data`, and one sample in `nonprob`."
  } else if (!samples$opt_in && !is.null(prior[["selection_bias"]])) {
    "`selection_bias` is for an outcome in `nonprob` alone. Here `data` measures that bias."
  } else if (samples$opt_in && others == 0 && !identical(bias[[2]], 1)) {
    "`bias` needs the outcome in `data` too. Without it, use `sae_prior(selection_bias = )`."
  }
  if (!is.null(problem)) {
    stop_saefuse("argument", problem)
  }
}

weighting_kinds <- function(choice) {
  kind <- function(one) {
    if (inherits(one, "saefuse_propensity") && identical(one[["link"]], "calibration")) {
      "calibration"
    } else if (identical(one, "propensity") || inherits(one, "saefuse_propensity")) {
      "propensity"
    } else if (identical(one, "none")) {
      "none"
    } else {
      "given"
    }
  }
  unique(vapply(if (rlang::is_bare_list(choice)) choice else list(choice), kind, ""))
}

sample_mean <- function(sample) {
  if (!is.null(sample)) drop(crossprod(sample$weight, sample$y)) / sum(sample$weight)
}

check_unit_options <- function(method, family, transform, bias, prior) {
  check_choice(
    method, "method", c("calibrated", "power", "power_size", "pooled", "structural", "mixture")
  )
  check_choice(transform, "transform", c("none", "log", "box_cox", "auto"))
  if (family == "binomial" && (method != "calibrated" || transform != "none")) {
    stop_saefuse(
      "argument",
      "`family = binomial()` needs `method = \"calibrated\"` and `transform = \"none\"`."
    )
  }
  defaults <- identical(unclass(prior), unclass(sae_prior())[names(prior)]) &&
    identical(bias[[2]], 1)
  if (method != "calibrated" && !defaults) {
    stop_saefuse("argument", "`bias` and `prior` apply only to `method = \"calibrated\"`.")
  }
}

#' @export
describe_model.saefuse_unit <- function(fit) {
  parts <- NextMethod()
  parts$title <- "Unit-level"
  parts$transform <- describe_transform(fit)
  others <- fit$areas[["n_nonprob"]]
  panels <- colnames(fit[["nonprob"]][["panel_sizes"]])
  if (!is.null(fit[["opt_in"]])) {
    parts$data <- count_of(sum(fit$areas$n), "non-probability unit")
    parts$label <- c(parts$label, "(outcome in nonprob)")
    parts$lines <- describe_opt_in(fit$opt_in)
    parts$data <- c(parts$data, if (length(others)) paste(big(sum(others)), "in other samples"))
  } else if (is.null(others)) {
    parts$label <- c(parts$label, "(one sample)")
  } else {
    units <- count_of(sum(others), "non-probability unit")
    several <- if (length(panels)) paste(" in", length(panels), "samples")
    parts$data <- c(parts$data, paste0(units, several))
  }
  parts
}
