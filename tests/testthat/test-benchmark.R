fits <- c(
  example_fits(),
  reml = list(quietly(fit_small("area", survey_rows, cell_rows, estimator = "reml")))
)

test_that("benchmarked draws meet their targets and stay in range, in every model", {
  regions <- data.frame(county = sprintf("%02d", 1:10), half = rep(c("a", "b"), each = 5))
  for (fit in fits) {
    for (target in c(0.002, 0.3, 0.97)) {
      adjusted <- benchmark(fit, target)
      expect_equal(range(area_draws(adjusted, by = ~1)), c(target, target), tolerance = 1e-9)
      expect_true(all(area_draws(adjusted) >= 0 & area_draws(adjusted) <= 1))
    }
    adjusted <- benchmark(fit, c(b = 0.4), by = regions)
    expect_equal(estimates(adjusted, by = regions)$estimate[2], 0.4)
    expect_equal(area_draws(adjusted)[, 1:5], area_draws(fit)[, 1:5])
    expect_equal(estimates(benchmark(fit, 400, statistic = "total"), "total", by = ~1)$upper, 400)
  }
})

test_that("a target with a standard error combines with the model like independent evidence", {
  fit <- sae_unit(bmi ~ 1, county_survey, ~county, ~weight, draws = 20000, seed = 1)
  before <- estimates(fit, by = ~region)
  after <- estimates(
    benchmark(fit, data.frame(region = before$area, target = 28, se = 0.3)), by = ~region
  )
  precision <- before$sd^-2 + 0.3^-2
  expect_equal(
    after$estimate, (before$estimate / before$sd^2 + 28 / 0.09) / precision, tolerance = 5e-4
  )
  expect_equal(after$sd, precision^-0.5, tolerance = 0.02)
})

test_that("impossible targets are refused", {
  expect_error(benchmark(fits$unit, 30), "out of range", class = "saefuse_error")
  expect_error(benchmark(fits$unit, c(Mars = 0.3), by = ~region), "Mars", class = "saefuse_error")
  expect_error(benchmark(fits$unit, c(0.2, 0.3)), "need `by`", class = "saefuse_error")
})
