fit <- sae_unit(
  bmi ~ age + sex, county_survey, ~county, ~weight, county_panel, county_population, seed = 1
)
sizes <- c(tapply(county_population$N, county_population$county, sum))

test_that("the table summarises the draws", {
  skip_if_not_installed("coda")
  draws <- area_draws(fit)
  table <- estimates(fit, level = 0.9)
  expect_identical(class(table), "data.frame")
  expect_named(
    table, c("area", "n", "estimate", "sd", "cv", "lower", "upper", "mcse", "direct", "direct_se")
  )
  expect_equal(table$estimate, unname(colMeans(draws)))
  expect_equal(
    as.matrix(table[c("lower", "upper")]), coda::HPDinterval(coda::mcmc(draws), 0.9),
    ignore_attr = TRUE
  )
  expect_equal(
    estimates(fit, interval = "equal")$upper, unname(apply(draws, 2, stats::quantile, 0.975))
  )
})

test_that("aggregates and totals are size-weighted sums of the draws, in every model", {
  for (each in example_fits()) {
    size <- each$prediction$size
    expect_equal(area_draws(each, by = ~1)[, 1], drop(area_draws(each) %*% size) / sum(size))
    if (each$model != "subarea") {
      expect_equal(area_draws(each, "total"), sweep(area_draws(each), 2, sizes[1:10], `*`))
    }
  }
  east <- 7:12
  expect_equal(
    area_draws(fit, by = ~region)[, "East"],
    drop(area_draws(fit)[, east] %*% sizes[east]) / sum(sizes[east])
  )
  expect_equal(
    suppressMessages(estimates(
      fit, by = data.frame(code = 1:24, group = rep(c("b", "a", "c", "d"), each = 6))
    ))[-1],
    estimates(fit, by = "region")[-1]
  )
  expect_equal(
    estimates(fit, by = ~region)$direct,
    direct_estimates(~bmi, county_survey, ~region, ~weight)$estimate
  )
  expect_equal(
    sum(estimates(fit, "total", by = ~sex)$estimate), estimates(fit, "total", by = ~1)$estimate,
    tolerance = 1e-4
  )
})

test_that("requests that a fit cannot answer are refused", {
  expect_error(estimates(fit, by = ~household), "household.*region", class = "saefuse_error_column")
  expect_error(estimates(fit, "mode"), "quantile", class = "saefuse_error_argument")
  expect_error(estimates(fit, "below"), "threshold", class = "saefuse_error_argument")
  expect_error(estimates(fit, level = 95), "between 0 and 1", class = "saefuse_error_argument")
  expect_error(
    estimates(example_fits()$cells, "quantile", probs = 0.5), "continuous", class = "saefuse_error"
  )
})

test_that("indicators of a strongly skewed outcome are right, with and without the log", {
  withr::local_seed(1)
  people <- data.frame(area = rep(1:200, each = 500), x = stats::rnorm(1e5))
  people$y <- exp(
    stats::rnorm(200, 0, 0.3)[people$area] + 0.4 * people$x + stats::rnorm(1e5, 0, 0.7)
  )
  sample <- cbind(people[sample.int(1e5, 5000), ], w = 20)
  truths <- list(
    mean = mean, quantile = function(y) stats::quantile(y, 0.85), below = function(y) mean(y < 0.6),
    gap = function(y) mean(pmax(1 - y / 0.6, 0))
  )
  fits <- list(
    sae_unit(y ~ x, sample, ~area, ~w, population = people, transform = "log", draws = 1000),
    sae_unit(y ~ 1, sample, ~area, ~w, population = people[1], transform = "log", draws = 1000)
  )
  for (statistic in names(truths)) {
    ask <- function(fit, ...) {
      estimates(
        fit, statistic, probs = if (statistic == "quantile") 0.85,
        threshold = if (statistic %in% c("below", "gap")) 0.6, ...
      )
    }
    truth <- tapply(people$y, people$area, truths[[statistic]])
    for (each in fits) {
      table <- ask(each)
      expect_coverage(covers(table, truth), c(0.91, 0.99))
      national <- ask(each, by = ~1)
      expect_lt(abs(national$estimate - truths[[statistic]](people$y)), 3 * national$sd)
      expect_lt(national$cv, 0.06)
    }
  }
  national <- estimates(
    sae_unit(y ~ 1, sample, ~area, ~w, draws = 1000), "quantile", probs = c(0.5, 0.85), by = ~1
  )
  expect_equal(
    national$estimate, stats::quantile(people$y, c(0.5, 0.85), names = FALSE), tolerance = 0.06
  )
})

test_that("a published method's quantile is the paper's, and its share is the normal one", {
  power <- sae_unit(
    bmi ~ 1, transform(county_survey, weight = weight * 1e9), ~county, ~weight, county_panel,
    method = "power", seed = 1
  )
  sigma <- as.matrix(power)[, "sigma"]
  expect_equal(
    area_draws(power, "quantile", probs = 0.85), area_draws(power) + sigma * stats::qnorm(0.85),
    tolerance = 1e-5
  )
  expect_equal(
    area_draws(power, "below", threshold = 25), stats::pnorm((25 - area_draws(power)) / sigma),
    tolerance = 2e-3
  )
})
