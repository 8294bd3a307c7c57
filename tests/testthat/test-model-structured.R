test_that("neighbours agree with quadrature on dense matrices", {
  data <- small_panel()
  data <- data[data$year == 2001, ]
  data$y[c(5, 11)] <- NA
  prior <- sae_prior(sd_area = sd_prior("half_normal", 0.5), spatial_share = c(2, 1))
  fit <- fit_panel(data, time = NULL, neighbours = small_links, prior = prior, draws = 20000)
  seen <- !is.na(data$y)
  unit <- 2.5 * sqrt(rms(data$y[seen])^2 + 0.2)
  grid <- expand.grid(sd = (1:80 - 0.5) / 20, share = (1:30 - 0.5) / 30)
  at <- function(sd, share) {
    joint <- 1e6 + sd^2 * (share * tcrossprod(spatial_root()) + (1 - share) * diag(14))
    observed <- joint[seen, seen] + diag(0.2, sum(seen))
    gain <- joint[, seen] %*% solve(observed)
    mean <- drop(gain %*% data$y[seen])
    density <- -0.5 *
      (determinant(observed)$modulus + sum(data$y[seen] * solve(observed, data$y[seen])))
    c(
      density + dnorm(sd, 0, unit / 2, TRUE) + log(share), sd, share, mean,
      mean^2 + diag(joint - gain %*% joint[seen, ])
    )
  }
  values <- mapply(at, grid$sd, grid$share)
  moments <- drop(values[-1, ] %*% prop.table(exp(values[1, ] - max(values[1, ]))))
  table <- estimates(fit)
  expect_lt(max(abs(table$estimate - moments[3:16]) / table$mcse), 4)
  expect_equal(table$sd, sqrt(moments[17:30] - moments[3:16]^2), tolerance = 0.02)
  expect_equal(diagnostics(fit)$mean[2:3], moments[1:2], tolerance = 0.02)
})

test_that("neighbours and periods with two samples agree with JAGS", {
  data <- small_panel()
  data$y[c(3, 10, 17:20)] <- NA
  fit <- fit_panel(
    data, neighbours = small_links, nonprob = ~y2, nonprob_variance = ~v2, draws = 8000
  )
  code <- paste("model {", structure_code, "for (k in 1:56) {
    theta[k] <- b0 + own[id[k], period[k]] + walk[period[k]]
    y[k] ~ dnorm(theta[k], 5)
    y2[k] ~ dnorm(shift[period[k]] + nonprob_slope * own[id[k], period[k]] + sd_bias * d[id[k]], 20)
  }}")
  unit <- 2.5 * sqrt(rms(stats::na.omit(data$y))^2 + 0.2)
  known <- c(
    structure_data(unit), data[c("id", "y", "y2")], list(period = match(data$year, small_times))
  )
  reference <- jags_draws(code, known, c("theta", structure_names), 10000)
  expect_same_posterior(area_draws(fit), columns_of(reference, "theta"))
  expect_same_posterior(as.matrix(fit)[, structure_names], reference[, structure_names])
})

test_that("a binomial model with every kind of term and two samples agrees with JAGS", {
  withr::local_seed(2)
  effects <- structured_effects(0.8, 0.6, 0.4, 0.5, 0.6)
  cells <- expand.grid(id = 1:14, year = small_times, g = 1:3, N = 1e9, n = 8)
  cells$x <- rnorm(168)
  eta <- effects$own + effects$walk + c(-0.5, 0, 0.6)[cells$g] + c(0.4, 0, -0.4)[cells$g] * cells$x
  prob <- transform(cells, yes = rbinom(168, 8, plogis(eta)))
  nonprob <- transform(cells, n = 30, yes = rbinom(168, 30, plogis(eta + 0.5 + 0.3 * rnorm(14))))
  fit <- quietly(sae_unit(
    cbind(yes, n - yes) ~ (x || g), prob, ~id, nonprob = nonprob, nonprob_weights = "none",
    population = cells[-5], family = "binomial", neighbours = small_links, time = ~year,
    draws = 8000, seed = 1
  ))
  code <- paste("model {", structure_code, "
    sd_g ~ dt(0, 1, 3) T(0, )
    sd_slope ~ dt(0, size^2, 3) T(0, )
    for (j in 1:3) { a[j] ~ dnorm(0, sd_g^-2)
      b[j] ~ dnorm(0, sd_slope^-2) }
    for (k in 1:168) {
      shared[k] <- a[g[k]] + b[g[k]] * x[k]
      logit(p[k]) <- shared[k] + b0 + walk[period[k]] + own[id[k], period[k]]
      logit(q[k]) <- shared[k] +
        shift[period[k]] +
        nonprob_slope * own[id[k], period[k]] +
        sd_bias * d[id[k]]
      y[k] ~ dbin(p[k], 8)
      y2[k] ~ dbin(q[k], 30)
    }
    for (k in 1:56) { theta[k] <- (p[k] + p[k + 56] + p[k + 112]) / 3 }}")
  known <- c(
    structure_data(1), cells[c("id", "g", "x")],
    list(
      period = match(cells$year, small_times), y = prob$yes, y2 = nonprob$yes,
      size = sqrt(mean(cells$x^2))
    )
  )
  reference <- jags_draws(code, known, c("theta", structure_names, "sd_g", "sd_slope"), 14000)
  expect_same_posterior(area_draws(fit), columns_of(reference, "theta")[, order(rep(1:14, 4))])
  expect_same_posterior(
    as.matrix(fit)[, c(structure_names, "sd_g", "sd_x|g")],
    reference[, c(structure_names, "sd_g", "sd_slope")]
  )
})

