# A simulated census whose occurrence and log amounts have area effects with a `correlation`.
two_part_census <- function(sizes, correlation = 0.7, sd = c(0.8, 0.4)) {
  area <- rep(seq_along(sizes), sizes)
  first <- rnorm(length(sizes))
  second <- correlation * first + sqrt(1 - correlation^2) * rnorm(length(sizes))
  x <- sample(c(-1, 0, 1), length(area), TRUE)
  positive <- rbinom(length(area), 1, plogis(0.2 + 0.6 * x + sd[1] * first[area]))
  amount <- exp(rnorm(length(area), 1 + 0.3 * x + sd[2] * second[area], 0.5))
  data.frame(area, x, y = positive * amount, unit = sequence(sizes))
}

two_part_fit <- function(sample, population, ..., draws = 1000, seed = 1) {
  quietly(sae_unit(
    y ~ x, sample, ~area, population = population, family = "two_part", ..., draws = draws,
    seed = seed
  ))
}

withr::local_seed(1)
census <- two_part_census(rep(300, 40))
sample <- census[census$unit <= 25 & census$area <= 38, ]
fit <- two_part_fit(sample, census[c("area", "x")], transform = "log")

test_that("the two-part model agrees with the joint model in JAGS", {
  code <- "model {
    for (i in 1:length(positive)) {
      positive[i] ~ dbern(ilogit(a[1] + a[2] * x[i] + u[area[i]]))
    }
    for (i in 1:length(amount)) {
      amount[i] ~ dnorm(b[1] + b[2] * x[rows[i]] + v[area[rows[i]]], 1 / sigma^2)
    }
    for (k in 1:40) {
      u[k] ~ dnorm(0, 1 / sd_u^2)
      v[k] ~ dnorm(rho * sd_v / sd_u * u[k], 1 / (sd_v^2 * (1 - rho^2)))
      for (j in 1:3) {
        cell[k, j] <- ilogit(a[1] + a[2] * (j - 2) + u[k]) *
          exp(b[1] + b[2] * (j - 2) + v[k] + sigma^2 / 2)
      }
      means[k] <- mean(cell[k, ])
    }
    for (j in 1:2) {
      a[j] ~ dnorm(0, 0.01)
      b[j] ~ dnorm(0, 0.01)
    }
    sd_u ~ dnorm(0, 1 / 25) T(0, )
    sd_v ~ dnorm(0, 1 / 25) T(0, )
    sigma ~ dnorm(0, 1) T(0, )
    half ~ dbeta(2, 2)
    rho <- 2 * half - 1
  }"
  rows <- which(sample$y > 0)
  data <- with(sample, list(positive = 1 * (y > 0), amount = log(y[rows]), x = x, area = area))
  reference <- jags_draws(
    code, c(data, list(rows = rows)), c("a", "b", "sigma", "sd_u", "sd_v", "rho", "means"), 6000
  )
  cells <- data.frame(area = rep(1:40, 3), x = rep(-1:1, each = 40), N = 1e6)
  ours <- two_part_fit(
    sample, cells, transform = "log", draws = 4000,
    prior = sae_prior(sd_area = sd_prior("half_normal", 5))
  )
  pairs <- c(
    "(Intercept)" = "b[1]", x = "b[2]", "positive:(Intercept)" = "a[1]", "positive:x" = "a[2]",
    sigma = "sigma", sd_area = "sd_v", "positive:sd_area" = "sd_u", area_correlation = "rho"
  )
  # The reference's errors are normal, so the means here take them as normal too.
  parts <- list(amount = ours$posterior$effects, odds = occurrence_effects(ours))
  cell <- function(x) {
    link <- lapply(parts, function(own) drop(own$coefficients %*% c(1, x)) + own$area)
    plogis(link$odds) * exp(link$amount + parts$amount$dispersion^2 / 2)
  }
  got <- cbind(as.matrix(ours)[, names(pairs)], (cell(-1) + cell(0) + cell(1)) / 3)
  reference <- cbind(reference[, pairs], columns_of(reference, "means"))
  sd <- apply(reference, 2, stats::sd)
  gap <- abs(colMeans(got) - colMeans(reference)) / sd
  ratio <- apply(got, 2, stats::sd) / sd
  # The correlation comes from a normal approximation, whose error ?saefuse_families states.
  expect_lt(mean(gap), 0.1)
  expect_lt(max(gap), 1 / 3)
  expect_lt(max(abs(log(ratio))), 0.15)
})

