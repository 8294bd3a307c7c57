each_area <- function(fit, ...) quietly(estimates(fit, interval = "each_area", ...))

spread_table <- withr::with_seed(1, {
  table <- data.frame(area = 1:40, z = stats::rnorm(40), v = stats::runif(40, 0.5, 2))
  transform(table, y = z + stats::rnorm(40, 0, 0.7) + stats::rnorm(40, 0, sqrt(v)))
})

test_that("an interval is that of Burris and Hoff, around a regression without the area", {
  fit <- quietly(sae_area(y ~ z, spread_table, ~area, ~v, draws = 400, seed = 1))
  table <- each_area(fit, level = 0.9)
  forecast <- forecast_domains(fit, area_domains(fit), spread_table$y, spread_table$v)
  s <- sqrt(spread_table$v)
  for (theta in table[c("lower", "upper")]) {
    t <- (spread_table$y - theta) / s
    shift <- 2 * s * (forecast$mean - theta) / forecast$variance
    expect_equal(1 - abs(stats::pnorm(t + shift) - stats::pnorm(-t)), rep(0.1, 40))
  }
  misfit <- function(a, rows) stats::lm(y ~ z, spread_table[rows, ], weights = 1 / (a + v))
  between <- stats::uniroot(
    function(a) stats::deviance(misfit(a, 1:40)) - stats::qchisq(0.25, 38), c(0.01, 9), tol = 1e-9
  )$root
  others <- stats::predict(misfit(between, -7), spread_table[7, ], se.fit = TRUE, scale = 1)
  expect_equal(forecast$mean[7], unname(others$fit), tolerance = 1e-3)
  expect_equal(forecast$variance[7], between + unname(others$se.fit)^2, tolerance = 1e-3)
  expect_lt(mean(table$upper - table$lower), 2 * stats::qnorm(0.95) * mean(s))
})

test_that("the areas furthest from the model are covered, where posterior intervals fail", {
  world <- withr::with_seed(2, {
    truth <- stats::plogis(stats::rnorm(3000, -2.5, 0.4))
    data.frame(area = 1:3000, truth, n = 40, yes = stats::rbinom(3000, 40, truth), e = 40)
  })
  world$events <- withr::with_seed(3, stats::rpois(3000, 40 * world$truth))
  fits <- quietly(list(
    sae_area(cbind(yes, n - yes) ~ 1, world, ~area, family = binomial(), draws = 400, seed = 1),
    sae_area(events ~ offset(log(e)), world, ~area, family = poisson(), draws = 400, seed = 1)
  ))
  highest <- rank(world$truth) > 2700
  covers <- function(table) table$lower <= world$truth & world$truth <= table$upper
  for (fit in fits) {
    own <- covers(each_area(fit))
    expect_gt(mean(own[highest]), 0.93)
    expect_gt(mean(own), 0.95)
    expect_lt(mean(own), 0.985)
    expect_lt(mean(covers(quietly(estimates(fit)))[highest]), 0.85)
  }
})

test_that("with too few areas to forecast, a mean has Student's interval", {
  skip_if_not_installed("survey")
  rows <- data.frame(area = rep(1:3, each = 5), y = c(1:5, 2 * 3:7, 4:8) + 50, w = 1000)
  usual <- unname(t(sapply(split(rows$y, rows$area), function(y) stats::t.test(y)$conf.int)))
  design <- survey::svydesign(~1, strata = ~area, weights = ~w, data = rows)
  table <- each_area(quietly(sae_unit(y ~ 1, design, ~area, draws = 400, seed = 1)))
  expect_equal(cbind(table$lower, table$upper), usual, tolerance = 1e-6)
  # Areas that are not strata get the same degrees of freedom.
  table <- each_area(quietly(sae_unit(y ~ 1, rows, ~area, ~w, draws = 400, seed = 1)))
  expect_equal(table$upper - table$lower, usual[, 2] - usual[, 1], tolerance = 0.04)
})

test_that("only the limits change, and unsampled and enumerated areas get what they have", {
  rows <- data.frame(area = rep(1:9, c(1, 4, rep(8, 7))), y = 9 + sin(1:61))
  sizes <- data.frame(area = 1:10, N = c(50, 4, rep(900, 8)))
  fit <- quietly(sae_unit(y ~ 1, rows, ~area, population = sizes, draws = 400, seed = 1))
  expect_message(
    expect_message(table <- estimates(fit, interval = "each_area"), "no direct estimate"),
    "no measured variance"
  )
  kept <- setdiff(names(table), c("lower", "upper"))
  expect_equal(table[kept], estimates(fit)[kept])
  expect_equal(which(is.na(table$lower)), c(1, 10))
  expect_equal(c(table$lower[2], table$upper[2]), rep(mean(rows$y[2:5]), 2))
  expect_equal(each_area(fit, "total")$upper, table$upper * sizes$N)
  expect_error(each_area(fit, "gini"), "means, shares and totals", class = "saefuse_error")
  expect_error(
    quietly(predict(fit, transform(sizes, N = 2 * N), interval = "each_area")), "was sampled"
  )
  expect_error(each_area(quietly(update(fit, population = NULL)), "total"), "known sizes")
})

test_that("sub-areas count as clusters, and an outcome of 0 or 100 as a share", {
  world <- withr::with_seed(4, {
    chance <- stats::plogis(stats::rnorm(150, -0.5, 0.4) + matrix(stats::rnorm(6000), 150))
    rows <- expand.grid(area = 1:150, home = 1:4, person = 1:20)
    rows$y <- stats::rbinom(nrow(rows), 1, chance[cbind(rows$area, rows$home)])
    list(rows = transform(rows, w = 500), truth = rowMeans(chance))
  })
  homes <- data.frame(area = 1:150, subareas = 40)
  fit <- quietly(sae_subarea(y ~ 1, world$rows, ~area, ~home, ~w, homes, draws = 200, seed = 1))
  table <- each_area(fit)
  covered <- mean(table$lower <= world$truth & world$truth <= table$upper)
  expect_true(covered > 0.91 && covered < 0.995)
  limits <- function(formula) {
    fit <- quietly(sae_area(formula, world$rows, ~area, weights = ~w, draws = 200, seed = 1))
    each_area(fit)[c("lower", "upper")]
  }
  expect_equal(limits(I(100 * y) ~ 1), 100 * limits(y ~ 1), tolerance = 1e-3)
})
