from_records <- function(formula, data = survey_rows, ..., weights = ~weight) {
  quietly(sae_area(formula, data, ~county, weights = weights, ..., draws = 400, seed = 1))
}

test_that("a design gives the fit of its direct estimates, and svyby()'s beside it", {
  loaded <- api()
  design <- survey::svydesign(~1, strata = ~stype, fpc = ~fpc, data = loaded$apistrat)
  counties <- aggregate(cbind(meals, N = 1) ~ cname, loaded$apipop, sum)
  counties$meals <- counties$meals / counties$N
  fit <- quietly(sae_area(api00 ~ meals, design, ~cname, population = counties, seed = 1))
  direct <- direct_estimates(~api00, design, ~cname)
  two_calls <- quietly(sae_area(
    estimate ~ meals, direct, ~cname, ~variance, ~n_eff, population = counties, seed = 1
  ))
  expect_equal(estimates(fit), estimates(two_calls))
  by <- survey::svyby(~api00, ~cname, design, survey::svymean)
  expect_equal(estimates(fit)$direct[match(by$cname, estimates(fit)$area)], by$api00)
  expect_equal(nrow(estimates(fit)), 57)
})

test_that("sizes come from the weights, with their error", {
  fit <- from_records(bmi ~ 1)
  sizes <- as.vector(tapply(survey_rows$weight, survey_rows$county, sum))
  totals <- estimates(fit, "total")
  expect_equal(totals$direct, sizes * estimates(fit)$direct)
  expect_true(all(totals$cv > 2 * estimates(fit)$cv))
  expect_output(print(fit), "the weights sum to 31,188 units")
  expect_error(estimates(from_records(bmi ~ 1, weights = ~1), "total"), "need population sizes")
  expect_true(all(estimates(from_records(bmi ~ 1, weights = ~1))$sd > 0.1))
})

test_that("totals and groups have the design's variance, with what the areas share", {
  loaded <- api()
  withr::local_options(warnPartialMatchDollar = FALSE)
  design <- survey::svydesign(~1, strata = ~stype, fpc = ~fpc, data = loaded$apistrat)
  total <- estimates(quietly(sae_area(api00 ~ 1, design, ~cname, seed = 1)), "total", by = ~1)
  right <- as.vector(survey::SE(survey::svytotal(~api00, design)))
  expect_equal(c(total$sd, total$direct_se), c(right, right), tolerance = 0.3)
  withr::local_seed(1)
  rows <- expand.grid(cluster = 1:30, area = 1:10, unit = 1:2, w = 100)
  rows$y <- rnorm(600, rnorm(30)[rows$cluster] + rnorm(10)[rows$area])
  design <- survey::svydesign(~cluster, weights = ~w, data = rows)
  right <- as.vector(survey::SE(survey::svymean(~y, design)))
  for (door in list(sae_area, sae_unit)) {
    fit <- quietly(door(y ~ 1, design, ~area, seed = 1))
    expect_warning(overall <- estimates(fit, by = ~1), "clusters span areas")
    expect_equal(overall$direct_se, right)
  }
  fit <- quietly(sae_unit(y ~ (1 | cluster), design, ~area, seed = 1))
  expect_equal(expect_no_warning(estimates(fit, by = ~1))$sd, right, tolerance = 0.15)
})

test_that("a unit's covariate enters by its mean, from cells, margins or means alike", {
  survey <- with_numbers(survey_rows)
  cells <- with_numbers(cell_rows)
  fit <- from_records(bmi ~ years + male, survey, population = cells)
  means <- from_records(bmi ~ years + male, survey, population = means_of(cells))
  margins <- as_margins(cells, "county", list("years", "male"))
  expect_equal(estimates(fit), estimates(means))
  expect_equal(
    estimates(from_records(bmi ~ years + male, survey, population = margins)), estimates(fit)
  )
  expect_equal(predict(fit, cells[cells$county == "03", ])$estimate, estimates(fit)$estimate[3])
  # A direct estimate keeps the rows that lack the covariate.
  survey$years[1:30] <- NA
  expect_equal(
    estimates(from_records(bmi ~ years + male, survey, population = cells)), estimates(fit)
  )
  expect_warning(
    lost <- suppressMessages(sae_area(bmi ~ years, survey, ~county, weights = ~weight)),
    class = "saefuse_warning_terms"
  )
  expect_output(print(lost), "Left out: +years")
})

test_that("a panel's records are weighted as direct_estimates() weights them", {
  direct <- direct_estimates(obese ~ age, survey_rows, ~county, ~weight, nonprob = panel_rows)
  two_calls <- quietly(sae_area(
    estimate ~ 1, direct, ~county, n_eff = ~n_eff, nonprob = ~nonprob_estimate,
    nonprob_n_eff = ~nonprob_n_eff, transform = "arcsine", draws = 4000, seed = 1
  ))
  fit <- quietly(
    sae_area(obese ~ age, survey_rows, ~county, weights = ~weight, nonprob = panel_rows)
  )
  expect_equal(estimates(fit)$estimate, estimates(two_calls)$estimate, tolerance = 0.02)
  expect_equal(estimates(fit)$sd, estimates(two_calls)$sd, tolerance = 0.1)
})

test_that("the scale suits the outcome, unless one is named", {
  scale_of <- function(...) from_records(...)$blueprint$transform
  expect_equal(scale_of(obese ~ 1), "arcsine")
  expect_equal(scale_of(sex ~ 1), "arcsine")
  expect_equal(scale_of(bmi ~ 1), "none")
  expect_equal(scale_of(I(bmi * 2^as.integer(county)) ~ 1), "log")
  expect_equal(scale_of(obese ~ 1, transform = "none"), "none")
  expect_equal(scale_of(obese ~ 1, family = binomial()), "logit")
})

test_that("what records have no use for is refused", {
  expect_error(from_records(bmi ~ 1, variance = ~weight), "cannot be given with unit records")
  expect_error(from_records(bmi ~ (1 | household)), "one value for each area")
  expect_error(
    from_records(bmi ~ age, survey_rows[names(survey_rows) != "bmi"], nonprob = panel_rows),
    "sae_unit"
  )
  expect_error(from_records(obese ~ 1, survey_rows[!duplicated(survey_rows$county), ]), "cbind")
  expect_error(sae_area(bmi ~ 1, survey_rows, ~county), "For unit records, give `weights`")
})
