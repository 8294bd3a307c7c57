# Two halves of the panel. The second has an error of size `spoil` in each county.
two_panels <- function(spoil) {
  withr::local_seed(1)
  second <- panel_rows[c(FALSE, TRUE), ]
  second$bmi <- 1.3 * second$bmi + stats::rnorm(10, 0, spoil)[as.integer(second$county)]
  list(a = panel_rows[c(TRUE, FALSE), ], b = second)
}

panel_fit <- function(nonprob, formula = bmi ~ sex, ..., draws = 1000) {
  quietly(sae_unit(formula, survey_rows, ~county, nonprob = nonprob, ..., draws = draws, seed = 1))
}

test_that("each panel's bias, slope and variance agree with JAGS", {
  panels <- lapply(two_panels(2), function(panel) panel[seq(1, nrow(panel), 3), ])
  fit <- panel_fit(panels, population = cell_rows, nonprob_weights = "none", draws = 6000)
  rows <- do.call(rbind, lapply(c(list(survey_rows), panels), `[`, c("county", "sex", "bmi")))
  code <- "model {
    for (k in 1:2) { beta[k] ~ dnorm(0, 1e-6) }
    sd_area ~ dt(0, unit^-2, 3) T(0, )
    for (s in 1:3) { sigma[s] ~ dt(0, unit^-2, 3) T(0, ) }
    for (i in 1:10) { nu[i] ~ dnorm(beta[1], sd_area^-2)
      level[i, 1] <- nu[i] }
    for (s in 1:2) {
      sd_bias[s] ~ dt(0, unit^-2, 3) T(0, )
      slope[s] ~ dnorm(1, 16)
      shift[s] ~ dnorm(0, 1e-6)
      for (i in 1:10) { d[i, s] ~ dnorm(0, 1)
        level[i, s + 1] <- shift[s] + slope[s] * (nu[i] - beta[1]) + sd_bias[s] * d[i, s] }
    }
    for (k in 1:n) {
      y[k] ~ dnorm(level[area[k], source[k]] + beta[2] * male[k], sigma[source[k]]^-2)
    }
  }"
  known <- list(
    y = rows$bmi, area = as.integer(rows$county), male = 1 * (rows$sex == "male"), n = nrow(rows),
    source = rep(1:3, c(nrow(survey_rows), vapply(panels, nrow, 1))), unit = rms(survey_rows$bmi)
  )
  reference <- jags_draws(code, known, c("nu", "sd_area", "sd_bias", "sigma", "slope"), 6000)
  own <- c(
    "sd_area", "sd_bias[a]", "sd_bias[b]", "sigma", "sigma_nonprob[a]", "sigma_nonprob[b]",
    "nonprob_slope[a]", "nonprob_slope[b]"
  )
  levels <- fit$posterior$effects$area + fit$posterior$effects$coefficients[, 1]
  expect_same_posterior(cbind(levels, as.matrix(fit)[, own]), reference)
})

test_that("a bad panel is discounted by itself, and a good one narrows the intervals", {
  for (population in list(NULL, cell_rows)) {
    fit <- function(nonprob) panel_fit(nonprob, weights = ~weight, population = population)
    one <- estimates(fit(two_panels(0)$a))
    bad <- fit(two_panels(20))
    expect_lt(max(abs(estimates(bad)$estimate - one$estimate) / one$sd), 0.2)
    discount <- with(discounts(bad), tapply(estimate, sample, mean))
    expect_gt(discount[["a"]], 0.4)
    expect_lt(discount[["b"]], 0.02)
    expect_lt(mean(estimates(fit(two_panels(0)))$sd / one$sd), 0.98)
  }
})

test_that("direct estimates of several panels give the area-level model the same answer", {
  panels <- two_panels(3)
  direct <- direct_estimates(bmi ~ sex, survey_rows, ~county, ~weight, panels)
  alone <- direct_estimates(bmi ~ sex, survey_rows, ~county, ~weight, panels$b)
  expect_equal(direct$nonprob_b_variance, alone$nonprob_variance)
  fit <- function(...) {
    quietly(sae_area(
      estimate ~ 1, direct, ~area, ~variance, nonprob = ~ nonprob_a_estimate + nonprob_b_estimate,
      nonprob_variance = ~ nonprob_a_variance + nonprob_b_variance, seed = 1, ...
    ))
  }
  units <- estimates(panel_fit(panels, weights = ~weight))
  expect_lt(max(abs(estimates(fit())$estimate - units$estimate) / units$sd), 0.5)
  expect_equal(unique(discounts(fit())$sample), c("nonprob_a_estimate", "nonprob_b_estimate"))
  expect_error(fit(estimator = "reml"), "bayes", class = "saefuse_error_argument")
})

test_that("panels are read one by one, each under its own name and weights", {
  panels <- two_panels(0)
  table <- estimates(panel_fit(panels))
  retyped <- panels
  retyped$b <- transform(panels$b, sex = factor(sex, rev(levels(sex))), county = as.integer(county))
  expect_equal(estimates(panel_fit(retyped)), table)
  own <- propensity_weights(~sex, survey_rows, panels$b)
  choices <- list(b = own, a = "propensity")
  expect_equal(estimates(panel_fit(panels, nonprob_weights = choices)), table)
  expect_equal(estimates(panel_fit(panels["a"])), estimates(panel_fit(panels$a)))
  expect_error(panel_fit(panels, nonprob_weights = own), "a list", class = "saefuse_error")
  panels$b$sex <- NULL
  expect_error(panel_fit(panels), "`nonprob.b` has no column", class = "saefuse_error")
})
