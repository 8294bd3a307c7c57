# 30 areas of 40 units, whose outcome is `inverse` of a normal one.
transformed_sample <- function(inverse) {
  sample <- data.frame(area = rep(1:30, 40), x = stats::rnorm(1200), w = 50)
  normal <- 0.6 * sample$x + stats::rnorm(30, 0, 0.3)[sample$area] + stats::rnorm(1200, 0, 0.7)
  cbind(sample, y = inverse(normal))
}

transformed_fit <- function(sample, transform, ...) {
  census <- sample[rep(seq_len(nrow(sample)), 3), c("area", "x")]
  quietly(sae_unit(
    y ~ x, sample, ~area, population = census, transform = transform, draws = 200, seed = 1, ...
  ))
}

test_that("the chosen power maximises lme4's likelihood with the Jacobian", {
  skip_if_not_installed("lme4")
  withr::local_seed(1)
  sample <- transformed_sample(function(z) (4 + z)^2.5)
  likelihood <- function(power) {
    fit <- lme4::lmer((y^power - 1) / power ~ x + (1 | area), sample, REML = FALSE)
    stats::logLik(fit) + (power - 1) * sum(log(sample$y))
  }
  best <- stats::optimize(likelihood, c(0.1, 1), maximum = TRUE, tol = 0.005)$maximum
  fit <- transformed_fit(sample, "box_cox")
  expect_lt(abs(fit$blueprint$box_cox$power - best), 0.04)
  expect_output(print(fit), paste0("Box-Cox, power ", fit$blueprint$box_cox$power, ", shift 0"))
})

test_that("\"auto\" finds no transform, the logarithm and a shift", {
  withr::local_seed(2)
  chosen <- function(inverse) transformed_fit(transformed_sample(inverse), "auto")
  plain <- chosen(function(z) 10 + z)
  expect_null(plain$blueprint$box_cox)
  expect_output(print(plain), "none \\(chosen by")
  expect_equal(chosen(exp)$blueprint$box_cox[c("power", "shift")], list(power = 0, shift = 0))
  shifted <- chosen(function(z) 1000 * exp(z) - 400)$blueprint$box_cox
  # A little more power makes up for a little less shift, so neither is found exactly.
  expect_lte(shifted$power, 0.15)
  expect_equal(shifted$shift, 400, tolerance = 0.1)
})

test_that("a shift leaves thresholds and results on the outcome's own scale", {
  withr::local_seed(3)
  sample <- transformed_sample(function(z) 1000 * exp(z) - 400)
  fit <- transformed_fit(sample, "log", shift = 400)
  moved <- transformed_fit(transform(sample, y = y + 400), "log")
  expect_equal(estimates(fit)$estimate, estimates(moved)$estimate - 400, tolerance = 1e-4)
  gap <- function(fit, line) estimates(fit, "gap", threshold = line)$estimate * line
  expect_equal(gap(fit, 300), gap(moved, 700), tolerance = 1e-4)
  expect_error(transformed_fit(sample, "log"), "`shift", class = "saefuse_error")
  expect_error(transformed_fit(sample, "log", shift = 1), "above -1", class = "saefuse_error")
  expect_error(transformed_fit(sample, "none", shift = 1), class = "saefuse_error_argument")
})

test_that("the outcome's unit changes nothing else", {
  withr::local_seed(4)
  sample <- transformed_sample(function(z) pmax(exp(z) - 0.15, 0))
  gini <- estimates(transformed_fit(sample, "auto"), "gini")
  for (unit in c(1e-9, 1e9)) {
    expect_agree(estimates(transformed_fit(transform(sample, y = unit * y), "auto"), "gini"), gini)
  }
})

test_that("zeros stay the least outcome, and one large loss does not spoil the rest", {
  withr::local_seed(5)
  sample <- transformed_sample(function(z) exp(z) * stats::rbinom(1200, 1, 0.95))
  fit <- transformed_fit(sample, "box_cox")
  expect_equal(min(estimates(fit, "quantile", probs = 0.001)$lower), 0)
  sample$y[1] <- -50
  loss <- transformed_fit(sample, "auto")
  expect_true(loss$blueprint$box_cox$mirrored)
  share <- function(fit) estimates(fit, "below", threshold = 0.6, by = ~1)$estimate
  expect_equal(share(loss), mean(sample$y < 0.6), tolerance = 0.05)
})

test_that("inequality of an outcome that the formula has logged gets a warning", {
  fit <- quietly(sae_unit(log(bmi) ~ 1, survey_rows, ~county, ~weight, seed = 1, draws = 400))
  expect_warning(quietly(estimates(fit, "gini")), class = "saefuse_warning_scale")
  expect_warning(estimates(fit, "below", threshold = relative_line(0.9)), "not the poverty")
  expect_no_warning(quietly(estimates(fit, c("mean", "below"), threshold = log(25))))
  expect_warning(
    direct_estimates(~ I(log(bmi)), survey_rows, ~county, statistic = "gini"),
    class = "saefuse_warning_scale"
  )
})

test_that("a log with a tiny shift does not explode on a heap of zeros", {
  withr::local_seed(1)
  data <- data.frame(area = rep(1:60, each = 25), w = 12)
  for (k in 1:3) {
    data$y <- rbinom(1500, 1, 0.1) * rlnorm(1500, 9, 1)
    expect_warning(
      fit <- quietly(sae_unit(y ~ 1, data, ~area, ~w, transform = "log", shift = 1e-3, seed = 1)),
      "two_part", class = "saefuse_warning_heap"
    )
    national <- estimates(fit, by = ~1)
    expect_lt(abs(national$estimate - national$direct), 2 * national$direct_se)
  }
})

