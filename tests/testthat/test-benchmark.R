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
    total <- quietly(estimates(benchmark(fit, 400, statistic = "total"), "total", by = ~1))
    expect_equal(total$upper, 400)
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

test_that("repeated targets hold together, or a warning names those that do not", {
  for (fit in quietly(list(
    sae_unit(bmi ~ 1, county_survey, ~county, ~weight, draws = 400, seed = 1),
    sae_unit(obese ~ 1, county_survey, ~county, ~weight, family = binomial(), draws = 400, seed = 1)
  ))) {
    level <- estimates(fit, by = ~1)$estimate
    odd <- data.frame(county = sprintf("%02d", 1:24), odd = c("yes", "no"))
    value <- function(fit, by) unname(apply(area_draws(fit, by = by), 2, range)) / level
    adjusted <- benchmark(fit, c(East = 0.98, West = 1.02) * level, by = ~region)
    adjusted <- benchmark(benchmark(adjusted, 1.03 * level), c(yes = 1.05 * level), by = odd)
    expect_equal(value(adjusted, ~region)[, c(1, 4)], cbind(c(0.98, 0.98), 1.02))
    expect_equal(value(adjusted, ~1)[, 1], c(1.03, 1.03))
    expect_equal(value(adjusted, odd)[, 2], c(1.05, 1.05))
    regions <- benchmark(fit, c(East = 1, North = 1, South = 1, West = 1) * level, by = ~region)
    expect_no_warning(benchmark(regions, level))
    expect_warning(
      lost <- benchmark(regions, 1.1 * level), "\"East\".*no longer hold",
      class = "saefuse_warning_benchmark"
    )
    expect_equal(value(lost, ~1)[, 1], c(1.1, 1.1))
    expect_output(print(lost), "1 target; no longer met")
  }
})

test_that("a target that shows a bias widens each area by half of it, and says so", {
  fit <- quietly(sae_unit(bmi ~ 1, county_survey, ~county, ~weight, county_panel, seed = 1))
  nation <- estimates(fit, by = ~1)
  expect_silent(near <- benchmark(fit, nation$estimate + nation$sd))
  expect_equal(area_draws(near), area_draws(benchmark(fit, nation$estimate + nation$sd, widen = 0)))

  target <- nation$estimate + 4
  expect_message(plain <- benchmark(fit, target, widen = 0), "looks biased")
  wide <- suppressMessages(benchmark(fit, target))
  expect_output(print(wide), "widened")
  expect_equal(estimates(wide, by = ~1)$estimate, target)
  # Meeting the target takes back each area's share of the errors' sum.
  weight <- fit$prediction$share / sum(fit$prediction$share)
  added <- estimates(wide)$sd^2 - estimates(plain)$sd^2
  expect_equal(added, 4 * (1 - 2 * weight + sum(weight^2)), tolerance = 0.06)
  expect_equal(estimates(wide)$estimate - estimates(fit)$estimate, rep(4, 24), tolerance = 0.03)
  total <- estimates(fit, "total", by = ~1)
  expect_silent(
    suppressWarnings(benchmark(fit, total$estimate + 1.5 * total$sd, statistic = "total"))
  )
})

test_that("widening restores coverage when a survey's areas are biased by differing amounts", {
  withr::local_seed(1)
  truth <- stats::plogis(stats::rnorm(300, 0, 0.5))
  counts <- data.frame(area = 1:300, N = 1e6)
  biased <- stats::plogis(stats::qlogis(truth) + stats::rnorm(300, 0.4, 0.2))
  counts$yes <- stats::rbinom(300, 2000, biased)
  fit <- quietly(sae_area(cbind(yes, 2000 - yes) ~ 1, counts, ~area, transform = "logit"))
  covered <- function(...) covers(estimates(quietly(benchmark(fit, mean(truth), ...))), truth)
  expect_lt(mean(covered(widen = 0)), 0.5)
  expect_coverage(covered())
})
