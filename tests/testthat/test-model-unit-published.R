set.seed(11)
samples <- two_samples(5, 15, 30)
samples$nonprob$w <- stats::rlnorm(150, 0, 0.3)
samples$nonprob$y <- samples$nonprob$y + stats::rnorm(150, 0, 6)
for (name in names(samples)) {
  samples[[name]]$y <- samples[[name]]$y + 3 * as.integer(factor(samples[[name]]$area))
}

published <- function(method, data = samples$prob, nonprob = samples$nonprob, area = ~area) {
  quietly(sae_unit(
    y ~ x1, data, area, ~w, nonprob, method = method, nonprob_weights = ~w, draws = 8000, seed = 1
  ))
}

# `discount` defines a[i]; `shift`, `slope` and `spread` may be defined too.
published_in_jags <- function(
  discount, monitor, rows = rbind(samples$prob, samples$nonprob), weighted = TRUE, data = list(),
  errors = "for (j in 1:n) { spread[j] <- 1 }", bias = "shift <- 0; slope <- 1", iterations = 20000
) {
  second <- as.integer(seq_len(nrow(rows)) > 75)
  w <- kish(if (weighted) rows$w else ifelse(second == 1, 1, rows$w), paste(rows$area, second))
  area <- as.integer(factor(rows$area))
  first <- rows[1:75, ]
  centre <- stats::weighted.mean(first$y, w[1:75])
  code <- paste(
    "model {
    for (j in 1:n) {
      mu[j] <- b[1] + b[2] * x[j] + nu[area[j]]
      y[j] ~ dnorm(mu[j] + second[j] * (shift + (slope - 1) * (mu[j] - centre)),
        w[j] * a[area[j]]^second[j] / (spread[j] * s^2))
    }
    for (i in 1:m) {
      nu[i] ~ dnorm(0, 1 / sd_area^2)
      mean[i] ~ dnorm(b[1] + b[2] * xbar[i] + (m > 1) * nu[i], size[i] / s^2)
    }
    b[1] ~ dnorm(0, 1e-8); b[2] ~ dnorm(0, 1e-8)
    log_s ~ dunif(-5, 8); s <- exp(log_s)
    rho ~ dunif(0, 1); sd_area <- s * sqrt(rho / (1 - rho))",
    discount, errors, bias, "}", sep = "\n"
  )
  size <- as.vector(tapply(first$w, first$area, sum))
  if (max(area) == 1) {
    code <- sub("+ nu[area[j]]", "+ 0 * area[j]", code, fixed = TRUE)
  }
  jags_draws(
    code,
    c(
      data,
      list(
        y = rows$y, x = rows$x1, w = w, area = area, second = second, n = nrow(rows), m = max(area),
        centre = centre, size = size,
        xbar = as.vector(tapply(first$w * first$x1, first$area, sum)) / size
      )
    ),
    c("b", "mean", monitor), iterations, inits = list(log_s = 1.5)
  )
}

hierarchy <- "
  for (i in 1:m) { a[i] ~ dbeta(theta * (1 - gamma) / gamma, (1 - theta) * (1 - gamma) / gamma) }
  # Uniform on the region: gamma's density is the width of theta's range.
  gamma ~ dunif(0, 1 / 3); share ~ dunif(0, 1); width <- (1 - 3 * gamma) / (1 - gamma)
  theta <- gamma / (1 - gamma) + share * width; one ~ dbern(width)"

expect_matches_jags <- function(fit, reference, pairs) {
  expect_same_posterior(area_draws(fit), columns_of(reference, "mean"))
  expect_same_posterior(
    as.matrix(fit)[, c("(Intercept)", "x1", names(pairs))], reference[, c("b[1]", "b[2]", pairs)]
  )
}

test_that("power agrees with JAGS", {
  reference <- published_in_jags(
    hierarchy, c("s", "a", "theta", "gamma", "sd_area"), data = list(one = 1)
  )
  fit <- published("power")
  expect_matches_jags(
    fit, reference,
    c(
      sigma = "s", discount_mean = "theta", discount_dispersion = "gamma",
      "discount[a0002]" = "a[2]"
    )
  )
  expect_same_posterior(log(as.matrix(fit)[, "sd_area"]), log(reference[, "sd_area"]))
  expect_equal(
    discounts(fit)$estimate, unname(colMeans(columns_of(reference, "a"))), tolerance = 0.03
  )
})

test_that("power with one area, and without a second sample, agrees with JAGS", {
  reference <- published_in_jags(
    "a[1] ~ dunif(0, 1)", c("s", "a"), transform(rbind(samples$prob, samples$nonprob), area = 1),
    iterations = 5000
  )
  expect_matches_jags(published("power", area = NULL), reference, c(sigma = "s", discount = "a"))
  reference <- published_in_jags("for (i in 1:m) { a[i] <- 1 }", "s", samples$prob)
  expect_matches_jags(published("power", nonprob = NULL), reference, c(sigma = "s"))
})

