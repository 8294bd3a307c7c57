test_that("every way to write the periods gives the same fit", {
  data <- small_panel()
  step <- data$year - 2000
  reference <- unname(area_draws(fit_panel(data)))
  months <- seq(as.Date("2019-11-01"), by = "month", length.out = 6)
  spellings <- list(
    step * 5, factor(data$year), months[step], months[step + 1] - 1,
    as.Date("2020-01-06") + 7 * step, as.integer(format(months[step], "%Y%m")),
    format(months[step], "%Y-%m"), paste(month.abb[step], 2020),
    c("2019Q3", "2019Q4", "", "2020Q2", "2020Q3")[step], paste("wave", step + 7),
    paste0(data$year, "/", substr(data$year + 1, 3, 4))
  )
  for (periods in spellings) {
    fit <- fit_panel(transform(data, year = periods))
    expect_equal(unname(area_draws(fit)), reference)
    expect_equal(estimates(fit)$year, periods)
  }
})

test_that("periods without an order are refused, and a factor gives one", {
  data <- transform(
    small_panel(), year = c("spring", "summer", "", "autumn", "winter")[year - 2000]
  )
  expect_error(fit_panel(data), "no clear order", class = "saefuse_error_values")
  data$year <- factor(data$year, unique(data$year))
  expect_equal(estimates(fit_panel(data[56:1, ]))$year, data$year)
  expect_error(fit_panel(data[data$year == "spring", ]), "two periods")
  expect_error(fit_panel(transform(data, id = 1:56)), "No area is sampled in two")
})

test_that("gaps are filled, with the covariates that do not change", {
  data <- transform(small_panel(), z = sin(id), w = cos(year))
  gaps <- c(2, 7, 56)
  missing <- fit_panel(transform(data, y = replace(y, gaps, NA)), y ~ z + w)
  expect_equal(area_draws(fit_panel(data[-gaps, ], y ~ z + w)), area_draws(missing))
})

test_that("a forecast is the same from the fit and from predict()", {
  data <- small_panel()
  future <- expand.grid(id = 1:15, year = c(2000, 2003, 2005, 2008), N = 1000)
  population <- unique(rbind(data[names(future)], future))
  expect_warning(
    whole <- fit_panel(data, population = population, neighbours = small_links, draws = 8000),
    "lacks 2 areas"
  )
  later <- quietly(predict(fit_panel(data, neighbours = small_links, draws = 8000), future))
  expect_agree(
    later[order(as.numeric(later$area), later$year), ],
    subset(estimates(whole), year %in% future$year)
  )
})

test_that("a population without periods stands for each of them", {
  rows <- transform(survey_rows, year = 2020 + seq_along(age) %% 2)
  both <- rbind(cbind(cell_rows, year = 2020), cbind(cell_rows, year = 2021))
  for (model in c("unit", "cells")) {
    fit <- quietly(fit_small(model, rows, cell_rows, time = ~year))
    expect_equal(estimates(fit), small_estimates(model, rows, both, time = ~year))
    expect_equal(quietly(predict(fit, cell_rows)), estimates(fit))
    expect_equal(
      estimates(fit, "total", by = ~year)$estimate / estimates(fit, by = ~year)$estimate,
      rep(sum(cell_rows$N), 2)
    )
  }
})

test_that("a factor for the period takes the walk's place", {
  expect_true("sd_time" %in% diagnostics(fit_panel(formula = y ~ year))$parameter)
  expect_false("sd_time" %in% diagnostics(fit_panel(formula = y ~ factor(year)))$parameter)
})

test_that("a period inside `area` suggests `time`", {
  expect_warning(
    sae_area(y ~ 1, small_panel(), ~ id + year, ~v), "time = ~year", class = "saefuse_warning_time"
  )
})

