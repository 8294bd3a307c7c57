#' Area estimates from a survey, population cells and linked sources
#'
#' Fits a generalised linear model with effects for areas and for demographic
#' cells inside them, and averages its predictions over the population's cells,
#' after Das and Lahiri. Without weights this is multilevel regression and poststratification.
#'
#' Survey weights are the powers of a pseudo-likelihood, scaled to each area's effective
#' sample size. The paper has a function of the weight as a covariate instead, which
#' `weight_term` asks for. That fails when areas of unequal size have equal samples, because
#' the weight then measures the area's size.
#'
#' `"calibrated"` predicts every cell with its own area's covariates and effect,
#' and a fresh cell effect where the cell is unsampled. For a covariate or offset that
#' `population` lacks, a cell's prediction is averaged over that cell's weighted sample in all
#' areas, moved by the area's own departure from such samples, shrunk by its reliability.
#' The weight term takes its mean in the same way.
#'
#' `"synthetic"` is the published estimator. A sampled cell takes the weighted
#' mean of its units, and a cell unsampled in an area takes that mean over the
#' other areas. A cell sampled nowhere is dropped and the rest scaled up. Its
#' intervals are too narrow: see `vignette("coverage")`. [cell_shares()] reports
#' how much of each area is of each kind.
#'
#' @inheritParams sae_unit
#' @param formula A formula: the outcome, its covariates, any `offset()`, and lme4's terms such
#'   as `(1 | g)`: see [saefuse_effects].
#' @param cells A one-sided formula or strings: the columns that define cells in `data` and
#'   `population`.
#' @param population A data frame with the area, the cell columns and each row's size `N`.
#' @param area_data `NULL` or a data frame with one row for each area and further
#'   covariates, such as a result of [direct_estimates()] on a large
#'   non-probability sample. Its key may be a column named `area`.
#' @param family A family object or its name: `binomial()`, `gaussian()`,
#'   `poisson()`, `Gamma("log")` or `"negative_binomial"`.
#' @param weight_term `NULL`, or a string for the paper's form: the function of the weight that
#'   enters the model, `"linear"`, `"log"`, `"inverse"` or `"none"`. Weights are first scaled to
#'   mean 1. `"synthetic"` takes `"linear"` by default.
#' @param method A string: `"calibrated"` or `"synthetic"`.
#' @inherit sae_unit return
#' @references Das, S. and Lahiri, P. Hierarchical Bayes estimation of small area
#'   means using statistical linkage of disparate data sources.
#' @examples
#' panel <- direct_estimates(obese ~ 1, county_panel, area = ~county)
#' fit <- sae_cells(obese ~ age + sex + qlogis(estimate), county_survey, area = ~county,
#'                  cells = ~age + sex, population = county_population, weights = ~weight,
#'                  area_data = panel)
#' fit
#' estimates(fit, by = ~sex)
#' @export
sae_cells <- function(
  formula, data, area, cells, population, weights = NULL, area_data = NULL, family = binomial(),
  weight_term = NULL, method = "calibrated", prior = sae_prior(), draws = 4000, chains = 4,
  seed = NULL, threads = getOption("saefuse.threads", 2), progress = interactive(), ...,
  size = NULL, subset = NULL, neighbours = NULL, time = NULL
) {
  check_required()
  check_no_dots(...)
  call <- match.call()
  keeping_notes({
    control <- new_control(draws, chains, seed, threads, progress)
    check_choice(method, "method", c("calibrated", "synthetic"))
    if (method == "synthetic" || !is.null(weight_term)) {
      weight_term <- check_choice(
        weight_term %||% "linear", "weight_term", c("linear", "log", "inverse", "none")
      )
    }
    family <- family_name(family)
    prior <- area_prior(check_prior(prior), is.null(weight_term), family)
    cells <- key_formulas(cells, "cells")
    if (length(cells) == 0) {
      stop_argument("cells", "one or more columns", NULL)
    }
    if (is.null(population)) {
      stop_argument("population", "a data frame", NULL)
    }
    others <- list(
      population = population,
      area_data = with_area_columns(area_data, names(key_formulas(area, "area")))
    )
    layout <- effect_layout(formula, time, neighbours)
    inputs <- read_inputs(
      layout$formula, read_sample(data, weights), area, others, family, keys = cells,
      subset = subset_formula(rlang::enquo(subset)), sizing = size_rule(size, population),
      layout = layout
    )
    if (method == "synthetic") {
      refuse_structure(inputs, "`method = \"synthetic\"`", "Use `method = \"calibrated\"`.")
    }
    require_groups(inputs$basis, inputs$population$frame, "population")
    areas <- area_table(inputs)
    population <- sample_population(inputs)
    check_draws_size(nrow(areas), control)
    sample <- inputs$data
    rows <- likelihood_rows(
      sample, design_matrix(inputs$basis, sample$frame, "data"), nrow(areas), weight_term
    )
    rows$redrawn <- family == "binomial" && has_many_small_cells(rows, control)
    model <- sample_groups(rows, inputs, family, "sd_cell", prior, control)
    if (rows$redrawn || length(population$area) * draw_count(control) > least_pooled) {
      model$effects$pooled <- TRUE
    }
    model[c("basis", "finite")] <- list(inputs$basis, method == "calibrated")
    model$own$weight_term <- weight_term %||% "powers"
    model$rows <- list(
      x = rows$x, group = rows$group, power = rows$weight, frame = take_rows(sample$frame, 1L)
    )
    finish_fit(
      new_fit("cells", method, inputs, areas, model, control, call, formula, family),
      population
    )
  })
}