test_that("the sparse sampler passes simulation-based calibration, with three samples", {
  layout <- new_layout(y ~ 1, ~id, time = ~year, neighbours = small_links)
  inputs <- suppressMessages(read_inputs(read_sources(y ~ 1, small_panel()), layout))
  small <- sd_prior("half_normal", 0.5)
  prior <- sae_prior(
    intercept = 1, coefficients = 1, sd_area = small, sd_time = small, sd_area_time = small,
    sd_bias = small
  )
  terms <- area_terms(inputs, inputs$basis, prior, inputs$data$area)
  terms <- lapply(terms, indexed_term, area = rep(1:56, 3))
  terms$sd_bias <- new_term("bias", 14, small, index = rep(1:14, each = 4), skipped = 56)
  terms$sd_g <- new_term("crossed", 7, small, index = rep(1:7, 24))
  terms$sd_second_bias <- replace(terms$sd_bias, "skipped", 112)
  simulate <- function(family) {
    truth <- c(abs(rnorm(5, 0, 0.5)), runif(1)^2, runif(1), rnorm(1, 1, 0.25), rnorm(2))
    second <- c(sd = abs(rnorm(1, 0, 0.5)), slope = rnorm(1, 1, 0.25), shift = rnorm(1))
    effects <- lapply(
      structured_effects(truth[1], truth[6], truth[2], truth[3], truth[7]), `[`, order(rep(1:14, 4))
    )
    bias <- truth[10] + truth[4] * rep(rnorm(14), each = 4)
    other <- second[2] * effects$own + second[3] + second[1] * rep(rnorm(14), each = 4)
    eta <- truth[9] +
      effects$walk +
      truth[5] * rnorm(7) +
      c(effects$own, truth[8] * effects$own + bias, other)
    request <- list(
      family = family,
      y = if (family == "gaussian") rnorm(168, eta, 0.5) else rbinom(168, 4, plogis(eta)) / 4,
      weight = rep(4, 168), offset = numeric(168), x = cbind(1, diag(3)[rep(1:3, each = 56), -1]),
      nonprob_starts = c(57L, 113L), sloped = 0, coefficient_sd = c(1, 1, 1), terms = terms,
      slope_sd = 0.25, unit = 1, most_work = 1e9,
      kept = list(
        area = list(
          parts = list(
            a = list(term = 1L, levels = c(5L, 14L)), b = list(term = 3L, levels = c(19L, 56L))
          )
        )
      )
    )
    result <- engine("structured", request, new_control(200, 1, NULL, 1, FALSE))
    draws <- cbind(
      sapply(result$terms, `[[`, "sd"), result$terms$sd_area$share, result$terms$sd_area_time$share,
      result$slopes[, -1], result$coefficients, result$effects$area
    )
    truth <- c(truth[1:5], second[1], truth[6:8], second[2], truth[9:10], second[3])
    list(truth = c(truth, effects$own[c(19, 56)]), draws = draws)
  }
  expect_calibrated(function() simulate("gaussian"), 100)
  expect_calibrated(function() simulate("binomial"), 100)
})

