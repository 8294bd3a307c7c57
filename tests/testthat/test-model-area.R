set.seed(15)
areas <- data.frame(
  area = 1:40, x = stats::rnorm(40), v = stats::runif(40, 0.3, 2), v1 = stats::runif(40, 0.05, 0.3),
  N = 100 * (1:40)
)
theta <- 10 + areas$x + stats::rnorm(40)
areas$y <- stats::rnorm(40, theta, sqrt(areas$v))
areas$y1 <- stats::rnorm(40, 3 + 0.8 * theta + stats::rnorm(40, 0, 0.8), sqrt(areas$v1))
x <- cbind(1, areas$x)

fay_herriot <- function(data = areas, formula = y ~ x, ...) {
  sae_area(formula, data, ~area, ~v, ..., seed = 1)
}
two_sample <- function(...) fay_herriot(..., nonprob = ~y1, nonprob_variance = ~v1)
parameter <- function(fit, name) tidy(fit)$estimate[match(name, tidy(fit)$term)]

test_that("ML and REML agree with metafor", {
  skip_if_not_installed("metafor")
  withr::local_options(warnPartialMatchDollar = FALSE)
  long <- data.frame(
    area = areas$area, x = areas$x, y = c(areas$y, areas$y1), v = c(areas$v, areas$v1),
    second = rep(0:1, each = 40)
  )
  for (estimator in c("reml", "ml")) {
    fit <- fay_herriot(estimator = estimator)
    reference <- metafor::rma(
      y, v, mods = ~x, data = areas, method = toupper(estimator), control = list(threshold = 1e-12)
    )
    expect_equal(
      unname(c(coef(fit), parameter(fit, "sd_area")^2)), c(reference$beta, reference$tau2),
      tolerance = 1e-6
    )
    expect_equal(vcov(fit), reference$vb, tolerance = 1e-6, ignore_attr = TRUE)
    expect_equal(estimates(fit)$estimate, metafor::blup(reference)$pred, tolerance = 1e-6)
    fit <- two_sample(method = "bivariate", bias = ~x, estimator = estimator)
    reference <- metafor::rma.mv(
      y, v, mods = ~ x * second, random = ~ 1 | area, data = long, method = toupper(estimator)
    )
    expect_equal(
      unname(c(coef(fit), parameter(fit, "sd_area")^2)), c(reference$beta, reference$sigma2),
      tolerance = 1e-5
    )
  }
})

# The prediction errors' covariance from dense matrices and numerical derivatives.
dense_mse <- function(variances, covariance, cross, design, target, ml) {
  inverse <- solve(covariance(variances))
  weights <- function(v) cross(v) %*% solve(covariance(v))
  slope <- function(f) {
    lapply(seq_along(variances), function(k) {
      (f(replace(variances, k, variances[k] + 1e-5)) -
        f(replace(variances, k, variances[k] - 1e-5))) /
        2e-5
    })
  }
  g1 <- function(v) v[1] - rowSums(weights(v) * cross(v))
  turned <- lapply(slope(covariance), function(change) inverse %*% change)
  pairs <- function(f) outer(seq_along(variances), seq_along(variances), Vectorize(f))
  spread <- solve(pairs(function(a, b) sum(diag(turned[[a]] %*% turned[[b]])) / 2))
  bread <- solve(t(design) %*% inverse %*% design)
  gap <- target - weights(variances) %*% design
  shifts <- slope(weights)
  g3 <- vapply(
    1:40,
    function(i) {
      sum(
        spread *
          pairs(function(a, b) shifts[[a]][i, ] %*% covariance(variances) %*% shifts[[b]][i, ])
      )
    },
    1
  )
  bias <- -spread %*%
    vapply(turned, function(m) sum(diag(bread %*% t(design) %*% m %*% inverse %*% design)), 1) /
    2
  diag(g1(variances) + 2 * g3 - ml * drop(do.call(cbind, slope(g1)) %*% bias)) +
    gap %*% bread %*% t(gap)
}

