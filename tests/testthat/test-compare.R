power <- sae_unit(bmi ~ age, survey_rows, ~county, ~weight, panel_rows, method = "power", seed = 1)

test_that("PSIS-LOO agrees with the loo package, for every model", {
  skip_if_not_installed("loo")
  withr::local_options(warnPartialMatchDollar = FALSE)
  unweighted <- lapply(names(models), function(model) {
    quietly(fit_small(model, survey_rows, cell_rows, NULL))
  })
  for (fit in c(unweighted, list(power))) {
    reference <- suppressWarnings(loo::loo(pointwise_log_lik(fit), r_eff = rep(1, nobs(fit))))
    ours <- suppressWarnings(compare_models(fit))
    expect_equal(
      unlist(ours[c("elpd_loo", "p_loo", "se_elpd_loo")]), reference$estimates[c(1, 2, 4)],
      ignore_attr = TRUE
    )
    expect_equal(attr(ours, "pointwise")[[1]]$pareto_k, reference$diagnostics$pareto_k)
    expect_equal(suppressWarnings(loo::loo(fit))$estimates, reference$estimates)
  }
  other <- update(power, bmi ~ 1)
  expect_equal(
    as.matrix(compare_models(power, other)[c("elpd_diff", "se_diff")]),
    unclass(loo::loo_compare(loo::loo(power), loo::loo(other)))[, 1:2], ignore_attr = TRUE
  )
})

test_that("the paper's measures follow their definitions", {
  draws <- as.matrix(power)
  mean <- draws[, 1:4] %*%
    t(stats::model.matrix(~age, survey_rows)) +
    power$posterior$effects$area[, as.integer(survey_rows$county)]
  w <- kish(survey_rows$weight, survey_rows$county)
  sd <- outer(draws[, "sigma"], w^-0.5)
  y <- rep(survey_rows$bmi, each = 4000)
  density <- matrix(stats::dnorm(y, mean, sd), 4000)
  expect_equal(pointwise_log_lik(power), log(density))
  ours <- compare_models(power)
  expect_equal(ours$lpml, -sum(log(colMeans(1 / density))))
  expect_equal(
    ours$dic,
    -4 *
      sum(colMeans(log(density))) +
      2 * sum(stats::dnorm(survey_rows$bmi, colMeans(mean), colMeans(sd), log = TRUE))
  )
  expect_lt(
    abs(
      ours$bpp - mean(stats::pchisq(rowSums(((y - mean) / sd)^2), ncol(mean), lower.tail = FALSE))
    ),
    0.03
  )
  expect_equal(
    ours$divergence, mean(abs(survey_rows$bmi - colSums(mean / density) / colSums(1 / density))),
    tolerance = 1e-3
  )
  other <- weights(propensity_weights(~age, survey_rows, panel_rows, ~weight))
  overall <- stats::weighted.mean(c(survey_rows$bmi, panel_rows$bmi), c(survey_rows$weight, other))
  expect_equal(ours$prmse, with(estimates(power), sqrt(sum((estimate - overall)^2 + sd^2))))
})

test_that("each family's density sums or integrates as R's own does", {
  data <- transform(survey_rows, count = round(bmi))
  for (family in c("poisson", "gamma", "negative_binomial")) {
    fit <- quietly(sae_cells(
      count ~ 1, data, ~county, ~sex, cell_rows, family = family, draws = 100, seed = 1
    ))
    mean <- engine("pointwise", c(observation_model(fit, 1), quantity = "mean"), fit$control)[, 1]
    shape <- as.matrix(fit)[, ncol(as.matrix(fit))]
    y <- data$count[1]
    expected <- switch(
      family, poisson = stats::dpois(y, mean), gamma = stats::dgamma(y, shape, shape / mean),
      stats::dnbinom(y, shape, mu = mean)
    )
    expect_equal(exp(pointwise_log_lik(fit, 1)[, 1]), expected, tolerance = 1e-4)
    expect_equal(mean(replicate_data(fit)), mean(data$count), tolerance = 0.02)
  }
})

