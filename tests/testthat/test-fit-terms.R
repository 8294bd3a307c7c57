# Each term draws its own new levels, so an area is the same in `population` as through predict().

test_that("a new area gets the slope and the spread that its size implies", {
  withr::local_seed(1)
  sizes <- data.frame(area = 1:60, N = round(exp(seq(log(60), log(6000), length.out = 60))))
  effect <- 0.25 * scale(log(sizes$N), scale = FALSE) + rnorm(60, 0, 3 / sqrt(sizes$N))
  new <- c(2, 59)
  data <- data.frame(area = rep(sizes$area[-new], 20))
  data$y <- exp(3 + effect[data$area] + rnorm(nrow(data), 0, 0.3))
  data$w <- sizes$N[data$area] / 20
  fit <- function(population) {
    quietly(sae_unit(y ~ 1, data, ~area, ~w, NULL, population, transform = "log", seed = 1))
  }
  whole <- estimates(fit(sizes))[new, ]
  expect_gt(whole$cv[1], 2 * whole$cv[2])
  expect_agree(quietly(predict(fit(sizes[-new, ]), sizes[new, ])), whole)
})

test_that("a new area has poverty statistics with two samples too", {
  new <- transform(cell_rows[cell_rows$county == "01", ], county = "99")
  fit <- function(population) {
    quietly(sae_unit(bmi ~ age, survey_rows, ~county, ~weight, panel_rows, population, seed = 1))
  }
  whole <- estimates(fit(rbind(cell_rows, new)), "below", threshold = 25)[11, ]
  expect_agree(quietly(predict(fit(cell_rows), new, statistic = "below", threshold = 25)), whole)
})

test_that("so it has where the samples' rows stand for the population", {
  sizes <- rbind(area_rows_of(cell_rows)[1:2], data.frame(county = "99", N = 5000))
  survey <- survey_rows[names(survey_rows) != "bmi"]
  fit <- function(population) {
    quietly(sae_unit(bmi ~ age + sex, survey, ~county, ~weight, panel_rows, population, seed = 1))
  }
  known <- fit(sizes[1:10, ])
  expect_equal(predict(known, sizes[1:10, ]), estimates(known))
  expect_agree(quietly(predict(known, sizes[11, ])), estimates(fit(sizes))[11, ])
})

test_that("an unsampled area's sub-areas have its own covariates, not their donors'", {
  withr::local_seed(1)
  areas <- data.frame(area = 1:21, z = c(rnorm(20), 3), subareas = 500)
  data <- expand.grid(person = 1:3, home = 1:10, area = 1:20)
  data$y <- 2 * areas$z[data$area] + rnorm(600)
  fit <- quietly(sae_subarea(y ~ z, data, ~area, ~home, NULL, areas, family = gaussian, seed = 1))
  expect_equal(estimates(fit)$estimate[21], 6, tolerance = 0.05)
  moved <- quietly(predict(fit, data.frame(area = 22, z = -3, subareas = 500)))
  expect_equal(moved$estimate, -6, tolerance = 0.05)
})

test_that("a nested term that repeats the areas is their effect, as in lme4", {
  skip_if_not_installed("lme4")
  withr::local_seed(1)
  data <- data.frame(county = rep(1:80, each = 15), state = rep(1:10, each = 120))
  data$y <- rnorm(10)[data$state] + rnorm(80)[data$county] + rnorm(1200)
  ours <- tidy(quietly(sae_unit(y ~ (1 | state / county), data, ~county, seed = 1)))
  expect_equal(ours$term, c("(Intercept)", "sd_area", "sd_state", "sigma"))
  reference <- lme4::VarCorr(lme4::lmer(y ~ (1 | state / county), data))[["county:state"]]
  expect_equal(ours$estimate[2], sqrt(reference[1]), tolerance = 0.05)
})

test_that("an unsampled period has its own place's people, and an unsampled place anyone's", {
  withr::local_seed(1)
  data <- expand.grid(person = 1:3, home = 1:10, area = 1:15, year = 2017:2019)
  data$x <- rnorm(1350, seq(-2, 2, length.out = 15)[data$area])
  data$y <- 10 + data$x + rnorm(1350, 0, 0.3)
  data$home <- paste(data$year, data$home)
  homes <- data.frame(area = 1:16, subareas = 300)
  for (subarea in list(~home, NULL)) {
    table <- estimates(quietly(sae_subarea(
      y ~ x, data[data$area != 1 | data$year != 2018, ], ~area, subarea, NULL, homes,
      time = ~year, family = gaussian, seed = 1, draws = 1000
    )))
    expect_lt(abs(table$estimate[table$area == "1" & table$year == 2018] - 8), 0.4)
    between <- sd(seq(-2, 2, length.out = 15))
    expect_equal(table$sd[table$area == "16"], rep(between, 3), tolerance = 0.2)
  }
})

test_that("totals of sub-areas whose people were only partly sampled get a warning", {
  homes <- data.frame(county = unique(survey_rows$county), subareas = 200)
  fit <- function(weights) {
    quietly(sae_subarea(obese ~ 1, survey_rows, ~county, ~household, weights, homes, draws = 400))
  }
  people <- sum(estimates(fit(NULL), "total")$estimate / estimates(fit(NULL))$estimate)
  each <- people / nrow(survey_rows)
  expect_no_warning(estimates(fit(~ I(each + 0 * weight)), "total"))
  elsewhere <- data.frame(county = 99, subareas = 9)
  expect_no_warning(quietly(predict(fit(~weight), elsewhere, statistic = "total")))
  expect_warning(estimates(fit(~ I(3 * each + 0 * weight)), "total"), "the weights sum to")
})
