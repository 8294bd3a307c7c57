waves <- withr::with_seed(1, {
  rows <- expand.grid(unit = 1:15, area = 1:30, year = c(2015, 2020))
  cbind(rows, y = rnorm(900, rnorm(30, 0, 0.4)[rows$area]), w = runif(900, 2500, 7500))
})
fit_waves <- function(weights, ..., data = waves) {
  sae_unit(y ~ 1, data, ~area, weights, time = ~year, draws = 2000, seed = 1, ...)
}

test_that("a wave whose weights average 1 is no census", {
  right <- quietly(fit_waves(~w))
  expect_message(fit <- fit_waves(~ w / ifelse(year == 2015, 5000, 1)), "average about 1")
  expect_agree(estimates(fit), estimates(right))
  expect_agree(quietly(estimates(fit, by = ~area)), quietly(estimates(right, by = ~area)))
  expect_error(estimates(fit, "total"), "unknown for \"1:2015\"")
  expect_warning(quietly(fit_waves(~ ifelse(year == 2015, 1, w))), class = "saefuse_warning_size")
  expect_warning(
    quietly(fit_waves(~ w / ifelse(year == 2015, 100, 1))), "Both are taken as its size"
  )
  expect_warning(fit <- quietly(fit_waves(~ w / ifelse(area == 3, 5000, 1))), "\"3:2015\"")
  expect_agree(estimates(fit), estimates(right))
})

test_that("sizes are compared with the weights in each period", {
  population <- expand.grid(area = 1:40, year = c(2015, 2020), N = 75000)
  fit_to <- function(population) {
    fit_waves(~w, population = population) |>
      suppressWarnings(classes = "saefuse_warning_convergence")
  }
  expect_no_warning(fit_to(population))
  # Weights may stand for the unsampled areas too.
  expect_no_warning(fit_to(expand.grid(area = 1:90, year = c(2015, 2020), N = 25000)))
  expect_warning(
    fit_to(transform(population, N = N / ifelse(year == 2020, 1000, 1))), "in \"2020\""
  )
  expect_warning(fit_to(transform(population, N = 2.5 * N)), class = "saefuse_warning_sums")
})

test_that("shares and thousands weight the areas, and make none a census", {
  table <- withr::with_seed(
    1, data.frame(county = 1:40, n = 30:69, people = round(runif(40, 2e4, 6e4)))
  )
  table <- transform(table, variance = 25 / n, y = 10 + sin(county))
  fit_to <- function(sizes, data = table) {
    sae_area(y ~ 1, cbind(data, N = sizes), ~county, ~variance, draws = 1000, seed = 1)
  }
  right <- quietly(fit_to(table$people))
  shares <- expect_no_warning(quietly(fit_to(prop.table(table$people))))
  expect_warning(thousands <- quietly(fit_to(table$people / 1000)), "only weight the areas")
  for (fit in list(shares, thousands)) {
    expect_equal(estimates(fit), estimates(right), tolerance = 1e-6)
    expect_equal(estimates(fit, by = ~1), estimates(right, by = ~1), tolerance = 1e-6)
    expect_error(estimates(fit, "total"), "need population sizes")
  }
  expect_warning(
    one <- quietly(fit_to(replace(table$people, 1:2, c(20, 31)))), "not enumerated"
  )
  expect_equal(estimates(one)$sd[1:2] > 0.1, c(TRUE, FALSE))
})

people <- withr::with_seed(1, {
  people <- data.frame(
    area = sample(10, 6e4, TRUE), age = round(runif(6e4, 18, 90)), income = rnorm(6e4),
    degree = rbinom(6e4, 1, 0.5)
  )
  cbind(people, y = rnorm(6e4, 5 + people$income + 2 * people$degree), chance = runif(6e4))
})
reference <- cbind(people[1:3000, 1:4], w = 20)
opt_in <- people[people$chance < 0.03 * (1 + people$degree), ]

test_that("a sample that lacks part of its reference's range is doubted", {
  young <- opt_in[opt_in$age < 65, ]
  doubted <- function(code) expect_warning(quietly(code), "runs from 18 to 64, but 3.%")
  doubted(sae_unit(y ~ age, reference, ~area, ~w, young, draws = 200))
  doubted(sae_unit(y ~ age, NULL, ~area, nonprob = young, population = people[1:2], draws = 200))
  doubted(direct_estimates(y ~ age, reference, ~area, ~w, young))
  doubted(propensity_weights(~age, reference, young, ~w))
  doubted(sae_unit(y ~ age, young, ~area, population = people[1:2], draws = 200))
  expect_no_warning(
    quietly(sae_unit(y ~ age + income, reference, ~area, ~w, opt_in[1:40, ], draws = 200))
  )
})