test_that("the log scale wins for a lognormal outcome", {
  data <- transform(survey_rows, y = (bmi / 27)^5)
  fit <- function(transform) {
    sae_unit(y ~ 1, data, ~county, ~weight, transform = transform, seed = 1)
  }
  table <- suppressWarnings(compare_models(plain = fit("none"), log = fit("log")))
  expect_equal(table$model, c("log", "plain"))
  expect_lt(table$elpd_diff[2], -3 * table$se_diff[2])
})

test_that("fits that cannot be compared are refused", {
  expect_error(
    compare_models(power, update(power, data = survey_rows[-1, ])), "different observations",
    class = "saefuse_error_compare"
  )
  binary <- function(family) {
    sae_unit(obese ~ 1, survey_rows, ~county, ~weight, family = family, seed = 1)
  }
  expect_error(
    compare_models(binary("gaussian"), binary("binomial")), "density",
    class = "saefuse_error_compare"
  )
  expect_error(
    compare_models(quietly(fit_small("area", survey_rows, estimator = "reml"))), "REML",
    class = "saefuse_error_compare"
  )
})

test_that("different models of the same binary records compare", {
  fits <- example_fits()[c("unit", "cells", "subarea", "selection")]
  expect_setequal(suppressWarnings(compare_models(fits))$model, names(fits))
})

test_that("leave-one-out undoes each unit's weight, as refitting without it does", {
  withr::local_seed(1)
  data <- data.frame(area = rep(1:6, each = 12), w = c(500, 500, rep(50, 10)))
  data$y <- stats::rnorm(6, sd = 2)[data$area] + stats::rnorm(72)
  sizes <- data.frame(area = 1:6, N = 1e9)
  fit <- sae_unit(y ~ 1, data, ~area, ~w, population = sizes, draws = 20000)
  # The exact value holds the other units' powers fixed.
  power <- fit$sample$power
  scale <- outcome_scale(data$y, power, "y")
  prior <- with_default_priors(sae_prior(), "gaussian", one_sample = TRUE)
  exact <- vapply(1:72, function(row) {
    rest <- list(
      x = cbind("(Intercept)" = rep(1, 71)), y = data$y[-row], area = data$area[-row],
      weight = power[-row]
    )
    control <- new_control(2000, 1, row, 1, FALSE)
    effects <- gaussian_posterior(list(data = rest), 6, prior, scale, control)$effects
    log(mean(stats::dnorm(
      data$y[row], effects$coefficients + effects$area[, data$area[row]], effects$dispersion
    )))
  }, 1)
  table <- suppressWarnings(compare_models(fit))
  expect_lt(abs(table$elpd_loo - sum(exact)), 0.6)
  expect_lt(abs(table$lpml - sum(exact)), 0.6)
  skip_if_not_installed("loo")
  withr::local_options(warnPartialMatchDollar = FALSE)
  expect_equal(suppressWarnings(loo::loo(fit))$estimates["elpd_loo", "Estimate"], table$elpd_loo)
  expect_gt(
    abs(
      suppressWarnings(loo::loo(pointwise_log_lik(fit)))$estimates["elpd_loo", "Estimate"] -
        sum(exact)
    ),
    3
  )
})

test_that("the predictive p-value accepts the true model when cases are oversampled", {
  withr::local_seed(1)
  p_value <- function() {
    data <- data.frame(area = rep(1:20, each = 150))
    data$y <- rbinom(3000, 1, plogis(rnorm(20, -2.5, 0.3) + log(2))[data$area])
    data$w <- 500 / 2^data$y
    fit <- quietly(sae_unit(y ~ 1, data, ~area, ~w, family = binomial(), draws = 400))
    suppressWarnings(compare_models(fit))$bpp
  }
  values <- replicate(5, p_value())
  expect_true(all(values > 0.05 & values < 0.95))
})