# The draws of cells, about half a second's work, from which they share a pool of random numbers.
least_pooled <- 1e8

# Whether the cells' effects would take over 100 MB, and are quick to draw again from their sample.
# That is so if a unit's cell has at most four units on average.
has_many_small_cells <- function(rows, control) {
  cells <- max(rows$group)
  cells * draw_count(control) > 2.5e7 &&
    mean(group_sums(rows$weight, rows$group, cells)[rows$group]) <= 4
}

# The weights enter as powers in a pseudo-likelihood or, in the paper's form, as a covariate.
likelihood_rows <- function(sample, x, areas, weight_term) {
  if (is.null(weight_term)) {
    power <- effective_weights(sample, areas, x)
  } else {
    trials <- sample[["trials"]] %||% 1
    x <- with_weight_term(x, sample$weight / trials, weight_term)
    power <- trials / clustering_effect(sample, areas, x)[sample$area]
  }
  group <- group_index(c(list(sample$area), sample$keys))
  list(x = x, y = sample$y, area = sample$area, group = group, weight = power)
}

#' @export
describe_model.saefuse_cells <- function(fit) {
  parts <- NextMethod()
  parts$title <- "Cell"
  parts$data <- c(parts$data, count_of(max(fit$sample$group), "sampled cell"))
  parts
}

# Lets a table keyed by a column `area`, as direct_estimates() makes, join on the model's own
# column.
with_area_columns <- function(table, area) {
  if (
    is.data.frame(table) && length(area) == 1 && !area %in% names(table) && "area" %in% names(table)
  ) {
    table[[area]] <- read_table(table, "area_data")$columns[["area"]]
  }
  table
}

# Marks the weight term among a design matrix's terms.
weight_assign <- -1

# Adds h(W) before any offset.
with_weight_term <- function(x, weight, term) {
  weight <- weight / mean(weight)
  if (term == "none" || diff(range(weight)) < 1e-9) {
    return(x)
  }
  name <- c(linear = "(weight)", log = "log(weight)", inverse = "1/(weight)")[[term]]
  value <- matrix(
    switch(term, linear = weight, log = log(weight), inverse = 1 / weight),
    dimnames = list(NULL, name)
  )
  order <- order(c(colnames(x), name) == "(offset)")
  structure(
    cbind(x, value)[, order, drop = FALSE], assign = c(attr(x, "assign"), weight_assign)[order]
  )
}
