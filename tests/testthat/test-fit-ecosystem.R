fit <- sae_unit(bmi ~ 1, survey_rows, ~county, ~weight, seed = 1, draws = 1000)

test_that("formula() gives the formula as it was written", {
  expect_equal(formula(fit), bmi ~ 1, ignore_formula_env = TRUE)
  crossed <- quietly(update(fit, . ~ sex + (1 | age), population = cell_rows, draws = 100))
  expect_equal(formula(crossed), bmi ~ sex + (1 | age), ignore_formula_env = TRUE)
})

test_that("every format of posterior keeps the areas and the chains", {
  skip_if_not_installed("posterior")
  withr::local_options(warnPartialMatchDollar = FALSE)
  means <- area_draws(fit)
  for (format in c("array", "df", "list", "matrix", "rvars")) {
    convert <- getExportedValue("posterior", paste0("as_draws_", format))
    draws <- convert(fit, areas = TRUE)
    expect_s3_class(draws, paste0("draws_", format))
    expect_equal(posterior::nchains(draws), 4)
    expect_equal(posterior::as_draws_df(draws)[["area[03]"]], means[, "03"])
    expect_equal(posterior::variables(convert(fit)), diagnostics(fit)$parameter)
  }
})

test_that("loo() takes its usual arguments, and knows its outcome", {
  skip_if_not_installed("loo")
  withr::local_options(warnPartialMatchDollar = FALSE)
  plain <- update(fit, weights = NULL)
  r_eff <- seq(0.3, 1, length.out = nobs(plain))
  own <- loo::loo(plain, r_eff = r_eff, save_psis = TRUE)
  reference <- loo::loo(pointwise_log_lik(plain), r_eff = r_eff, save_psis = TRUE)
  expect_equal(own$pointwise, reference$pointwise)
  expect_equal(own$psis_object$log_weights, reference$psis_object$log_weights)
  expect_error(loo::loo(fit, plain), "one fit", class = "saefuse_error_argument")
  expect_error(loo::loo(fit, r_eff = 1:2), class = "saefuse_error_argument")
  expect_silent(loo::loo_compare(own, loo::loo(update(plain, transform = "log"))))
  expect_warning(loo::loo_compare(own, loo::loo(update(plain, log(bmi) ~ 1))), "same y")
})

areas <- withr::with_seed(1, {
  areas <- data.frame(area = 1:40, x = stats::rnorm(40, 50, 9), v = stats::runif(40, 20, 90))
  effect <- areas$x + stats::rnorm(40, 0, 9)
  areas$y <- effect + stats::rnorm(40, 0, sqrt(areas$v))
  cbind(areas, other = effect + 7 + stats::rnorm(40, 0, 2), v_other = 4)
})

test_that("logLik(), AIC() and BIC() are metafor's", {
  skip_if_not_installed("metafor")
  withr::local_options(warnPartialMatchDollar = FALSE)
  for (estimator in c("ml", "reml")) {
    own <- sae_area(y ~ x, areas, ~area, ~v, estimator = estimator)
    peer <- metafor::rma(y, v, mods = ~x, data = areas, method = toupper(estimator))
    expect_equal(
      c(logLik(own), AIC(own), BIC(own)), c(logLik(peer), AIC(peer), BIC(peer)), tolerance = 1e-7
    )
  }
})

test_that("the likelihood of two samples is their joint normal density", {
  own <- sae_area(
    y ~ x, areas, ~area, ~v, nonprob = ~other, nonprob_variance = ~v_other, method = "bivariate",
    estimator = "ml"
  )
  point <- rlang::set_names(tidy(own)$estimate, tidy(own)$term)
  line <- point[["(Intercept)"]] + point[["x"]] * areas$x
  errors <- c(areas$y - line, areas$other - line - point[["bias:(Intercept)"]])
  root <- chol(matrix(point[["sd_area"]]^2, 2, 2) %x% diag(40) + diag(c(areas$v, areas$v_other)))
  density <- sum(stats::dnorm(backsolve(root, errors, transpose = TRUE), log = TRUE))
  expect_equal(as.double(logLik(own)), density - sum(log(diag(root))))
  expect_equal(attr(logLik(own), "df"), 4)
})

test_that("fits without a comparable likelihood refuse one", {
  refused <- function(fit, text) expect_error(AIC(fit), text, class = "saefuse_error_compare")
  refused(fit, "Bayesian")
  refused(sae_area(y ~ x, areas, ~area, ~v), "Bayesian")
  refused(
    sae_area(
      y ~ x, areas, ~area, ~v, nonprob = ~other, nonprob_variance = ~v_other, method = "covariate",
      estimator = "ml"
    ),
    "own variances"
  )
  refused(
    quietly(sae_area(
      cbind(limited, n - limited) ~ 1, activity_limitation, ~domain, transform = "logit",
      estimator = "ml"
    )),
    "linearised"
  )
  refused(readRDS(saved(2, "more"))$area_reml, "saved before")
})

test_that("summaries print no raw lists and no empty rows", {
  text <- utils::capture.output(summary(sae_area(y ~ x, areas, ~area, ~v, estimator = "reml")))
  expect_false(any(grepl("NA", text)))
  checks <- summary(propensity_weights(~age, survey_rows, panel_rows, ~weight))
  expect_output(print(checks), paste("^Effective size", big(round(checks$n_eff))))
  expect_named(checks, c("balance", "overlap", "n", "n_eff", "largest"))
})

test_that("a formula keeps the values of the function that wrote it", {
  direct <- direct_estimates(bmi ~ 1, county_survey, ~county, ~weight)
  fit <- (function(k) {
    sae_area(estimate ~ I(n * (k + 1)), direct, ~area, ~variance, estimator = "ml")
  })(2)
  expect_equal(stats::coef(stats::update(fit, . ~ .)), stats::coef(fit))
  k <- 100
  expect_equal(stats::model.frame(stats::formula(fit), direct)[[2]], I(3 * direct$n))
  expect_message(stats::update(fit, . ~ .), "`k` had another value")
  expect_identical(stats::logLik(fit, REML = FALSE), stats::logLik(fit))
  expect_error(stats::logLik(fit, REML = TRUE), "only its own", class = "saefuse_error_compare")
})

test_that("draws can be chosen by name, as in brms", {
  skip_if_not_installed("posterior")
  fit <- quietly(sae_unit(bmi ~ age, county_survey, ~county, seed = 1))
  chosen <- function(convert, ...) posterior::variables(convert(fit, ...))
  expect_equal(chosen(posterior::as_draws_df, variable = "sigma"), "sigma")
  expect_equal(chosen(posterior::as_draws_list, variable = "^sd_", regex = TRUE), "sd_area")
  expect_equal(chosen(posterior::as_draws_rvars, variable = c("sigma", "area")), c("sigma", "area"))
  expect_equal(as.matrix(fit, variable = "area[03]")[, 1], area_draws(fit)[, "03"])
  expect_equal(as.matrix(fit, pars = "sigma"), as.matrix(fit)[, "sigma", drop = FALSE])
  expect_error(as.array(fit, variable = "tau"), "no `tau`", class = "saefuse_error_argument")
})
