test_that("the exact fit of households() has the reference posterior means", {
  data <- withr::with_seed(1, households())
  formula <- healthy ~ age + male + native + hindu
  fit <- sae_subarea(formula, data, ~ward, ~household, seed = 1)
  variances <- function(fit) unname(colMeans(as.matrix(fit)[, c("sd_subarea", "sd_area")]^2))
  expect_lt(max(abs(coef(fit) - c(0.73, -0.58, 0.35, -0.33, -0.37))), 0.015)
  expect_lt(max(abs(variances(fit) - c(1.52, 0.47))), 0.02)
  expect_lt(max(diagnostics(fit)$rhat), 1.01)
  expect_gt(min(diagnostics(fit)$ess_bulk), 400)
  inna <- sae_subarea(formula, data, ~ward, ~household, method = "inna", seed = 1)
  expect_equal(variances(inna)[1], 0.65, tolerance = 0.03)
  expect_true(all(abs(coef(inna) / coef(fit) - 0.81)[-1] < 0.06))
})

test_that("the exact fit agrees with JAGS on guImmun", {
  skip_if_not_installed("mlmRev")
  data <- mlmRev::guImmun
  y <- as.integer(data$immun == "Y")
  x <- stats::model.matrix(~ kid2p + rural, data)[, -1]
  mother <- as.integer(factor(data$mom))
  reference <- jags_draws(
    "model {
    for (j in 1:n) {
      y[j] ~ dbern(p[j]); logit(p[j]) <- b0 + inprod(x[j, ], b) + nu[area[j]] + u[mother[j]]
    }
    for (k in 1:max(mother)) { u[k] ~ dnorm(0, 1 / v[2]) }
    for (i in 1:max(area)) { nu[i] ~ dnorm(0, 1 / v[1]) }
    for (k in 1:2) { b[k] ~ dnorm(0, 1 / 25); phi[k] ~ dunif(0, 1); v[k] <- phi[k] / (1 - phi[k]) }
    b0 ~ dnorm(centre, 1 / 100)
  }",
    list(
      y = y, x = scale(x, scale = FALSE), n = length(y), mother = mother,
      area = as.integer(factor(data$comm)), centre = stats::qlogis(mean(y))
    ),
    c("b", "v"),
    3000
  )
  fit <- sae_subarea(immun ~ kid2p + rural, data, ~comm, ~mom, seed = 1)
  expect_same_posterior(as.matrix(fit)[, -1], cbind(reference[, 1:2], sqrt(reference[, 3:4])))
})

test_that("INNA draws from the Gaussian model at the quasi-modes", {
  data <- withr::with_seed(2, households(6, 5))
  home <- data$household
  size <- stats::ave(data$healthy, home, FUN = length)
  failures <- size - stats::ave(data$healthy, home, FUN = sum)
  slope <- stats::lm.fit(
    cbind(data$age), data$healthy - log((size - failures + 0.5) / (failures + 0.5))
  )$coefficients
  eta <- slope *
    data$age +
    log(stats::ave(exp(-slope * data$age), home, FUN = sum) / (failures + 0.5))
  weight <- stats::dlogis(eta)
  working <- eta + (data$healthy - stats::plogis(eta)) / weight
  x <- cbind(1, data$age)
  grid <- expand.grid(area = seq(-6, 2, by = 0.25), home = seq(-6, 2, by = 0.25))
  dense <- t(apply(exp(grid), 1, function(sd) {
    inverse <- solve(
      diag(1 / weight) +
        sd[1]^2 * outer(data$ward, data$ward, `==`) +
        sd[2]^2 * outer(home, home, `==`)
    )
    information <- t(x) %*% inverse %*% x
    beta <- solve(information, t(x) %*% inverse %*% working)
    fit <- determinant(inverse)$modulus -
      log(det(information)) -
      t(working - x %*% beta) %*% inverse %*% (working - x %*% beta)
    c(fit / 2 + sum(2 * log(sd) - 2 * log1p(sd^2)), beta, sd)
  }))
  mass <- exp(dense[, 1] - max(dense[, 1]))
  fit <- diagnostics(sae_subarea(
    healthy ~ age, data, ~ward, ~household, method = "inna", prior = sae_prior(1000, 1000),
    draws = 20000, seed = 1
  ))
  expect_lt(max(abs(fit$mean - colSums(mass * dense[, -1]) / sum(mass)) / fit$mcse), 4)
})