test_that("pooled and power_size agree with JAGS", {
  fit <- published("pooled")
  expect_matches_jags(fit, published_in_jags("for (i in 1:m) { a[i] <- 1 }", "s"), c(sigma = "s"))
  expect_equal(discounts(fit)$estimate, rep(1, 5))
  nonprob <- samples$nonprob[-c(1:22, 31:45), ]
  discount <- "for (i in 1:m) { a[i] <- ilogit(logit(phi0) + phi1 / (1 - phi1) * log(count[i])) }
 phi0 ~ dunif(0, 1); phi1 ~ dunif(0, 1)"
  reference <- published_in_jags(
    discount, c("s", "a"), rbind(samples$prob, nonprob),
    data = list(count = as.vector(table(nonprob$area)))
  )
  fit <- published("power_size", nonprob = nonprob)
  expect_matches_jags(fit, reference, c(sigma = "s"))
  expect_equal(
    discounts(fit)$estimate, unname(colMeans(columns_of(reference, "a"))), tolerance = 0.03
  )
  reference <- published_in_jags(
    discount, c("s", "a"), rbind(samples$prob, nonprob),
    data = list(count = as.vector(table(nonprob$area) + table(samples$prob$area)))
  )
  fit <- published("power_total", nonprob = nonprob)
  expect_matches_jags(fit, reference, c(sigma = "s"))
  expect_equal(
    discounts(fit)$estimate, unname(colMeans(columns_of(reference, "a"))), tolerance = 0.03
  )
})

test_that("structural agrees with JAGS on the same prior ranges", {
  fit <- published("structural")
  bias <- "shift ~ dunif(range[1, 1], range[1, 2]); slope ~ dunif(range[2, 1], range[2, 2])"
  reference <- published_in_jags(
    hierarchy, c("s", "shift", "slope"), weighted = FALSE, bias = bias,
    data = list(one = 1, range = fit$posterior$details$ranges)
  )
  expect_matches_jags(
    fit, reference, c(sigma = "s", nonprob_shift = "shift", nonprob_slope = "slope")
  )
})

test_that("mixture agrees with JAGS", {
  errors <- "for (j in 1:n) { kind[j] ~ dcat(shares); spread[j] <- relative[kind[j]] }
    raw ~ ddirch(c(1, 1, 1)); shares <- c(raw[1], max(raw[2:3]), min(raw[2:3]))
    r ~ dunif(0, 1); g ~ dunif(0, 1); relative <- c(r * g, g, 1)
    overall <- s * sqrt(inprod(shares, relative))"
  reference <- published_in_jags(
    "for (i in 1:m) { a[i] <- common }
 common ~ dunif(0, 1)",
    c("overall", "common", "shares"),
    errors = errors
  )
  expect_matches_jags(
    published("mixture"), reference,
    c(sigma = "overall", discount = "common", share_severe = "shares[3]")
  )
})

test_that("the published samplers pass simulation-based calibration", {
  # Flat priors on the coefficients and log sigma are calibrated at any fixed value of them.
  sizes <- c(4, 8, 12, 20)
  for (method in c("power", "power_size", "pooled", "mixture")) {
    expect_calibrated(function() {
      repeat {
        theta <- stats::runif(1)
        gamma <- stats::runif(1, 0, 1 / 3)
        if (min(theta, 1 - theta) * (1 - gamma) / gamma > 1) break
      }
      a <- switch(
        method,
        power = stats::rbeta(4, theta * (1 - gamma) / gamma, (1 - theta) * (1 - gamma) / gamma),
        power_size = stats::plogis(stats::rlogis(1) + exp(stats::rlogis(1)) * log(sizes)),
        pooled = rep(1, 4), mixture = rep(stats::runif(1), 4)
      )
      shares <- diff(c(0, sort(stats::runif(2)), 1))
      variances <- if (method == "mixture") rev(cumprod(c(1, stats::runif(2)))) else rep(1, 3)
      sd_area <- exp(stats::rlogis(1) / 2)
      effect <- stats::rnorm(4, 0, sd_area)
      draw <- function(area, precision) {
        spread <- sample(
          variances, length(area), TRUE, c(shares[1], sort(shares[2:3], decreasing = TRUE))
        )
        data.frame(
          area = area, y = effect[area] + stats::rnorm(length(area), 0, sqrt(spread / precision))
        )
      }
      fit <- sae_unit(
        y ~ 1, draw(rep(1:4, 5), 1), ~area, nonprob = draw(rep(1:4, sizes), rep(a, sizes)),
        method = method, nonprob_weights = "none", draws = 200, chains = 1
      )
      own <- switch(
        method, power = c("discount[1]" = a[1], discount_mean = theta),
        mixture = c(discount = a[1], sigma_severe = 1), c(sigma = 1)
      )
      list(
        truth = c(effect[1], sd_area, own),
        draws = cbind(area_draws(fit)[, 1], as.matrix(fit)[, c("sd_area", names(own))])
      )
    })
  }
})

test_that("options that a published method lacks are refused", {
  call <- function(...) {
    sae_unit(obese ~ 1, survey_rows, ~county, ~weight, panel_rows, method = "power", ...)
  }
  expect_error(call(family = binomial()), "calibrated", class = "saefuse_error")
  expect_error(call(bias = ~age), "bias", class = "saefuse_error")
  expect_error(published("structural", area = NULL), "3 or more areas", class = "saefuse_error")
})