test_that("every family of the sparse sampler agrees with the nested one", {
  withr::local_seed(3)
  rows <- expand.grid(id = 1:14, cell = 1:4, copy = 1:3)
  rows$x <- rnorm(168)
  rows$exposure <- runif(168, 1, 2)
  mean <- exp(0.5 + 0.3 * rows$x + 0.4 * rnorm(14) + 0.3 * rnorm(56))
  outcomes <- list(
    gaussian = rnorm(168, mean), binomial = rbinom(168, 1, mean / (1 + mean)),
    poisson = rpois(168, mean), gamma = rgamma(168, 3, 3 / mean),
    negative_binomial = rnbinom(168, 3, mu = mean)
  )
  # This prior leaves the neighbours no share.
  prior <- sae_prior(spatial_share = c(0.5, 5000))
  for (family in names(outcomes)) {
    rows$y <- outcomes[[family]]
    fit <- function(...) {
      quietly(sae_cells(
        y ~ x + offset(log(exposure)), rows, ~id, ~cell, cbind(rows, N = 1e4), family = family,
        prior = prior, seed = 1, ...
      ))
    }
    nested <- fit()
    sparse <- fit(neighbours = small_links)
    expect_same_posterior(
      as.matrix(sparse)[, diagnostics(nested)$parameter], as.matrix(nested)
    )
    expect_agree(estimates(sparse), estimates(nested))
  }
})

test_that("two samples of units agree with the exchangeable model when neighbours have no share", {
  links <- data.frame(from = sprintf("%02d", 1:9), to = sprintf("%02d", 2:10))
  for (population in list(NULL, cell_rows)) for (family in c("gaussian", "binomial")) {
    fit <- function(...) {
      quietly(sae_unit(
        if (family == "gaussian") bmi ~ age else obese ~ age, survey_rows, ~county, ~weight,
        panel_rows, population, family = family, prior = sae_prior(spatial_share = c(0.5, 5000)),
        seed = 1, ...
      ))
    }
    plain <- fit()
    sparse <- fit(neighbours = links)
    expect_agree(estimates(sparse), estimates(plain))
    expect_same_posterior(
      as.matrix(sparse)[, diagnostics(plain)$parameter], as.matrix(plain)
    )
  }
})

test_that("the sub-area model takes neighbours", {
  links <- data.frame(from = sprintf("%02d", 1:9), to = sprintf("%02d", 2:10))
  fit <- function(...) small_estimates("subarea", survey_rows, cell_rows, draws = 4000, ...)
  expect_agree(fit(neighbours = links, prior = sae_prior(spatial_share = c(0.5, 5000))), fit())
})

test_that("crossed Gaussian effects agree with lme4", {
  skip_if_not_installed("lme4")
  withr::local_seed(4)
  rows <- expand.grid(id = 1:30, g = 1:25, copy = 1:2)
  rows$x <- 10 * rnorm(1500)
  rows$h <- rows$g %% 5
  rows$y <- rnorm(30)[rows$id] +
    0.7 * rnorm(25)[rows$g] +
    0.05 * rnorm(25)[rows$g] * rows$x +
    rnorm(1500)
  fit <- quietly(sae_unit(
    y ~ x + (1 | id) + (x || g), rows, ~id, population = cbind(rows, N = 1e6), seed = 1
  ))
  peer <- lme4::lmer(
    y ~ x + (1 | id) + (x || g), rows, control = lme4::lmerControl(calc.derivs = FALSE)
  )
  sds <- as.data.frame(lme4::VarCorr(peer))
  expect_equal(
    diagnostics(fit)$parameter, c("(Intercept)", "x", "sd_area", "sd_g", "sd_x|g", "sigma")
  )
  expect_lt(max(abs(diagnostics(fit)$mean[3:6] / sds$sdcor - 1)), 0.08)
  expect_equal(
    estimates(fit)$estimate, as.vector(tapply(fitted(peer), rows$id, mean)), tolerance = 0.01
  )
  expect_equal(
    estimates(fit, by = ~g)$estimate, as.vector(tapply(fitted(peer), rows$g, mean)),
    tolerance = 0.01
  )
  expect_equal(unname(fitted(fit)), unname(fitted(peer)), tolerance = 0.01)
})

test_that("methods that cannot take further effects refuse them", {
  refuses <- function(code) {
    expect_error(
      suppressMessages(code), "cannot take `neighbours`", class = "saefuse_error_argument"
    )
  }
  refuses(fit_panel(estimator = "reml"))
  refuses(fit_panel(select = TRUE))
  refuses(fit_panel(nonprob = ~y2, method = "covariate"))
  refuses(sae_unit(bmi ~ (1 | age), survey_rows, ~county, population = cell_rows, method = "power"))
  refuses(fit_small("cells", survey_rows, formula = obese ~ (1 | age), method = "synthetic"))
  refuses(fit_small(
    "subarea", survey_rows, neighbours = data.frame(a = 1:9, b = 2:10), method = "inna"
  ))
  withr::local_options(saefuse.max_work = 10)
  expect_error(fit_panel(neighbours = small_links), "max_work", class = "saefuse_error_limit")
})
