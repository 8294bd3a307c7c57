test_that("the paper's counts give its ignorable columns (Tables 4.2 and 4.3)", {
  fit <- function(pooled) {
    table <- estimates(sae_selection(
      cbind(limited, n - limited) ~ 1, activity_limitation, ~domain, method = "ignorable",
      pooled = pooled, draws = 40000, seed = 1
    ))
    table[match(activity_limitation$domain, table$area), ]
  }
  pooled <- fit(TRUE)
  expect_lt(
    max(abs(pooled$estimate - c(148, 264, 110, 198, 74, 119, 48, 106, 20, 62, 29, 18) / 1000)),
    0.004
  )
  expect_lt(max(abs(pooled$sd - c(26, 71, 21, 57, 9, 26, 7, 21, 5, 21, 6, 10) / 1000)), 0.004)
  expect_lt(
    max(abs(pooled$estimate[c(1, 2, 12)] - c(0.1467, 0.2660, 0.0182)) / pooled$mcse[c(1, 2, 12)]), 4
  )
  unpooled <- fit(FALSE)$estimate
  expect_lt(max(abs(unpooled - with(activity_limitation, (limited + 1) / (n + 2)))), 0.002)
  # The paper's 0.244 for the fourth domain is 0.006 from that exact mean, 10 / 42.
  paper <- c(154, 333, 114, 244, 75, 124, 48, 108, 20, 65, 30, 17) / 1000
  expect_lt(max(abs(unpooled - paper)[-4]), 0.004)
})

test_that("the nonignorable posteriors agree with JAGS", {
  data <- withr::with_seed(1, selected(0.7, areas = 4, n = 40)$sample)
  for (method in c("homogeneous", "heterogeneous")) {
    set <- if (method == "homogeneous") rep(1, nrow(data)) else data$area
    sets <- max(set)
    counts <- centre <- array(0, c(sets, 2, 3))
    middle <- matrix(0, sets, 3)
    for (k in seq_len(sets)) {
      probability <- 1 / data$w[set == k]
      breaks <- stats::quantile(probability, 0:3 / 3, type = 1)
      middle[k, ] <- (breaks[-1] + breaks[-4]) / 2
      counts[k, , ] <- table(data$y[set == k], cut(probability, breaks, include.lowest = TRUE))
      centre[k, , ] <- proportions(t(t(counts[k, , ] + 0.5) / middle[k, ]), 1)
    }
    reference <- jags_draws(
      "model {
      for (k in 1:sets) { for (y in 1:2) {
        for (u in 1:3) {
          raw[k, y, u] ~ dgamma(tau0 * centre[k, y, u], tau0)
          pull[k, y, u] <- middle[k, u] * raw[k, y, u]
        }
        a[k, y] <- sum(pull[k, y, ]) / sum(raw[k, y, ])
        counts[k, y, 1:3] ~ dmulti(pull[k, y, ], total[k, y])
      } }
      for (i in 1:4) {
        q[i] ~ dbeta(mu * tau1, (1 - mu) * tau1); s[i] ~ dbin(q[i], 40)
        p[i] <- a[set[i], 1] * q[i] / (a[set[i], 1] * q[i] + a[set[i], 2] * (1 - q[i]))
      }
      mu ~ dunif(0, 1); l0 ~ dlogis(0, 1); l1 ~ dlogis(0, 1); tau0 <- exp(l0); tau1 <- exp(l1)
    }",
      list(
        sets = sets, counts = counts, centre = centre, middle = middle,
        total = apply(counts, 1:2, sum), s = as.vector(tapply(data$y, data$area, sum)),
        set = pmin(1:4, sets)
      ),
      c("p", "mu", "l0", "l1", "a"),
      30000
    )
    fit <- sae_selection(
      y ~ 1, data, ~area, ~w, data.frame(area = 1:4, N = 1e12), method = method, bins = 3,
      prior = "published", draws = 20000, seed = 1
    )
    expect_same_posterior(area_draws(fit), columns_of(reference, "p"))
    expect_same_posterior(
      cbind(as.matrix(fit)[, "mu"], log(as.matrix(fit)[, c("tau_0", "tau_1")])),
      reference[, c("mu", "l0", "l1")]
    )
    summary <- selection_summary(fit)
    expect_equal(
      summary$a$estimate, as.vector(t(matrix(colMeans(columns_of(reference, "a")), sets))),
      tolerance = 0.005
    )
    expect_equal(sum(summary$theta$estimate), 2 * sets)
  }
})