test_that("no transform explodes in an unsampled area whose covariate is far out", {
  withr::local_seed(1)
  census <- data.frame(area = rep(1:21, each = 200), x = rlnorm(4200))
  census$x[census$area == 21] <- 40 * census$x[census$area == 21]
  census$y <- (1 + census$x) * rlnorm(4200, 0, 0.4)
  sample <- census[census$area <= 20 & seq_len(4200) %% 200 < 12, ]
  truth <- mean(census$y[census$area == 21])
  for (transform in c("log", "box_cox", "auto")) {
    fit <- quietly(sae_unit(
      y ~ x, sample, ~area, population = census[1:2], transform = transform, draws = 1000, seed = 1
    ))
    expect_lt(abs(log(estimates(fit)$estimate[21] / truth)), log(10))
  }
})

test_that("inequality can differ by period and by an area's covariate", {
  withr::local_seed(1)
  data <- expand.grid(unit = 1:15, area = 1:60, year = 2020:2021)
  data$urban <- data$area %% 2
  spread <- 0.4 + 0.15 * (data$year - 2020) + 0.2 * data$urban
  data$y <- rlnorm(1800, rnorm(60, 0, 0.2)[data$area], spread)
  sizes <- cbind(unique(data[c("area", "urban", "year")]), N = 1e4)
  fit <- quietly(sae_unit(
    y ~ urban, data, ~area, population = sizes, time = ~year, transform = "log", draws = 1000,
    seed = 1
  ))
  table <- estimates(fit, "gini")
  urban <- as.integer(table$area) %% 2
  truth <- 2 * pnorm((0.4 + 0.15 * (table$year - 2020) + 0.2 * urban) / sqrt(2)) - 1
  expect_lt(max(abs(tapply(table$estimate - truth, list(urban, table$year), mean))), 0.02)
})

test_that("a request for very many quantiles is refused by its size", {
  fit <- quietly(sae_unit(bmi ~ 1, survey_rows, ~county, ~weight, seed = 1))
  expect_error(
    estimates(fit, "quantile", probs = 1:19999 / 2e4), "`probs`", class = "saefuse_error_limit"
  )
})

# A simulated census of lognormal incomes, whose men vary more than its women.
uneven_census <- function() {
  census <- data.frame(area = rep(1:50, each = 400), unit = 1:400, x = rnorm(2e4))
  census$sex <- sample(c("f", "m"), 2e4, TRUE)
  spread <- ifelse(census$sex == "m", 0.9, 0.35)
  census$y <- exp(5 + 0.3 * census$x + rnorm(50, 0, 0.15)[census$area] + spread * rnorm(2e4))
  census
}

test_that("groups inside areas keep their own spread", {
  census <- withr::with_seed(1, uneven_census())
  fit <- quietly(sae_unit(
    y ~ x + sex, census[census$unit <= 40, ], ~area, population = census[c("area", "x", "sex")],
    transform = "log", draws = 1000, seed = 1
  ))
  table <- estimates(fit, c("mean", "gini"), by = ~sex)
  truth <- vapply(split(census$y, census$sex), true_indicators, numeric(6), 1)[c("mean", "gini"), ]
  expect_lt(max(abs(table$estimate - c(t(truth))) / table$sd), 3)
})

test_that("a rate is in proportion to its exposure, however far that is from the sample's", {
  withr::local_seed(2)
  census <- data.frame(area = rep(1:30, each = 300), unit = 1:300, x = rnorm(9000))
  census$days <- runif(9000, 180, 1460)
  rate <- exp(0.5 * census$x + rnorm(30, 0, 0.1)[census$area] + rnorm(9000, 0, 0.4))
  for (share in c(1, 0.6)) {
    census$y <- rate * census$days * rbinom(9000, 1, share)
    at <- function(days) cbind(census[c("area", "x")], days)
    fit <- quietly(sae_unit(
      y ~ x + offset(log(days)), census[census$unit <= 30, ], ~area, population = at(1),
      transform = "auto", draws = 1000, seed = 1
    ))
    daily <- estimates(fit, by = ~1)
    expect_lt(abs(daily$estimate - mean(census$y / census$days)), 3 * daily$sd)
    expect_equal(predict(fit, at(1e5), by = ~1)$estimate, 1e5 * daily$estimate, tolerance = 0.01)
  }
  expect_error(
    sae_unit(
      y ~ offset(log(days)), census, ~area, population = at(1), transform = "box_cox"
    ),
    "plain logarithm", class = "saefuse_error_argument"
  )
})

test_that("\"auto\" leaves a heap of zeros alone where two parts cannot serve", {
  withr::local_seed(3)
  data <- data.frame(area = rep(1:30, each = 20), w = 12)
  losses <- rbinom(600, 1, 0.4) * (rlnorm(600, 2) - 3)
  for (y in list(sample(0:2, 600, TRUE, c(0.7, 0.25, 0.05)), losses)) {
    fit <- quietly(sae_unit(y ~ 1, cbind(data, y), ~area, ~w, transform = "auto", seed = 1))
    expect_output(print(fit), "Transform: +none")
  }
})