for (family in c("gaussian", "binomial", "poisson", "gamma", "negative_binomial")) {
  test_that(paste("the nested sampler passes simulation-based calibration:", family), {
    half_normal <- sd_prior("half_normal", 0.7)
    dispersed <- !family %in% c("binomial", "poisson")
    priors <- list(
      sd_area = half_normal, sd_group = half_normal, slope_sd = 0.25,
      dispersion = if (dispersed) sd_prior("half_normal", 0.5)
    )
    group <- rep(1:18, 4)
    area <- rep(1:6, 3)
    sloped <- rep(c(0, 1, 1), each = 6)
    expect_calibrated(function() {
      beta <- stats::rnorm(3, 0, 0.7)
      scales <- c(
        abs(stats::rnorm(2, 0, 0.7)), stats::rnorm(1, 1, 0.25), abs(stats::rnorm(1, 0, 0.5))
      )
      x <- cbind("(Intercept)" = 1, x = stats::rnorm(72))
      z <- cbind(z = stats::rnorm(6))
      effect <- stats::rnorm(6, 0, scales[1])
      eta <- drop(x %*% beta[1:2]) +
        ((1 + sloped * (scales[3] - 1)) *
          (beta[3] * z + effect)[area] +
          sloped * stats::rnorm(18, 0, scales[2]))[group]
      y <- switch(
        family, gaussian = stats::rnorm(72, eta, scales[4]),
        binomial = stats::rbinom(72, 1, stats::plogis(eta)), poisson = stats::rpois(72, exp(eta)),
        gamma = stats::rgamma(72, scales[4]^-2, scales[4]^-2 / exp(eta)),
        stats::rnbinom(72, scales[4]^-2, mu = exp(eta))
      )
      problem <- list(
        family = family, y = as.double(y), weight = rep(1, 72), offset = numeric(72), x = x, z = z,
        group = group, group_area = area, own = sloped, sloped = sloped, priors = priors, unit = 1
      )
      problem$coefficient_sd <- rep(0.7, 3)
      fit <- engine("nested", problem, new_control(200, 1, NULL, 2, FALSE))
      kept <- c(rep(TRUE, 6), dispersed, TRUE)
      list(
        truth = c(beta, scales, effect[1])[kept],
        draws = cbind(fit$coefficients, do.call(cbind, fit$scales), fit$area_effects[, 1])[, kept]
      )
    })
  })
}

test_that("the portable path gives the draws of the vector path", {
  for (model in names(models)) {
    vector <- small_estimates(model, survey_rows, cell_rows)
    expect_identical(
      withr::with_options(
        list(saefuse.portable = TRUE), small_estimates(model, survey_rows, cell_rows)
      ),
      vector
    )
  }
})

test_that("effects that are drawn again have the posterior of those that are kept", {
  data <- withr::with_seed(3, households(10, 4))
  fit <- function() sae_subarea(healthy ~ age, data, ~ward, ~household, seed = 1)
  kept <- estimates(fit(), by = ~household)
  lean <- withr::with_options(list(saefuse.max_stored = 0), fit())
  expect_null(lean$posterior$effects[["groups"]])
  again <- estimates(lean, by = ~household)
  expect_lt(max(abs(again$estimate - kept$estimate) / sqrt(again$mcse^2 + kept$mcse^2)), 4)
  expect_equal(again$sd, kept$sd, tolerance = 0.03)
})

test_that("a condensed sample stays within a tenth of a standard deviation of the exact fit", {
  withr::local_seed(1)
  samples <- two_samples(12, 40, 900)
  means <- transform(area_means(samples$nonprob), N = 1e6)
  # A strong covariate and a rare outcome are the hardest cases for it.
  for (formula in c(I(y > 30) ~ x1 + x2 + x3, I(y + 9 * x1 > 45) ~ x1 + x2)) {
    fit <- function(rows) {
      withr::local_options(saefuse.exact_rows = rows)
      fit <- quietly(sae_unit(
        formula, samples$prob, ~area, ~w, samples$nonprob, means, family = "binomial", seed = 1,
        draws = 6000
      ))
      cbind(area_draws(fit), as.matrix(fit))
    }
    exact <- fit(Inf)
    condensed <- fit(100)
    sd <- apply(exact, 2, stats::sd)
    expect_false(identical(exact, condensed))
    expect_lt(max(abs(colMeans(condensed) - colMeans(exact)) / sd), 0.1)
    expect_lt(max(abs(apply(condensed, 2, stats::sd) / sd - 1)), 0.1)
  }
})

test_that("so does one with a small category that has a strong effect, or almost no events", {
  withr::local_seed(1)
  units <- data.frame(area = rep(1:10, 1500), x = stats::rnorm(15000))
  units$g <- seq_len(15000) <= 100
  logit <- units$x / 2 + stats::rnorm(10, 0, 0.5)[units$area]
  units$strong <- stats::rbinom(15000, 1, stats::plogis(logit - 4 + 2.9 * units$g))
  units$few <- stats::rbinom(15000, 1, stats::plogis(logit - 2))
  units$few[units$g] <- c(1, numeric(99))
  people <- cbind(units[1:400, 1:3], N = 1e5)
  for (formula in c(strong ~ x + g, few ~ x + g)) {
    draws <- lapply(c(Inf, 100), function(rows) {
      withr::local_options(saefuse.exact_rows = rows)
      fit <- quietly(
        sae_unit(formula, units, ~area, population = people, family = "binomial", seed = 1)
      )
      cbind(area_draws(fit, by = ~g), as.matrix(fit)[, 1:3])
    })
    sds <- lapply(draws, apply, 2, stats::sd)
    expect_false(identical(draws[[1]], draws[[2]]))
    expect_lt(max(abs(colMeans(draws[[2]]) - colMeans(draws[[1]])) / sds[[1]]), 0.1)
    expect_lt(max(abs(sds[[2]] / sds[[1]] - 1)), 0.1)
  }
})

test_that("warm-up finds the posterior under every seed when a covariate nearly separates", {
  withr::local_seed(2)
  units <- data.frame(area = rep(1:30, 16), x = stats::rlnorm(480))
  units$home <- seq_len(480) %/% 120
  units$y <- stats::rbinom(480, 1, stats::plogis(stats::rnorm(30, 8, 8)[units$area] - 12 * units$x))
  slopes <- vapply(1:12, function(seed) {
    fit <- suppressMessages(sae_subarea(y ~ x, units, ~area, ~home, seed = seed))
    unlist(diagnostics(fit)[2, c("mean", "sd", "rhat")])
  }, numeric(3))
  expect_lt(max(slopes["rhat", ]), 1.01)
  expect_lt(diff(range(slopes["mean", ])), 0.2 * mean(slopes["sd", ]))
})