test_that("results are given by period", {
  fit <- fit_panel()
  draws <- area_draws(fit)
  expect_equal(
    estimates(fit)[c("area", "year")],
    data.frame(area = paste(rep(1:14, each = 4)), year = small_times)
  )
  change <- changes(fit, 2001, c(2004, 2005))
  expect_equal(change$sd[16], sd(draws[, "2:2005"] - draws[, "2:2001"]), tolerance = 1e-6)
  expect_equal(changes(fit)[1, 1:3], data.frame(area = "1", from = 2004, to = 2005))
  national <- estimates(fit, by = ~year)
  expect_equal(changes(fit, by = ~1)$estimate, diff(national$estimate)[3])
  expect_equal(changes(fit, by = ~region, statistic = "total")$area, c("grid", "rest"))
  expect_error(changes(fit, 2003), "among the periods")
  expect_message(estimates(fit, by = ~region), "pool all periods")
  expect_equal(as.vector(tapply(area_ranks(fit)$rank, area_ranks(fit)$year, sum)), rep(105, 4))
  held <- benchmark(fit, data.frame(year = small_times, target = 1:4))
  expect_equal(estimates(held, by = ~year)$estimate, 1:4)
  expect_equal(
    nrow(quietly(suppressWarnings(compare_models(fit, fit_panel(neighbours = small_links))))), 2
  )
})

test_that("trends and maps show each period's own estimate", {
  fit <- fit_panel()
  trend <- plot(fit, type = "trend", areas = 3)
  expect_equal(ggplot2::layer_data(trend, 2)$y, estimates(fit)$estimate[9:12])
  skip_if_not_installed("sf")
  shapes <- sf::st_sf(
    id = 14:1,
    geometry = sf::st_make_grid(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 7, ymax = 2)), n = c(7, 2))
  )
  shown <- plot_map(fit, shapes)$data
  expect_equal(
    shown$.value, unname(colMeans(area_draws(fit))[paste0(shown$id, ":", shown$.period)])
  )
})

test_that("periods that numbers would misplace are read right, or questioned", {
  data <- small_panel()
  step <- data$year - 2000
  reference <- unname(area_draws(fit_panel(data)))
  fit <- function(periods) fit_panel(transform(data, year = periods[step]))
  months <- c(11, 12, 1, 2, 3)
  for (periods in list(
    ordered(months, months), c(202052, 202053, 0, 202102, 202103), c(20191, 20192, 0, 20202, 20211)
  )) {
    expect_equal(unname(area_draws(fit(periods))), reference)
  }
  expect_warning(fit(factor(months, months)), "not that of its levels")
  expect_warning(fit(factor(month.abb[1:5])), "alphabetical")
  expect_warning(fit(c(1911, 1912, 0, 2001, 2002)), "gap of 89 steps")
  expect_equal(unname(area_draws(fit(c(2020.11, 2020.12, 0, 2021.02, 2021.03)))), reference)
  expect_error(fit(c(2020.09, 2020.10, 0, 2020.12, 2021.01)), "no clear order")
})

test_that("a period that only the other sample covers needs the walk", {
  data <- transform(small_panel(), y = replace(y, year == 2005, NA))
  fit <- function(formula) fit_panel(data, formula, nonprob = ~y2, nonprob_variance = ~v2)
  expect_error(fit(y ~ factor(year)), "Only `nonprob` covers", class = "saefuse_error_formula")
  overall <- estimates(fit(y ~ 1), by = ~year)
  expect_gt(overall$sd[4], 2 * overall$sd[3])
})

test_that("a constant covariate or size need not be in every period", {
  data <- transform(small_panel(), z = sin(id), N = 100 * id)
  gapped <- transform(data, z = replace(z, year == 2005, NA))
  expect_equal(area_draws(fit_panel(gapped, y ~ z)), area_draws(fit_panel(data, y ~ z)))
  expect_no_warning(changes(fit_panel(data[-56, ]), by = ~1))
  expect_warning(
    changes(fit_panel(data[-56, ], population = data[-56, c("id", "year", "N")]), by = ~1),
    "only one of the two"
  )
  once <- transform(data, z = replace(z, year > 2001, NA))
  expect_error(
    suppressWarnings(fit_panel(once, y ~ z)), "two periods", class = "saefuse_error_values"
  )
})

test_that("a design study scores each period against its own truth", {
  data <- small_panel()
  study <- quietly(evaluate_design(
    data, identity, list(model = fit_panel), truth = y ~ id + year, replicates = 2
  ))
  expect_equal(summary(study)$rmse, sqrt(mean((estimates(fit_panel())$estimate - data$y)^2)))
})
