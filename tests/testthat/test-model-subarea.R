set.seed(13)
everyone <- households(30, 60)
sampled <- everyone[(everyone$household - 1) %% 60 < 10 & everyone$ward < 30, ]
wards <- data.frame(ward = 1:30, subareas = 60)
fit <- sae_subarea(healthy ~ age + male, sampled, ~ward, ~household, population = wards, seed = 1)

test_that("area intervals cover the finite population's proportions", {
  withr::local_seed(1)
  covered <- replicate(12, {
    all <- households(30, 60)
    some <- all[(all$household - 1) %% 60 < 10 & all$ward < 30, ]
    table <- estimates(update(fit, data = some, draws = 2000))
    covers(table, tapply(all$healthy, all$ward, mean))
  })
  expect_coverage(covered)
  expect_equal(which.max(estimates(fit)$sd), 30)
  expect_equal(estimates(fit, "total", by = ~1)$estimate, sum(everyone$healthy), tolerance = 0.06)
})

test_that("every sub-area is listed, and they average to their area", {
  homes <- estimates(fit, by = ~household)
  expect_equal(as.vector(table(homes$ward)), rep(60, 30))
  expect_equal(sum(homes$n), nrow(sampled))
  expect_gt(min(homes$sd[homes$n == 0]), max(homes$sd[homes$n > 3]))
  expect_equal(
    as.vector(tapply(homes$estimate, as.integer(homes$ward), mean)), estimates(fit)$estimate,
    tolerance = 0.03
  )
  many <- predict(fit, transform(wards, subareas = 10000), by = ~household)
  expect_equal(nrow(many), 300000)
})

test_that("household numbers may restart in every ward", {
  restarted <- transform(sampled, household = (household - 1) %% 60)
  expect_equal(
    area_draws(sae_subarea(
      healthy ~ age + male, restarted, ~ward, ~household, population = wards, seed = 1
    )),
    area_draws(fit)
  )
})

test_that("the one-fold model is close to glmer()", {
  skip_if_not_installed("lme4")
  reference <- withr::with_options(
    list(warnPartialMatchDollar = FALSE),
    lme4::glmer(healthy ~ age + (1 | ward), everyone, stats::binomial())
  )
  for (population in list(NULL, data.frame(ward = 1:30, N = 1e6))) {
    one_fold <- sae_subarea(
      healthy ~ age, everyone, ~ward, population = population, draws = 1000, seed = 1
    )
    expect_equal(coef(one_fold), lme4::fixef(reference), tolerance = 0.03)
    expect_equal(
      estimates(one_fold)$estimate,
      as.vector(tapply(stats::fitted(reference), everyone$ward, mean)), tolerance = 0.01
    )
  }
})

test_that("weights undo informative sampling", {
  chance <- ifelse(everyone$healthy == 1, 0.4, 0.15)
  biased <- cbind(everyone, w = 1 / chance)[
    withr::with_seed(1, stats::runif(nrow(everyone))) < chance,
  ]
  national <- function(weights) {
    estimates(
      sae_subarea(healthy ~ 1, biased, ~ward, weights = weights, seed = 1), by = ~1
    )$estimate
  }
  expect_lt(abs(national(~w) - mean(everyone$healthy)), 0.03)
  expect_gt(national(NULL) - mean(everyone$healthy), 0.15)
})

test_that("a few donors with informative weights give unbiased areas", {
  withr::local_seed(1)
  # Half the population has x = 1, and is sampled at a quarter of the others' rate.
  sample <- data.frame(area = rep(1:600, 12), x = stats::rbinom(7200, 1, 0.2))
  sample$w <- 1e3 * (1 + 3 * sample$x)
  sample$y <- stats::rbinom(7200, 1, 0.1 + 0.8 * sample$x)
  fit <- quietly(sae_subarea(
    y ~ x, sample, ~area, weights = ~w, population = data.frame(area = 1:600, N = 2e4), draws = 400
  ))
  table <- estimates(fit)
  expect_lt(mean(table$direct), 0.485)
  expect_lt(abs(mean(table$estimate) - 0.5), 0.015)
})
