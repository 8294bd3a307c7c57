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
#' An unsampled period takes the departure of the area's other periods. The weight term takes its
#' mean in the same way. A sample in `nonprob` shares the cells' effects, and has its own bias as in
#' [sae_unit()].
#'
#' `"synthetic"` is the published estimator. A sampled cell takes the weighted
#' mean of its units, and a cell unsampled in an area takes that mean over the
#' other areas. A cell sampled nowhere is dropped and the rest scaled up. Its
#' intervals are too narrow: see `vignette("coverage")`. [cell_shares()] reports
#' how much of each area is of each kind.
#'
#' @inheritParams sae_unit
#' @param cells A one-sided formula or strings: the columns that define cells in `data` and
#'   `population`.
#' @param population A data frame with the area, the cell columns and each row's size `N`, or a
#'   list of each area's margins. A table may be lazy: see [saefuse_database].
#' @param area_data `NULL` or a data frame with one row for each area and further
#'   covariates, such as a result of [direct_estimates()] on a large
#'   non-probability sample. Its key may be a column named `area`.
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
  formula, data = NULL, area, cells, population, weights = NULL, area_data = NULL,
  family = binomial(), weight_term = NULL, method = "calibrated", prior = sae_prior(), draws = 4000,
  chains = 4, seed = NULL, threads = getOption("saefuse.threads", 2), progress = interactive(), ...,
  size = NULL, subset = NULL, neighbours = NULL, time = NULL, nonprob = NULL,
  nonprob_weights = "propensity", bias = ~1, transform = "none", shift = NULL, people = NULL,
  id = NULL, correlation = NULL
) {
  check_required()
  check_no_dots(...)
  call <- match.call()
  keeping_notes({
    control <- new_control(draws, chains, seed, threads, progress)
    check_choice(method, "method", c("calibrated", "synthetic"))
    if (method == "synthetic" || !is.null(weight_term)) {
      choices <- c("linear", "log", "inverse", "none")
      weight_term <- check_choice(weight_term %||% "linear", "weight_term", choices)
    }
    request <- new_request(
      "cells", call, formula, method, family_name(family), check_transform(transform),
      settings = list(shift = shift, weight_term = weight_term)
    )
    cells <- key_formulas(cells, "cells")
    if (length(cells) == 0) {
      stop_argument("cells", "one or more columns", NULL)
    }
    if (!is.data.frame(population) && !is_margins(population) && !is_from_database(population)) {
      read_table(population, "population")
    }
    layout <- new_layout(
      formula, area, rlang::enquo(subset), size_rule(size, population), time, neighbours, bias,
      new_grouping("cell", cells), people, id, correlation = correlation, progress = progress
    )
    area_data <- with_area_columns(area_data, names(layout$places))
    sources <- read_sources(formula, data, weights, nonprob, population, area_data)
    fit_regression(request, sources, layout, prior, nonprob_weights, control)
  })
}

# Lets a table keyed by a column `area` join on the model's own column.
with_area_columns <- function(table, area) {
  keyed <- is.data.frame(table) && length(area) == 1 && "area" %in% names(table)
  if (keyed && !area %in% names(table)) {
    table[[area]] <- with_codes(table$area, attr(table, "area_codes"))
  }
  table
}
