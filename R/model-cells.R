#' Area estimates from a survey, population cells and linked sources
#'
#' Fits a generalised linear model with effects for areas and for demographic
#' cells inside them, and averages its predictions over the population's cells,
#' after Das and Lahiri. Survey weights enter as a covariate, to absorb
#' informative sampling. Without weights this is multilevel regression and
#' poststratification.
#'
#' `"calibrated"` predicts every cell with its own area's covariates and effect,
#' and a fresh cell effect where the cell is unsampled. The weight term, and any
#' covariate that `population` lacks, takes the weighted mean of that cell's
#' sample over all areas, plus the area's own departure from such means, shrunk
#' by its reliability. Intervals do not include the uncertainty of those means.
#'
#' `"synthetic"` is the published estimator. A sampled cell takes the weighted
#' mean of its units, and a cell unsampled in an area takes that mean over the
#' other areas. A cell sampled nowhere is dropped and the rest scaled up. Its
#' intervals are too narrow: see `vignette("coverage")`. [cell_shares()] reports
#' how much of each area is of each kind.
#'
#' @inheritParams sae_unit
#' @param formula A formula: the outcome, its covariates and any `offset()`.
#' @param cells A one-sided formula or strings: the columns that define cells in `data` and `population`.
#' @param population A data frame with the area, the cell columns and each row's size `N`.
#' @param area_data `NULL` or a data frame with one row for each area and further
#'   covariates, such as a result of [direct_estimates()] on a large
#'   non-probability sample. Its key may be a column named `area`.
#' @param family A family object or its name: `binomial()`, `gaussian()`,
#'   `poisson()`, `Gamma("log")` or `"negative_binomial"`.
#' @param weight_term A string: the function of the weight that enters the model,
#'   `"linear"`, `"log"`, `"inverse"` or `"none"`. Weights are first scaled to mean 1.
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
sae_cells <- function(formula, data, area, cells, population, weights = NULL, area_data = NULL,
                      family = binomial(), weight_term = "linear", method = "calibrated", prior = sae_prior(),
                      draws = 4000, chains = 4, seed = NULL, threads = getOption("saefuse.threads", 2),
                      progress = interactive()) {
  control <- new_control(draws, chains, seed, threads, progress)
  check_choice(method, "method", c("calibrated", "synthetic"))
  check_choice(weight_term, "weight_term", c("linear", "log", "inverse", "none"))
  family <- family_name(family)
  cells <- column_names(cells, "cells")
  if (length(cells) == 0) stop_argument("cells", "one or more columns", NULL)
  if (is.null(population)) stop_argument("population", "a data frame", NULL)
  others <- list(population = population, area_data = with_area_columns(area_data, column_names(area, "area")))
  inputs <- read_inputs(formula, read_sample(data, weights), area, others, family, keys = cells)
  areas <- area_table(inputs)
  check_draws_size(nrow(areas), control)
  sample <- inputs$data
  complete <- all(all.vars(inputs$formulas$model) %in% names(inputs$population$frame))
  basis <- design_basis(inputs$formulas$model, input_frames(inputs, c("data", "population"[complete])), offset = TRUE)
  x <- with_weight_term(design_matrix(basis, sample$frame, "data"), sample$weight, weight_term)
  rows <- list(
    x = x, y = sample$y, area = sample$area, group = group_index(c(list(sample$area), sample$frame[cells])),
    weight = 1 / clustering_effect(sample, nrow(areas), x = x)[sample$area]
  )
  model <- sample_nested(rows, nrow(areas), family, inputs$outcome$name, "sd_cell", check_prior(prior), control)
  model <- c(model, list(basis = basis, x = x, group = rows$group, details = list(cells = cells)))
  finish_fit(new_fit("cells", method, inputs, areas, model, control, match.call(), formula, family), inputs$population)
}

# Lets a table keyed by a column `area`, as direct_estimates() makes, join on the model's own column.
with_area_columns <- function(table, area) {
  if (is.data.frame(table) && length(area) == 1 && !area %in% names(table) && "area" %in% names(table)) {
    table[[area]] <- table[["area"]]
  }
  table
}

# Adds h(W) before any offset.
with_weight_term <- function(x, weight, term) {
  weight <- weight / mean(weight)
  if (term == "none" || diff(range(weight)) < 1e-9) {
    return(x)
  }
  name <- c(linear = "(weight)", log = "log(weight)", inverse = "1/(weight)")[[term]]
  value <- matrix(switch(term, linear = weight, log = log(weight), inverse = 1 / weight), dimnames = list(NULL, name))
  order <- order(c(colnames(x), name) == "(offset)")
  structure(cbind(x, value)[, order, drop = FALSE], assign = c(attr(x, "assign"), -1)[order])
}

#' @export
populate.saefuse_cells <- function(fit, population) {
  sample <- fit$sample
  cells <- fit$details$cells
  for (column in setdiff(cells, names(population$frame))) {
    stop_missing_column(list(name = "population", columns = c(population$frame, population$others)), column)
  }
  own <- seq_along(sample$area)
  cell <- group_index(lapply(cells, function(column) c(unclass(sample$frame[[column]]), unclass(population$frame[[column]]))))
  group <- group_index(list(c(sample$area, population$area), cell))
  kind <- ifelse(group[-own] <= max(group[own]), 1, ifelse(cell[-own] <= max(cell[own]), 2, 3))
  shares <- group_sums(population$size * outer(kind, 1:3, `==`), population$area, nrow(fit$areas))
  fit$details$shares <- shares / rowSums(shares)
  note_cells_outside(fit, setdiff(group[own], group[-own]), population)
  if (fit$method == "synthetic") {
    fit$draws <- synthetic_means(fit, population, list(cell[own], cell[-own]), group[-own], kind)
    return(fit)
  }
  fit$target <- population_target(population, cell_design(fit, population, cell[own], cell[-own]), group[-own])
  note_unseen_terms(fit, fit$target$x)
  fit$draws <- domain_means(fit, fit$target, sizes = fit$areas$size)
  fit
}

