with_terms <- function(formula, data = survey_rows, population = cell_rows, model = "unit", ...) {
  quietly(fit_small(model, data, population, formula = formula, ...))
}

test_that("lme4's spellings give the terms that they stand for", {
  same <- function(a, b) expect_equal(area_draws(with_terms(a)), area_draws(with_terms(b)))
  same(obese ~ age + (1 | county), obese ~ age)
  same(obese ~ (1 | age / sex), obese ~ 1 + (1 | age) + (1 | age:sex))
  same(obese ~ (1 | county / age) + sex - 1, obese ~ 0 + sex + (1 | county:age))
  same(obese ~ (1 | age) + (1 | age), obese ~ (1 | age))
  same(obese ~ (sex | age), obese ~ (sex || age))
  expect_message(
    fit_small("unit", survey_rows, cell_rows, formula = obese ~ (sex | age)), "uncorrelated"
  )
})

test_that("groups match between tables as keys do", {
  coded <- function(table, as) transform(table, age = as(as.integer(age)))
  reference <- area_draws(with_terms(
    obese ~ (1 | age) + (1 | county:age), coded(survey_rows, identity), coded(cell_rows, identity)
  ))
  population <- transform(coded(cell_rows, factor), county = as.integer(county))
  expect_equal(
    area_draws(with_terms(
      obese ~ (1 | age) + (1 | county:age), coded(survey_rows, as.double), population
    )),
    reference
  )
})

test_that("an unsampled level gets one fresh effect, wherever it occurs", {
  rows <- survey_rows[survey_rows$age != "65+", ]
  fit <- quietly(sae_unit(
    bmi ~ (1 | age), rows, ~county, population = transform(cell_rows, N = N * 1e9), seed = 1
  ))
  draws <- area_draws(fit, by = ~ county + age)
  gap <- function(county) {
    draws[, paste0(county, ":65+")] - draws[, paste0(county, ":", rows$age[1])]
  }
  expect_equal(gap("01"), gap("07"), tolerance = 1e-3)
  fresh <- fit$posterior$effects$crossed[, 4] / as.matrix(fit)[, "sd_age"]
  expect_equal(sd(fresh), 1, tolerance = 0.05)
})

test_that("any part of the population gets back its own estimates", {
  for (model in c("unit", "cells")) {
    fit <- with_terms(obese ~ (1 | age) + (1 | county:age:sex), model = model)
    part <- cell_rows[rev(which(cell_rows$county %in% c("03", "08"))), ]
    expect_agree(predict(fit, part), estimates(fit)[c(3, 8), ])
  }
})

test_that("cells whose effects are drawn again see the crossed terms", {
  fit <- function() with_terms(obese ~ (1 | age), model = "cells", draws = 4000)
  expect_agree(
    estimates(withr::with_options(list(saefuse.max_stored = 0), fit())), estimates(fit())
  )
})

test_that("percentiles follow the crossed effects", {
  withr::local_seed(1)
  census <- expand.grid(id = 1:10, g = 1:8, copy = 1:200)
  census$y <- 5 * census$g + rnorm(16000)
  fit <- quietly(sae_unit(
    y ~ (1 | g), census[census$copy <= 5, ], ~id, population = census[1:2], draws = 400
  ))
  expect_equal(
    estimates(fit, "quantile", probs = 0.3)$estimate,
    rep(quantile(census$y, 0.3, names = FALSE), 10), tolerance = 0.03
  )
})

test_that("terms that cannot be fitted or predicted are refused", {
  expect_error(
    with_terms(obese ~ (1 | household)), "`household` for the whole population",
    class = "saefuse_error_column"
  )
  expect_error(with_terms(obese ~ (1 | age), population = NULL), "is not given")
  expect_error(
    with_terms(obese ~ (1 | age + sex)), "cannot be grouped", class = "saefuse_error_formula"
  )
  expect_error(with_terms(obese ~ sex * (1 | age)), "cannot hold random effects")
  expect_error(
    with_terms(obese ~ (1 | sex), survey_rows[survey_rows$sex == "male", ]),
    "only one of its groups"
  )
})
