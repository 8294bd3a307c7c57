fits <- example_fits()

test_that("the usual methods work on every model", {
  for (fit in c(fits, list(quietly(fit_small("area", survey_rows, estimator = "reml"))))) {
    expect_equal(rownames(confint(fit)), names(coef(fit)))
    expect_equal(
      sqrt(diag(vcov(fit))), tidy(fit)$std.error[seq_along(coef(fit))], ignore_attr = TRUE
    )
    observed <- if (fit$model == "area") estimates(fit)$direct else survey_rows$obese
    expect_equal(fitted(fit) + residuals(fit), observed)
    expect_equal(glance(fit)$nobs, length(observed))
    if (fit$model != "area") {
      pearson <- residuals(fit) / sqrt(fitted(fit) * (1 - fitted(fit)))
      expect_equal(residuals(fit, "standardised"), pearson)
    }
    expect_identical(as.data.frame(fit, level = 0.8), predict(fit, level = 0.8))
    expect_output(print(fit), "10 areas")
    expect_output(print(summary(fit)), "Parameters")
  }
})

test_that("posterior, coda and bayesplot read a fit", {
  for (package in c("posterior", "coda", "bayesplot")) {
    skip_if_not_installed(package)
  }
  withr::local_options(warnPartialMatchDollar = FALSE)
  for (fit in fits) {
    expect_equal(
      as.vector(posterior::summarise_draws(posterior::as_draws(fit), "rhat")$rhat),
      diagnostics(fit)$rhat, ignore_attr = TRUE
    )
    chains <- coda::as.mcmc.list(fit, areas = TRUE)
    expect_equal(as.vector(chains[[2]][, "area[03]"]), area_draws(fit)[101:200, 3])
    expect_s3_class(bayesplot::mcmc_trace(fit), "ggplot")
  }
})

test_that("update() refits, and says what it could not keep", {
  fit <- sae_unit(bmi ~ age, survey_rows, ~county, ~weight, population = cell_rows, seed = 1)
  expect_equal(
    estimates(update(fit, . ~ . + sex, method = "power")),
    estimates(sae_unit(
      bmi ~ age + sex, survey_rows, ~county, ~weight, population = cell_rows, method = "power",
      seed = 1
    ))
  )
  called <- do.call(sae_unit, list(bmi ~ 1, survey_rows, ~county, seed = 1))
  expect_error(update(called, draws = 2000), "`data`", class = "saefuse_error")
  expect_equal(nobs(update(called, data = survey_rows[-1, ])), nrow(survey_rows) - 1)
})

test_that("standardised residuals have a standard deviation of 1", {
  withr::local_seed(1)
  rows <- two_samples(400, 20, 1)$prob
  direct <- direct_estimates(y ~ 1, rows, ~area)
  direct$variance <- 26.4 / 20
  for (fit in quietly(list(
    sae_unit(y ~ 1, rows, ~area, draws = 1000),
    sae_cells(y ~ x1, rows, ~area, ~x2, rows, family = gaussian(), draws = 1000, size = ~1),
    sae_area(estimate ~ 1, direct, ~area, ~variance),
    sae_area(estimate ~ 1, direct, ~area, ~variance, estimator = "reml")
  ))) {
    expect_equal(stats::sd(residuals(fit, "standardised")), 1, tolerance = 0.02)
  }
})

test_that("predict() repeats the fit on its own population, and reaches new areas", {
  new <- rbind(
    cell_rows[cell_rows$county == "03", ],
    transform(cell_rows[1:16, ], county = rep(c("98", "99"), each = 8))
  )
  for (fit in c(
    fits, list(quietly(fit_small("area", survey_rows, cell_rows, estimator = "reml")))
  )) {
    shape <- if (fit$model %in% c("area", "subarea")) area_rows_of else identity
    expect_equal(predict(fit, shape(cell_rows)), estimates(fit))
    table <- predict(fit, shape(new))
    expect_equal(table$area, c("03", "98", "99"))
    expect_equal(table$n[2:3], c(0, 0))
    # Unsampled cells get new random effects, so the area agrees within Monte Carlo error.
    expect_lt(abs(table$estimate[1] - estimates(fit)$estimate[3]), table$mcse[1] + 1e-12)
    expect_lt(stats::cor(predict(fit, shape(new), summary = FALSE))[2, 3], 0.6)
    expect_equal(predict(fit, shape(new), by = ~1)$n, table$n[1])
  }
  old <- quietly(predict(fits$cells, cell_rows[cell_rows$age == "65+", ], by = ~1))
  expect_equal(old$estimate, estimates(fits$cells, by = ~age)$estimate[4], tolerance = 0.02)
  expect_error(
    predict(fits$unit, transform(cell_rows[1, ], age = "child")), "child", class = "saefuse_error"
  )
})

test_that("update() repeats a benchmark, or says why it cannot", {
  goal <- 29
  fit <- quietly(sae_unit(bmi ~ 1, survey_rows, ~county, ~weight, seed = 1))
  fit <- quietly(benchmark(fit, goal))
  again <- quietly(update(quietly(update(fit, . ~ . + sex)), draws = 2000))
  expect_equal(estimates(again, by = ~1)$estimate, 29)
  expect_warning(quietly(update(fit, log(bmi) ~ .)), "not benchmarked")
  goal <- 30
  expect_warning(quietly(update(fit, seed = 2)), class = "saefuse_warning_benchmark")
})

test_that("counts that vary more than Poisson ones get a warning, and others none", {
  withr::local_seed(1)
  data <- data.frame(area = rep(1:20, 30))
  means <- exp(1 + rnorm(20, 0, 0.3))[data$area]
  fit <- function(y) quietly(sae_unit(y ~ 1, cbind(data, y), ~area, family = poisson, seed = 1))
  expect_no_warning(fit(rpois(600, means)))
  expect_warning(fit(rnbinom(600, 2, mu = means)), class = "saefuse_warning_dispersion")
})