test_that("mean squared errors, of areas and of aggregates, agree with dense matrices", {
  share <- areas$N / sum(areas$N)
  one <- diag(40)
  for (ml in c(FALSE, TRUE)) {
    estimator <- if (ml) "ml" else "reml"
    fit <- fay_herriot(estimator = estimator)
    mse <- dense_mse(
      parameter(fit, "sd_area")^2, function(v) diag(v + areas$v), function(v) v * one, x, x, ml
    )
    expect_equal(estimates(fit)$sd^2, diag(mse), tolerance = 1e-6)
    expect_equal(estimates(fit, by = ~1)$sd^2, drop(share %*% mse %*% share), tolerance = 1e-6)
    expect_equal(
      estimates(fit, by = ~1, covariance = "independent")$sd^2, sum(share^2 * diag(mse)),
      tolerance = 1e-6
    )
    # A tight prior fixes the slope at 1, which leaves two variance components.
    fit <- two_sample(estimator = estimator, prior = sae_prior(slope_sd = 1e-5))
    covariance <- function(v) {
      v[1] * kronecker(matrix(1, 2, 2), one) + diag(c(areas$v, areas$v1 + v[2]))
    }
    mse <- dense_mse(
      parameter(fit, c("sd_area", "sd_bias"))^2, covariance, function(v) v[1] * cbind(one, one),
      cbind(rbind(x, x), rep(0:1, each = 40)), cbind(x, 0), ml
    )
    expect_equal(estimates(fit)$sd^2, diag(mse), tolerance = 1e-5)
  }
})

test_that("the Bayes fit agrees with quadrature, with and without a noisy covariate", {
  unit <- 2.5 * sqrt(rms(areas$y)^2 + stats::median(areas$v))
  for (noisy in c(FALSE, TRUE)) {
    grid <- expand.grid(
      sd = seq(0.01, 4, by = 0.02), slope = if (noisy) seq(-1, 2, by = 0.03) else 0
    )
    parts <- apply(grid, 1, function(point) {
      between <- point[["sd"]]^2 + point[["slope"]]^2 * areas$v1
      total <- between + areas$v
      line <- stats::lm.wfit(x, areas$y - point[["slope"]] * areas$y1, 1 / total)
      bread <- solve(crossprod(x / total, x))
      kept <- areas$v / total
      density <- (log(det(bread)) - sum(log(total) + line$residuals^2 / total)) /
        2 +
        stats::dt(point[["sd"]] / unit, 3, log = TRUE)
      mean <- areas$y - kept * line$residuals
      c(density, mean, mean^2 + between * kept + kept^2 * rowSums((x %*% bread) * x))
    })
    mass <- exp(parts[1, ] - max(parts[1, ]))
    moments <- matrix(parts[-1, ] %*% mass / sum(mass), 40)
    table <- estimates(
      if (noisy) two_sample(method = "covariate", draws = 20000) else fay_herriot(draws = 20000)
    )
    expect_lt(max(abs(table$estimate - moments[, 1]) / table$mcse), 4)
    expect_equal(table$sd, sqrt(moments[, 2] - moments[, 1]^2), tolerance = 0.01)
  }
})

test_that("error variances correct a covariate's slope", {
  withr::local_seed(1)
  truth <- stats::rnorm(3000)
  data <- data.frame(
    area = 1:3000, y = stats::rnorm(3000, 2 * truth, 0.7), v = 0.25,
    y1 = stats::rnorm(3000, truth, 0.7), v1 = 0.49, other = stats::rnorm(3000), zero = 0
  )
  slope <- function(...) {
    coef(fay_herriot(
      data, y ~ 1, nonprob = ~ y1 + other, method = "covariate", estimator = "reml", ...
    ))[["y1"]]
  }
  expect_equal(slope(), 2 / 1.49, tolerance = 0.05)
  expect_equal(slope(nonprob_variance = ~ v1 + v), 2, tolerance = 0.05)
})

