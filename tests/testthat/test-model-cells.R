set.seed(14)
world <- states(1500)
world$survey <- world$survey[world$survey$state != 7, ]
cells_fit <- function(
  formula = hesitant ~ female * age + vote, data = world$survey, ..., population = world$population
) {
  quietly(sae_cells(
    formula, data, ~state, ~ group + female + age, population, ..., draws = 1000, seed = 1
  ))
}

test_that("calibrated estimates cover the truth, in unsampled states too", {
  withr::local_seed(1)
  covered <- replicate(12, {
    world <- states(1500)
    data <- world$survey[world$survey$state > 5, ]
    fit <- cells_fit(
      hesitant ~ group + female * age + vote, data, ~w, population = world$population
    )
    covers(estimates(fit), world$truth)
  })
  expect_coverage(covered, c(0.91, 0.99))
  expect_gt(mean(covered[1:5, ]), 0.88)
})

test_that("the synthetic estimator is the paper's formula", {
  fit <- cells_fit(weights = ~w, method = "synthetic")
  key <- function(d) paste(d$group, d$female, d$age)
  survey <- cbind(world$survey, theta = fitted(fit), cell = key(world$survey))
  population <- world$population
  average <- function(by) c(tapply(survey$w * survey$theta, by, sum) / tapply(survey$w, by, sum))
  own <- average(paste(survey$state, survey$cell))[paste(population$state, key(population))]
  theta <- ifelse(is.na(own), average(survey$cell)[key(population)], own)
  total <- function(x) as.vector(tapply(population$N * x, population$state, sum, na.rm = TRUE))
  expect_equal(estimates(fit)$estimate, total(theta) / total(!is.na(theta)), tolerance = 1e-6)
  expect_equal(cell_shares(fit)$a1, total(!is.na(own)) / total(1))
  expect_equal(cell_shares(fit)$dropped, total(is.na(theta)) / total(1))
})

test_that("each weight term enters under its name", {
  last <- function(term) {
    utils::tail(names(coef(cells_fit(hesitant ~ age, weights = ~w, weight_term = term))), 1)
  }
  expect_equal(
    vapply(c("linear", "log", "inverse", "none"), last, "", USE.NAMES = FALSE),
    c("(weight)", "log(weight)", "1/(weight)", "age")
  )
})

test_that("area data are joined by area, straight from direct_estimates()", {
  panel <- direct_estimates(vote ~ 1, world$population, ~state)
  joined <- cells_fit(hesitant ~ estimate, area_data = panel[51:1, ])
  expect_equal(estimates(joined), estimates(cells_fit(hesitant ~ vote)), tolerance = 0.02)
  expect_warning(
    cells_fit(hesitant ~ estimate, area_data = panel[-3, ]), "\"3\"",
    class = "saefuse_warning_areas"
  )
})

test_that("a covariate that the population lacks comes from each cell's sample", {
  data <- transform(
    world$survey, income = age + withr::with_seed(1, stats::rnorm(length(age), 0, 0.01))
  )
  expect_equal(
    estimates(cells_fit(hesitant ~ income, data))$estimate,
    estimates(cells_fit(hesitant ~ age))$estimate, tolerance = 0.01
  )
  expect_error(cells_fit(hesitant ~ income:vote, data), "income:vote", class = "saefuse_error")
})

test_that("every family recovers its means and dispersion, with an offset", {
  withr::local_seed(1)
  data <- transform(world$survey, years = stats::runif(length(age), 1, 3))
  n <- nrow(data)
  population <- cbind(world$population, years = 1)
  truth <- stats::weighted.mean(exp(0.5 + 0.1 * population$age), population$N)
  mean <- data$years * exp(0.5 + 0.1 * data$age)
  outcomes <- list(
    poisson = stats::rpois(n, mean), gamma = stats::rgamma(n, 3, 3 / mean),
    negative_binomial = stats::rnbinom(n, 3, mu = mean)
  )
  for (family in names(outcomes)) {
    fit <- cells_fit(
      y ~ age + offset(log(years)), cbind(data, y = outcomes[[family]]), family = family,
      population = population
    )
    expect_equal(estimates(fit, by = ~1)$estimate, truth, tolerance = 0.06)
    if (family != "poisson") expect_equal(utils::tail(diagnostics(fit)$mean, 1), 3, tolerance = 0.2)
  }
  fit <- cells_fit(y ~ age, cbind(data, y = stats::rnorm(n, 100 + data$age, 4)), family = gaussian)
  expect_equal(estimates(fit, by = ~age)$estimate, 101:107, tolerance = 0.005)
  expect_equal(utils::tail(diagnostics(fit)$mean, 1), 4, tolerance = 0.06)
})

test_that("a changed prior changes the fit", {
  tight <- sae_prior(coefficients = 0.001, sd_area = sd_prior("exponential", 0.001))
  table <- tidy(cells_fit(hesitant ~ age, prior = tight))
  expect_lt(max(abs(table$estimate[table$term %in% c("age", "sd_area")])), 0.003)
})

test_that("predictions, not covariates, are averaged over what the population lacks", {
  withr::local_seed(1)
  people <- data.frame(area = rep(1:30, each = 4000), sex = 0:1, years = stats::rlnorm(120000))
  people$x <- stats::rnorm(120000, stats::rnorm(30, 0, 0.4)[people$area])
  people$rare <- stats::rbinom(120000, 1, stats::plogis(-3 + 1.5 * people$x))
  people$count <- stats::rpois(120000, 0.5 * people$years)
  cells <- stats::aggregate(list(N = rep(1, 120000)), people[c("area", "sex")], sum)
  sample <- people[sample.int(120000, 4000), ]
  for (model in list(
    list(rare ~ sex + x, "binomial"), list(count ~ offset(log(years)), "poisson")
  )) {
    fit <- quietly(sae_cells(
      model[[1]], sample, ~area, ~sex, cells, family = model[[2]], draws = 1000
    ))
    national <- estimates(fit, by = ~1)
    expect_equal(national$estimate, national$direct, tolerance = 0.02)
    expect_equal(national$sd, national$direct_se, tolerance = 0.15)
  }
})