note_cells_outside <- function(fit, groups, population) {
  rows <- match(groups, fit$sample$group)
  rows <- rows[fit$sample$area[rows] %in% population$area]
  if (length(rows)) {
    keys <- c(list(fit$areas$area[fit$sample$area[rows]]), lapply(fit$sample$frame[fit$details$cells], `[`, rows))
    note("`population` lacks ", count_of(length(rows), "sampled cell"), ", which inform the model only: ", listing(do.call(paste, c(unname(keys), sep = ":")), most = 3), ".")
  }
}

# The population's design matrix, with sample averages for the columns that it cannot supply.
cell_design <- function(fit, population, sample_cell, cell) {
  sample <- fit$sample
  frame <- population$frame
  lacking <- setdiff(all.vars(fit$basis$terms), names(frame))
  terms <- term_columns(fit$basis$terms)
  averaged <- vapply(terms, function(used) any(used %in% lacking), NA)
  mixed <- averaged & !vapply(terms, function(used) all(used %in% c(lacking, fit$details$cells)), NA)
  if (any(mixed)) {
    stop_saefuse(
      "column", "The term ", code(names(terms)[mixed]), " mixes columns that `population` has and lacks.",
      remedy = paste0("Add ", code(lacking), " to `population`.")
    )
  }
  if (length(lacking)) note("`population` lacks ", code(lacking), ", so each cell takes its sample's weighted mean.")
  frame[lacking] <- lapply(sample$frame[lacking], function(x) rep(x[1], nrow(frame)))
  own <- design_matrix(fit$basis, frame, "population")
  assign <- attr(sample$x, "assign")
  offset <- all.vars(as.call(c(as.name("c"), formula_variables(fit$basis$terms)[attr(fit$basis$terms, "offset")])))
  borrowed <- assign %in% c(which(averaged), -1, if (any(offset %in% lacking)) NA)
  x <- matrix(0, nrow(frame), ncol(sample$x), dimnames = dimnames(sample$x))
  x[, !assign %in% -1] <- own
  for (k in which(borrowed)) x[, k] <- cell_averages(sample$x[, k], sample, sample_cell, cell, population$area, nrow(fit$areas))
  x
}

# A cell's weighted mean over all areas, plus the area's shrunken mean departure from such means.
cell_averages <- function(values, sample, sample_cell, cell, area, areas) {
  by_cell <- group_moments(NULL, values, sample$weight, sample_cell, max(sample_cell, cell))
  means <- ifelse(by_cell$totals > 0, by_cell$means, stats::weighted.mean(values, sample$weight))
  weight <- adjusted_weights(sample$weight, sample$area, areas)
  by_area <- group_moments(NULL, values - means[sample_cell], weight, sample$area, areas)
  size <- by_area$totals
  within <- drop(by_area$within) / max(sum(pmax(size - 1, 0)), 1)
  between <- max(sum(size * by_area$means^2) - sum(size > 0) * within, 0) / sum(size)
  reliability <- if (between > 0) ifelse(size > 0, between / (between + within / size), 0) else 0
  means[cell] + (reliability * by_area$means)[area]
}

# Das and Lahiri's section 2.3. `kind` is 1 for a cell sampled in its area, 2 elsewhere, 3 nowhere.
synthetic_means <- function(fit, population, cell, group, kind) {
  sample <- fit$sample
  areas <- nrow(fit$areas)
  kept <- 1 - fit$details$shares[, 3]
  if (any(kept < 1e-12, na.rm = TRUE)) {
    stop_saefuse("population", "No cell of ", listing(fit$areas$area[which(kept < 1e-12)]), " is sampled anywhere.", remedy = "Use fewer `cells`, or `method = \"calibrated\"`.")
  }
  share <- population$size / (fit$areas$size * kept)[population$area]
  groups <- max(sample$group)
  rows <- sample[c("x", "area", "group")]
  rows$weight <- sample$weight * (group_sums(share[kind == 1], group[kind == 1], groups) / group_sums(sample$weight, sample$group, groups))[sample$group]
  own <- engine("means", list(effects = fit$effects, rows = rows, domain = sample$area, sizes = rep(Inf, areas)), fit$control)
  cells <- max(cell[[1]])
  check_draws_size(cells, fit$control)
  pooled <- domain_means(fit, sample, cell[[1]], rep(Inf, cells))
  borrowed <- list(draws = pooled, column = cell[[2]][kind == 2], domain = population$area[kind == 2], domains = as.double(areas), weight = share[kind == 2])
  own + engine("aggregates", borrowed, fit$control)
}

#' How much of each area the sample represents
#'
#' @param fit A fit from [sae_cells()].
#' @return A data frame with each area's shares of its population in cells that
#'   are sampled in that area (`a1`), only in other areas (`a2`), and nowhere (`dropped`).
#' @examples
#' fit <- sae_cells(obese ~ age + sex, county_survey, ~county, ~age + sex, county_population,
#'                  method = "synthetic")
#' cell_shares(fit)
#' @export
cell_shares <- function(fit) {
  shares <- check_fit(fit, "cells")$details$shares
  data.frame(area = fit$areas$area, a1 = shares[, 1], a2 = shares[, 2], dropped = shares[, 3])
}