test_that("transforms are undone on the whole distribution", {
  data <- transform(areas, y = exp(y - 10), v = v * exp(y - 10)^2)
  plain <- estimates(fay_herriot(estimator = "reml"), interval = "equal")
  logged <- estimates(fay_herriot(data, estimator = "reml", transform = "log"), interval = "equal")
  expect_equal(logged$estimate, exp(plain$estimate - 10 + plain$sd^2 / 2), tolerance = 1e-6)
  expect_equal(logged$upper, exp(plain$upper - 10), tolerance = 1e-6)
  data <- transform(areas, p = stats::plogis(y - 10), size = 60 / v)
  plain <- estimates(fay_herriot(
    transform(data, y = 2 * asin(sqrt(p)), v = 1 / size), estimator = "reml"
  ))
  fit <- sae_area(
    p ~ x, data, ~area, n_eff = ~size, transform = "arcsine", estimator = "reml", linearise = FALSE,
    draws = 40000, seed = 1
  )
  expect_equal(
    estimates(fit)$estimate, (1 - exp(-plain$sd^2 / 2) * cos(plain$estimate)) / 2, tolerance = 1e-3
  )
  expect_equal(estimates(fit, by = ~1)$sd, stats::sd(area_draws(fit, by = ~1)), tolerance = 0.02)
})

test_that("the arcsine transform is unbiased for a rare outcome", {
  data <- withr::with_seed(
    1, data.frame(area = 1:2000, p = stats::rbinom(2000, 60, 0.02) / 60, size = 60, N = 1)
  )
  national <- function(...) {
    estimates(
      sae_area(p ~ 1, data, ~area, n_eff = ~size, transform = "arcsine", estimator = "reml", ...),
      by = ~1
    )$estimate
  }
  expect_equal(quietly(national()) / mean(data$p), 1, tolerance = 0.03)
  expect_warning(biased <- quietly(national(linearise = FALSE)), class = "saefuse_warning_direct")
  expect_lt(biased / mean(data$p), 0.93)
})

test_that("missing estimates, zero variances and a zero component give usable intervals", {
  data <- areas
  data$y[1] <- NA
  data$v[2] <- 0
  for (estimator in c("bayes", "reml")) {
    expect_message(
      expect_message(fit <- fay_herriot(data, estimator = estimator), "Predicting 1 area"),
      "zero or missing variance in \"2\""
    )
    table <- estimates(fit)
    expect_equal(which.max(table$sd), 1)
    expect_gt(table$sd[2], stats::median(table$sd))
  }
  expect_message(
    fit <- fay_herriot(transform(areas, y = x + (y - mean(y)) / 100), estimator = "reml"),
    "estimated at zero"
  )
  expect_equal(parameter(fit, "sd_area"), 0)
  expect_gt(min(estimates(fit)$sd), 0.3)
})

test_that("selection drops the terms that do not matter", {
  data <- cbind(areas, noise = rep(c(-1, 1, 1, -1), 10))
  expect_message(
    fit <- two_sample(
      data, y ~ x + noise, method = "bivariate", bias = ~noise, select = 0.001, estimator = "ml"
    ),
    "dropped .*noise"
  )
  expect_named(coef(fit), c("(Intercept)", "x", "bias:(Intercept)"))
})

test_that("two samples reach the model through direct_estimates(), in crossed domains", {
  direct <- direct_estimates(
    obese ~ age, county_survey, ~ region + sex, ~weight, nonprob = county_panel
  )
  fit <- sae_area(
    estimate ~ sex, direct, ~ region + sex, ~variance, nonprob = ~nonprob_estimate,
    nonprob_variance = ~nonprob_variance, seed = 1
  )
  expect_equal(estimates(fit)[c("area", "region", "sex")], direct[c("area", "region", "sex")])
  expect_equal(
    estimates(fit, by = ~1)$direct, stats::weighted.mean(county_survey$obese, county_survey$weight)
  )
  expect_equal(estimates(fit, by = ~sex)$area, c("female", "male"))
})

