# An area is found by its keys, column by column, in every table that a fit meets.
crossed_panel <- function() {
  withr::local_seed(1)
  data <- expand.grid(county = 1:6, state = 1:2, wave = 1:3, v = 0.01, N = 100)
  cbind(data, y = rep(rnorm(12, 0, 3), 3) + rnorm(36, 0, 0.15))
}
panel <- crossed_panel()
fit <- quietly(sae_area(y ~ 1, panel, ~ state + county, ~v, time = ~wave, seed = 1, draws = 1000))

test_that("a forecast keeps an area's own effect, however its keys are spelled and ordered", {
  later <- transform(panel[1:12, c("state", "county")], wave = 4)
  right <- quietly(predict(fit, later))
  expect_lt(max(abs(right$estimate - estimates(fit)$estimate[estimates(fit)$wave == 3])), 0.5)
  respelled <- transform(later, county = sprintf("%03d", county), state = factor(state))
  expect_equal(quietly(predict(fit, respelled[12:1, 3:1])), right)
})

test_that("maps of groups and tables of targets are read by their columns' names", {
  map <- transform(panel[1:12, c("county", "state")], region = 1 + county %% 3)
  targets <- transform(expand.grid(wave = 1:3, region = 1:3), target = region / 10)
  for (order in list(1:3, 3:1)) {
    met <- estimates(quietly(benchmark(fit, targets[order], by = map[order])), by = map)
    expect_equal(met$estimate, as.numeric(met$area) / 10)
  }
  joined <- data.frame(key = paste0(map$state, ":0", map$county), region = map$region)
  expect_equal(quietly(estimates(fit, by = joined)), estimates(fit, by = map))
})

test_that("a map of groups never paints a group on the area that has its number", {
  skip_if_not_installed("sf")
  box <- sf::st_as_sfc(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 6, ymax = 1)))
  shapes <- sf::st_sf(county = 1:6, geometry = sf::st_make_grid(box, n = c(6, 1)))
  data <- transform(panel[1:6, ], region = c(2, 2, 2, 1, 1, 1))
  own <- quietly(sae_area(y ~ 1, data, ~county, ~v, seed = 1, draws = 400))
  expect_error(plot_map(own, shapes, by = ~region), "`region`", class = "saefuse_error_column")
  shapes$region <- data$region
  painted <- plot_map(own, shapes, by = ~region)$data$.value
  expect_equal(painted, estimates(own, by = ~region)$estimate[data$region])
})

test_that("direct estimates keep the user's key columns, with their classes", {
  data <- transform(survey_rows, code = as.integer(county), day = as.Date("2020-01-01") + obese)
  one <- direct_estimates(bmi ~ 1, data, ~code)
  expect_identical(one$code, 1:10)
  expect_identical(one$area, as.character(1:10))
  expect_s3_class(direct_estimates(bmi ~ 1, data, ~day)$day, "Date")
  expect_named(direct_estimates(bmi ~ 1, data, ~ code + sex)[c("code", "sex")], c("code", "sex"))
  links <- data.frame(from = 1:9, to = 2:10)
  by <- function(area) {
    quietly(sae_area(estimate ~ 1, one, area, ~variance, neighbours = links, seed = 1))
  }
  expect_equal(estimates(by(~code)), estimates(by(~area)))
})

test_that("a period's column is found whatever its letter case", {
  population <- cbind(panel[c("state", "county", "N")], Wave = panel$wave)
  again <- quietly(update(fit, population = population))
  expect_equal(estimates(again, "total", by = ~wave), estimates(fit, "total", by = ~wave))
})