test_that("the pooled proportions pass simulation-based calibration", {
  expect_calibrated(function() {
    mu <- stats::runif(1)
    tau <- exp(stats::rlogis(1))
    q <- stats::rbeta(6, mu * tau, (1 - mu) * tau)
    fit <- sae_selection(
      cbind(s, 20 - s) ~ 1, data.frame(area = 1:6, s = stats::rbinom(6, 20, q)), ~area,
      method = "ignorable", draws = 200
    )
    list(truth = c(mu, tau, mean(q)), draws = cbind(as.matrix(fit), rowMeans(area_draws(fit))))
  })
})

test_that("the heterogeneous model removes a bias whose direction varies", {
  world <- withr::with_seed(1, selected(0.7, mixed = TRUE, areas = 200))
  error <- function(method) {
    mean(abs(
      estimates(sae_selection(
        y ~ 1, world$sample, ~area, ~w, world$population, method = method, seed = 1
      ))$estimate -
        world$truth
    ))
  }
  expect_lt(error("heterogeneous"), 0.07)
  expect_lt(error("heterogeneous"), min(error("homogeneous"), error("ignorable")) / 2)
})

test_that("tied weights, single units and areas without positives work", {
  data <- data.frame(
    area = c(1, rep(2:4, each = 20)), y = c(1, rep(0, 20), rep(0:1, 20)),
    w = c(50, rep(c(20, 20, 20, 80), 15))
  )
  for (prior in c("weak", "published")) {
    for (pooled in c(TRUE, FALSE)) {
      fit <- made_up(sae_selection(
        y ~ 1, data, ~area, ~w, data.frame(area = 1:5, N = 1000), pooled = pooled, prior = prior,
        seed = 1
      ))
      table <- estimates(fit)
      expect_true(all(table$sd > 0.01 & table$lower >= 0 & table$upper <= 1))
      expect_equal(table$estimate[3], table$direct[3], tolerance = 0.1)
      expect_equal(max(selection_summary(fit)$theta$bin), 2)
    }
  }
  equal <- function(method) {
    estimates(sae_selection(y ~ 1, transform(data, w = 9), ~area, ~w, method = method, seed = 1))
  }
  expect_message(expect_equal(equal("heterogeneous"), equal("ignorable")), "ignorable")
})

test_that("the check finds selection bias only where there is some", {
  check <- function(a) selection_check(y ~ 1, withr::with_seed(1, selected(a)$sample), ~area, ~w)
  biased <- check(0.7)
  expect_true(all(biased$areas$mean_1 > biased$areas$mean_0))
  expect_lt(biased$p_value, 1e-10)
  expect_gt(mean(biased$areas$p_value < 0.05), 0.8)
  expect_lt(mean(check(1)$areas$p_value < 0.05), 0.3)
  expect_output(print(biased), "Biserial correlation .* 0\\.[4-8]")
})

test_that("the summary reports each concentration as the paper's rho", {
  data <- withr::with_seed(1, selected(0.7, areas = 6)$sample)
  fit <- function(...) made_up(sae_selection(y ~ 1, data, ~area, ~w, draws = 1000, seed = 1, ...))
  published <- fit(prior = "published")
  table <- selection_summary(published, level = 0.8, interval = "equal")$parameters
  draws <- as.matrix(published)
  draws <- unname(cbind(draws[, "mu"], 1 / (1 + draws[, c("tau_0", "tau_1")])))
  expect_equal(table$parameter, c("mu", "rho_0", "rho_1"))
  expect_equal(table$estimate, colMeans(draws))
  expect_equal(colMeans(draws <= rep(table$upper, each = 1000)), rep(0.9, 3), tolerance = 0.01)
  expect_true(all(table$ess_bulk > 500 & table$geweke_p > 0))
  expect_equal(selection_summary(fit())$parameters$parameter, c("mu", "rho_1"))
  expect_equal(selection_summary(fit(pooled = FALSE))$parameters, table[0, ])

  data$y <- ifelse(data$y == 1, "yes", c("mu", "tau_1"))
  several <- selection_summary(fit(family = "multinomial"))$parameters
  expect_equal(sub(".*:", "", several$parameter), rep(c("mu", "rho_1"), each = 2))
  expect_true(all(several$lower >= 0 & several$upper <= 1))
})