test_that("the two-part model passes simulation-based calibration", {
  narrow <- sd_prior("half_normal", 0.7)
  cells <- data.frame(area = rep(1:16, 3), x = rep(-1:1, each = 16), N = 1e6)
  expect_calibrated(function() {
    truth <- c(x = 0.3, "positive:x" = 0.6, "positive:sd_area" = abs(rnorm(1, 0, 0.7)))
    truth["area_correlation"] <- 2 * rbeta(1, 2, 2) - 1
    sd <- c(truth[["positive:sd_area"]], abs(rnorm(1, 0, 0.45)))
    census <- two_part_census(rep(c(4000, 20), c(2, 14)), truth[["area_correlation"]], sd)
    own <- census[census$area <= 2, ]
    population <- stats::aggregate(list(N = rep(1, 8000)), own[c("area", "x")], sum)
    fit <- suppressWarnings(classes = "saefuse_warning", two_part_fit(
      census[census$unit <= 20 & census$area != 2, ], population, transform = "log", draws = 400,
      prior = sae_prior(sd_area = narrow), seed = NULL
    ))
    list(
      truth = c(truth, tapply(own$y, own$area, mean), tapply(own$y == 0, own$area, mean)),
      draws = cbind(
        as.matrix(fit)[, names(truth)], area_draws(fit), area_draws(fit, "below", threshold = 1e-9)
      )
    )
  })
})

test_that("its means, zeros, quantiles and inequality cover a census's own", {
  table <- estimates(fit, c("mean", "below", "quantile", "gini"), threshold = 0.01, probs = 0.9)
  truth <- vapply(split(census$y, census$area), function(y) {
    plain_indicators(y, rep(1, 300), 0.01)[c("mean", "below", "p90", "gini")]
  }, numeric(4))
  expect_coverage(covers(table, c(t(truth))), c(0.9, 0.995))
  expect_equal(max(estimates(fit, "quantile", probs = 0.01)$lower), 0)
})

test_that("\"auto\" takes two parts for a heap of zeros, and says so", {
  expect_message(
    chosen <- sae_unit(y ~ 1, sample, ~area, transform = "auto", draws = 400, seed = 1),
    "two-part model"
  ) |> suppressMessages()
  expect_output(print(chosen), "two-part")
})

test_that("an outcome without zeros, amounts or a lower limit is refused by name", {
  refused <- function(y, pattern) {
    expect_error(two_part_fit(replace(sample, "y", y), NULL), pattern, class = "saefuse_error")
  }
  refused(sample$y + 1, "needs zeros")
  refused(1 * (sample$y > 0), "positive amounts that differ")
  refused(sample$y - 1, "zero or more")
})

test_that("fitted values, replicates and comparisons are of the whole outcome", {
  expect_equal(mean(fitted(fit)), mean(sample$y), tolerance = 0.04)
  expect_equal(residuals(fit), sample$y - fitted(fit), ignore_attr = TRUE)
  copies <- replicate_data(fit, 50)
  expect_equal(mean(copies == 0), mean(sample$y == 0), tolerance = 0.04)
  expect_equal(mean(copies), mean(sample$y), tolerance = 0.05)
  flat <- quietly(
    sae_unit(y ~ 1, sample, ~area, family = "two_part", transform = "log", draws = 1000, seed = 1)
  )
  scores <- quietly(compare_models(fit = fit, flat = flat))
  expect_gt(scores$lpml[scores$model == "fit"], scores$lpml[scores$model == "flat"] + 20)
})