test_that("a reference's complete rows stand for those with gaps", {
  skip_if_not_installed("survey")
  overall <- function(data, weights = ~w) {
    estimates(
      quietly(sae_unit(y ~ income + degree, data, ~area, weights, opt_in, seed = 1)), by = ~1
    )
  }
  right <- overall(reference)
  gaps <- reference
  gaps$income[gaps$degree == 0 & seq_len(3000) %% 2 == 0] <- NA
  gaps$degree[1:20] <- NA
  found <- overall(gaps)
  expect_lt(abs(found$estimate - right$estimate), right$sd)
  expect_gt(overall(na.omit(gaps))$estimate - right$estimate, 5 * right$sd)
  design <- survey::svydesign(~1, weights = ~w, data = gaps)
  calibrated <- survey::calibrate(design, ~1, 6e4)
  expect_equal(overall(calibrated, NULL)$sd, found$sd, tolerance = 0.1)
  gaps$income[gaps$degree %in% 0] <- NA
  expect_match(capture_warnings(overall(gaps)), "unlike all those", all = FALSE)
})

test_that("a sample's own weights are calibrated to the population's totals", {
  totals <- c("(Intercept)" = 6e4, degree = sum(people$degree))
  for (weights in list("none", ~ exp(age / 90))) {
    fit <- quietly(sae_unit(
      y ~ degree, NULL, ~area, nonprob = opt_in, population = totals, nonprob_weights = weights,
      seed = 1
    ))
    overall <- estimates(fit, by = ~1)
    expect_lt(abs(overall$estimate - mean(people$y)), 3 * overall$sd)
  }
  expect_gt(mean(opt_in$y) - mean(people$y), 6 * overall$sd)
})

test_that("identifiers that join unrelated households are not used", {
  tables <- withr::with_seed(1, income_tables(rep(60, 12), 20))
  fit_to <- function(tables, ...) estimates(income_fit(tables, draws = 200, ...))
  expect_no_warning(fit_to(tables, id = ~id))
  tables$sample$id <- ave(tables$census$id, tables$census$area, FUN = min)[tables$sample$id] + 0:19
  expect_warning(found <- fit_to(tables, id = ~id), "have other covariates")
  expect_equal(found, fit_to(tables))
})

test_that("srvyr's changes to a two-phase design are read", {
  skip_if_not_installed("survey")
  withr::local_options(warnPartialMatchDollar = FALSE)
  rows <- cbind(waves, second = waves$unit <= 9)
  design <- survey::twophase(list(~1, ~1), subset = ~second, data = rows)
  right <- direct_estimates(~ I(y / 100), design, ~area)
  design$variables <- transform(design$phase1$sample$variables, y = y / 100)
  class(design) <- c("tbl_svy", class(design))
  expect_equal(direct_estimates(~y, design, ~area), right)
})

test_that("an area that a list of all areas lacks has lost its neighbours", {
  expect_warning(fit_panel(neighbours = adjacency()[-14, -14]), "lacks 1 area")
  expect_no_warning(fit_panel(neighbours = adjacency()))
  expect_no_warning(fit_panel(neighbours = small_links))
})

test_that("periods are read in their usual spellings", {
  steps <- list(
    "2020 H2;2021 H1;2022 H1", "2020T4;2021T1;2021T3", "4Q19;1Q20;3Q20", "Q4-19;Q1-20;Q3-20",
    "Dec-19;Jan-20;Mar-20", "12/2019;01/2020;03/2020", "2019 Dec;2020 Jan;2020 Mar",
    "FY2019/20;FY2020/21;FY2022/23", "2015\u20132019;2016\u20132020;2018\u20132022",
    "2015 to 2019;2016 to 2020;2018 to 2022", "31/12/2019;31/01/2020;31/03/2020",
    "01.12.2019;01.01.2020;01.03.2020", "01DEC2019;01JAN2020;01MAR2020",
    "Dec 1, 2019;Jan 1, 2020;Mar 1, 2020", "1st wave;2nd wave;4th wave", "2020W8;2020W9;2020W11",
    "Oct-Dec 2019;Nov-Jan 2020;Jan-Mar 2020", "2019 Q4;2020 Q1;2020 Q3 (p)",
    "2019-IV;2020-I;2020-III",
    "2008-09;2009-10;2011-12", "2019-4;2020-1;2020-3", "4/2019;1/2020;3/2020",
    "2019.12;2020.01;2020.03", "Summer 2019;Fall 2019;Spring 2020"
  )
  for (labels in strsplit(unlist(steps), ";")) {
    expect_equal(diff(spelled_times(labels)), c(1, 2), info = labels[1])
  }
  expect_null(spelled_times(c("02/03/2020", "04/05/2020")))
  quarters <- transform(waves, year = ifelse(year == 2015, "2019Q4", "2020Q1"))
  population <- expand.grid(area = 1:30, year = c("Q4 2019", "Q1 2020"), N = 75000)
  found <- quietly(fit_waves(~w, data = quarters, population = population))
  levels(population$year) <- c("2019Q4", "2020Q1")
  expect_equal(
    estimates(found), estimates(quietly(fit_waves(~w, data = quarters, population = population)))
  )
})
