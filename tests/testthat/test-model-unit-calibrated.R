set.seed(12)
samples <- two_samples(8, 12, 30)
samples$nonprob$w <- stats::rlnorm(240, 0, 0.3)
for (name in names(samples)) {
  samples[[name]]$y <- samples[[name]]$y + as.integer(factor(samples[[name]]$area))
}
# Area 1 has no probability sample, and area 2 no other.
prob <- samples$prob[samples$prob$area != "a0001", ]
nonprob <- samples$nonprob[samples$nonprob$area != "a0002", ]
means <- data.frame(area = sprintf("a%04d", 1:8), x1 = seq(-0.4, 0.3, by = 0.1), N = 500)

calibrated_in_jags <- function(known, binary) {
  rows <- rbind(prob, nonprob)
  second <- rep(0:1, c(nrow(prob), nrow(nonprob)))
  w <- kish(rows$w, paste(rows$area, second))
  y <- if (binary) as.double(rows$y > 31) else rows$y
  total <- sum(w[second == 0])
  centre <- sum((w * y)[second == 0]) / total
  if (binary) {
    centre <- stats::qlogis((total * centre + 0.5) / (total + 1))
  }
  unit <- if (binary) 1 else rms(prob$y)
  density <- if (binary) {
    "y[j] * eta[j] - log(1 + exp(eta[j]))"
  } else {
    "logdensity.norm(y[j], eta[j], s[second[j] + 1]^-2)"
  }
  code <- paste(
    "model {
    for (j in 1:n) {
      own[j] <- b0 + known * b1 * x[j] + nu[area[j]]
      eta[j] <- own[j] + second[j] * (d + delta[area[j]] +
        (slope - 1) * (nu[area[j]] + (1 - known) * (b0 - centre)))
      zero[j] ~ dpois(200 - w[j] * (",
    density,
    "))
    }
    for (i in 1:8) {
      nu[i] <- sd_area * z1[i]; z1[i] ~ dnorm(0, 1)
      delta[i] <- sd_bias * z2[i]; z2[i] ~ dnorm(0, 1)
    }
    for (k in 1:2) { s[k] ~ dt(0, unit^-2, 3) T(0, ) }
    sd_area ~ dt(0, unit^-2, 3) T(0, ); sd_bias ~ dt(0, unit^-2, 3) T(0, ); slope ~ dnorm(1, 16)
    b0 ~ dnorm(centre, vague / 100); d ~ dnorm(0, vague / 100); b1 ~ dnorm(0, vague / 25)
  }"
  )
  jags_draws(
    code,
    list(
      y = y, x = rows$x1 - mean(rows$x1), w = w, second = second,
      area = as.integer(factor(rows$area)), n = nrow(rows), zero = 0 * y, known = as.double(known),
      centre = centre, unit = unit, vague = if (binary) 1 else 1e-4
    ),
    c("b0", "b1", "d", "nu", "s", "sd_area", "sd_bias", "slope"), 4000,
    inits = list(s = c(5, 5), b1 = 0)
  )
}

test_that("both families agree with JAGS, with and without a population", {
  for (binary in c(FALSE, TRUE)) {
    for (known in c(FALSE, TRUE)) {
      reference <- calibrated_in_jags(known, binary)
      fit <- quietly(sae_unit(
        if (binary) y > 31 ~ x1 else y ~ x1, prob, ~area, ~w, nonprob, if (known) means,
        nonprob_weights = ~w, family = if (binary) binomial() else gaussian(), seed = 1
      ))
      pairs <- c(
        "bias:(Intercept)" = "d", sd_area = "sd_area", sd_bias = "sd_bias", nonprob_slope = "slope",
        x1 = "b1"[known], sigma = "s[1]"[!binary], sigma_nonprob = "s[2]"[!binary]
      )
      expect_same_posterior(as.matrix(fit)[, names(pairs)], reference[, pairs])
      level <- reference[, "b0"] +
        columns_of(reference, "nu") +
        known * outer(reference[, "b1"], means$x1 - mean(c(prob$x1, nonprob$x1)))
      if (!binary && known) {
        level <- level +
          reference[, "s[1]"] / sqrt(500) * withr::with_seed(1, stats::rnorm(length(level)))
      }
      if (!binary || !known) {
        expect_same_posterior(area_draws(fit), if (binary) stats::plogis(level) else level)
      }
    }
  }
})

test_that("the Gaussian two-sample sampler passes simulation-based calibration", {
  half_normal <- sd_prior("half_normal")
  prior <- sae_prior(sd_area = half_normal, sd_bias = half_normal, dispersion = half_normal)
  expect_calibrated(function() {
    scales <- c(abs(stats::rnorm(2)), stats::rnorm(1, 1, 0.25), abs(stats::rnorm(2)))
    effect <- stats::rnorm(6, 0, scales[1])
    rows <- function(area, mean, sd) {
      x <- cbind("(Intercept)" = 1, x = stats::rnorm(length(area)))
      list(
        x = x, b = x[, 1, drop = FALSE],
        y = x[, 2] + mean[area] + stats::rnorm(length(area), 0, sd), area = area,
        weight = rep(1, length(area))
      )
    }
    second <- rows(rep(2:6, 10), 1 + scales[3] * effect + stats::rnorm(6, 0, scales[2]), scales[5])
    samples <- list(data = rows(rep(1:5, 4), effect, scales[4]), nonprob = second)
    control <- new_control(200, 1, NULL, 1, FALSE)
    fit <- gaussian_posterior(samples, 6, prior, list(centre = 0, unit = 1), control)
    list(
      truth = c(0, 1, 1, scales, effect[c(1, 6)]),
      draws = cbind(fit$parameters, fit$effects$area[, c(1, 6)])
    )
  })
})

test_that("with one sample and equal weights it is close to lme4", {
  skip_if_not_installed("lme4")
  data <- withr::with_seed(1, two_samples(80, 25, 1)$prob)
  census <- data[c("area", "x1")]
  fit <- sae_unit(y ~ x1, data, ~area, population = census, seed = 1)
  reference <- withr::with_options(
    list(warnPartialMatchDollar = FALSE), lme4::lmer(y ~ x1 + (1 | area), data)
  )
  expect_equal(coef(fit), lme4::fixef(reference), tolerance = 1e-3)
  expect_equal(fitted(fit), unname(stats::fitted(reference)), tolerance = 2e-3)
})

test_that("a census, a table of cells and a table of means give the same estimates", {
  census <- withr::with_seed(
    1, data.frame(area = rep(means$area, 100), x2 = stats::rbinom(800, 1, 0.4), N = 1)
  )
  cells <- stats::aggregate(N ~ area + x2, census, sum)
  averages <- cbind(stats::aggregate(x2 ~ area, census, mean), N = 100)
  tables <- lapply(list(census[1:2], cells, averages), function(population) {
    estimates(made_up(sae_unit(y ~ x2, prob, ~area, ~w, population = population, seed = 1)))
  })
  expect_equal(tables[[1]], tables[[2]])
  expect_equal(tables[[1]], tables[[3]])
  expect_warning(
    made_up(sae_unit(y ~ I(x1^2), prob, ~area, ~w, population = means)), "I\\(x1\\^2\\)",
    class = "saefuse_warning_means"
  )
})

test_that("a large bias in the non-probability sample does not move the estimates", {
  fit <- function(shift) {
    estimates(sae_unit(y ~ x1, prob, ~area, ~w, transform(nonprob, y = y + shift), seed = 1))
  }
  expect_equal(fit(100)$estimate, fit(0)$estimate, tolerance = 1e-3)
})

test_that("the implied discount follows its formula, and `bias` takes terms", {
  fit <- made_up(sae_unit(
    y ~ 1, prob, ~area, ~w, nonprob, means, nonprob_weights = "none", bias = ~x2, seed = 1
  ))
  draws <- as.matrix(fit)
  expect_equal(
    discounts(fit)$estimate,
    rep(mean(1 / (1 + 30 * (draws[, "sd_bias"] / draws[, "sigma_nonprob"])^2)), 7)
  )
  expect_named(coef(fit), c("(Intercept)", "bias:(Intercept)", "bias:x2"))
})

test_that("one area gets the survey's own mean and standard error", {
  table <- estimates(sae_unit(bmi ~ 1, county_survey, weights = ~weight, seed = 1))
  expect_equal(table$estimate, table$direct, tolerance = 1e-3)
  expect_equal(table$sd, table$direct_se, tolerance = 0.1)
})
