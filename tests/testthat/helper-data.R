source(system.file("bench", "workloads.R", package = "saefuse"), local = TRUE)
source(system.file("bench", "designs.R", package = "saefuse"), local = TRUE)

# Made-up populations do not match their samples' weights, and some lack a covariate on purpose.
made_up <- function(code) {
  suppressWarnings(code, classes = c("saefuse_warning_sums", "saefuse_warning_terms"))
}

# Small fits also trip the convergence warning, and their few sub-areas hold fewer people than their
# weights. Each of these warnings has tests of its own.
quietly <- function(code) {
  classes <- c("saefuse_warning_convergence", "saefuse_warning_people")
  suppressMessages(suppressWarnings(made_up(code), classes = classes))
}

api <- function() {
  skip_if_not_installed("survey")
  loaded <- new.env()
  utils::data("api", package = "survey", envir = loaded)
  loaded
}

survey_rows <- county_survey[county_survey$county <= "10", ]
panel_rows <- county_panel[county_panel$county <= "10", ]
cell_rows <- county_population[county_population$county <= "10", 1:5]

# The five models on the same unit records, so that one test can try them all.
# `data` has the columns of `county_survey`, and `population` those of `cell_rows`.
models <- list(
  unit = function(data, population = NULL, weights = ~weight, formula = obese ~ age, ...) {
    sae_unit(formula, data, ~county, weights, population = population, family = binomial(), ...)
  },
  cells = function(data, population = cell_rows, weights = ~weight, formula = obese ~ age, ...) {
    sae_cells(formula, data, ~county, ~ age + sex, population, weights, ...)
  },
  subarea = function(data, population = NULL, weights = ~weight, formula = obese ~ age, ...) {
    sae_subarea(formula, data, ~county, ~household, weights, area_rows_of(population), ...)
  },
  selection = function(data, population = NULL, weights = ~weight, formula = NULL, ...) {
    sae_selection(obese ~ 1, data, ~county, weights, population, ...)
  },
  area = function(data, population = NULL, weights = ~weight, formula = NULL, subset = NULL, ...) {
    direct <- direct_estimates(obese ~ 1, data, ~county, weights, subset = {{ subset }})
    sae_area(
      estimate ~ 1, direct, ~county, n_eff = ~n_eff, population = area_rows_of(population),
      transform = "arcsine", ...
    )
  }
)

area_rows_of <- function(population) {
  if (is.null(population)) {
    return(NULL)
  }
  areas <- stats::aggregate(population["N"], population["county"], sum)
  cbind(areas, subareas = pmin(areas$N, 60))
}

fit_small <- function(model, ..., draws = 400, seed = 1) {
  suppressWarnings(
    made_up(models[[model]](..., draws = draws, seed = seed)),
    classes = "saefuse_warning_convergence"
  )
}

small_estimates <- function(...) {
  estimates(suppressMessages(fit_small(...)))
}

example_fits <- function() {
  lapply(rlang::set_names(names(models)), function(model) {
    quietly(fit_small(model, survey_rows, cell_rows))
  })
}

# Two tables of estimates must agree within Monte Carlo error.
expect_agree <- function(table, reference, errors = 4.5) {
  expect_equal(table$area, reference$area)
  noise <- sqrt(table$mcse^2 + reference$mcse^2) + 1e-9 * reference$sd + 1e-300
  expect_lt(max(abs(table$estimate - reference$estimate) / noise), errors)
  expect_equal(table$sd, reference$sd, tolerance = 0.1)
}

# The share of intervals that hold the truth must be neither too low nor too high.
expect_coverage <- function(covered, range = c(0.92, 0.98)) {
  expect_gte(mean(covered), range[1])
  expect_lte(mean(covered), range[2])
}

covers <- function(table, truth) {
  table$lower <= truth & truth <= table$upper
}

# A table of cells with two numeric covariates, and a table of their area means.
with_numbers <- function(table) {
  cbind(table, years = c(25, 42, 57, 75)[table$age], male = as.numeric(table$sex == "male"))
}

means_of <- function(cells) {
  totals <- rowsum(cells$N * cbind(cells[c("years", "male")], N = 1), cells$county)
  data.frame(county = rownames(totals), totals[1:2] / totals$N, N = totals$N, row.names = NULL)
}