test_that("tables that are not one row an area are refused", {
  expect_error(
    fay_herriot(areas[c(1:40, 3), ]), "duplicated rows for \"3\"",
    class = "saefuse_error_duplicates"
  )
  expect_error(fay_herriot(transform(areas, v = -v)), "`v`", class = "saefuse_error_values")
  expect_error(sae_area(y ~ x, areas, ~area), "`variance` or `n_eff`", class = "saefuse_error")
  expect_error(
    estimates(fay_herriot(areas[names(areas) != "N"]), by = ~1), "sizes", class = "saefuse_error"
  )
})

test_that("variances are smoothed when sample sizes are known, unless that is turned off", {
  withr::local_seed(1)
  shares <- replicate(10, {
    truth <- stats::rnorm(100, 0, 0.4)
    rows <- data.frame(area = rep(1:100, 4), y = truth + stats::rnorm(400))
    direct <- direct_estimates(~y, rows, ~area)
    fit <- function(data = direct, ...) {
      estimates(quietly(sae_area(
        estimate ~ 1, data, ~area, ~variance, ..., draws = 1000, seed = 1
      )))
    }
    raw <- fit(smooth = FALSE)
    expect_equal(raw$estimate, fit(direct[c("area", "estimate", "variance")])$estimate)
    c(raw = mean(covers(raw, truth)), smoothed = mean(covers(fit(), truth)))
  })
  expect_lt(mean(shares["raw", ]), 0.88)
  expect_coverage(shares["smoothed", ])
})

test_that("the logit transform is metafor's, and copes with estimates of 0 and 1", {
  skip_if_not_installed("metafor")
  withr::local_options(warnPartialMatchDollar = FALSE)
  data <- transform(areas, p = stats::plogis(y - 10))
  fit <- sae_area(
    p ~ x, data, ~area, ~ v * (p * (1 - p))^2, transform = "logit", estimator = "reml"
  )
  reference <- metafor::rma(y - 10, v, mods = ~x, data = areas, control = list(threshold = 1e-12))
  expect_equal(unname(coef(fit)), c(reference$beta), tolerance = 1e-6)
  table <- estimates(fit, interval = "equal")
  expect_equal(
    rowMeans(stats::qlogis(as.matrix(table[c("lower", "upper")]))), metafor::blup(reference)$pred,
    tolerance = 1e-6, ignore_attr = TRUE
  )
  withr::local_seed(1)
  truth <- stats::plogis(stats::rnorm(1000, -2.5, 0.5))
  counts <- data.frame(area = 1:1000, yes = stats::rbinom(1000, 25, truth), N = 1e6)
  for (transform in c("logit", "none")) {
    fit <- quietly(sae_area(
      cbind(yes, 25 - yes) ~ 1, counts, ~area, transform = transform, draws = 1000
    ))
    expect_coverage(covers(estimates(fit), truth), c(0.91, 0.98))
    expect_equal(estimates(fit, by = ~1)$estimate, mean(counts$yes) / 25, tolerance = 0.05)
  }
})

test_that("many proportions from one or two units keep their coverage", {
  withr::local_seed(1)
  areas <- data.frame(id = 1:3000, N = ceiling(stats::rlnorm(3000, 9.4, 1.4)))
  areas$n <- stats::rpois(3000, areas$N / 2500)
  truth <- stats::rbeta(3000, 3, 6)
  areas$y <- stats::rbinom(3000, areas$n, truth) / areas$n
  fit <- quietly(sae_area(y ~ 1, areas, ~id, n_eff = ~n, transform = "arcsine", draws = 1000))
  expect_coverage(covers(estimates(fit), truth))
})
