# The engine's small tasks, each against R's own functions or the formula that defines it.

families <- c("gaussian", "binomial", "poisson", "gamma", "negative_binomial")

inverse_link <- function(family, link) {
  switch(family, gaussian = link, binomial = stats::plogis(link), exp(link))
}

unit_variance <- function(family, mean, dispersion) {
  switch(
    family,
    gaussian = dispersion^2 + 0 * mean, binomial = mean * (1 - mean), poisson = mean,
    gamma = (dispersion * mean)^2, negative_binomial = mean + (dispersion * mean)^2
  )
}

# Draws for three areas whose one coefficient is 1, so that a donor's `x` is its linear predictor.
unsampled_draws <- function(family, rows, counts, sd_group = 0, draws = 20000) {
  each <- function(value) rep(value, draws)
  effects <- new_effects(family, cbind(each(1)), matrix(0, draws, 3), each(0.5), each(sd_group))
  ones <- rep(1, length(rows$area))
  usual <- list(weight = ones, people = ones, copies = ones, group = seq_along(ones))
  request <- list(effects = effects, rows = utils::modifyList(usual, rows), counts = counts)
  engine("unsampled", request, new_control(draws, 1, 1, 2, FALSE))
}

test_that("unsampled units have their family's mean and variance", {
  for (family in families) {
    mean <- inverse_link(family, 0.7)
    for (people in c(1, 4)) {
      rows <- list(x = cbind(c(0.7, 0.7)), area = 1:2, people = rep(people, 2))
      found <- unsampled_draws(family, rows, c(6, 0, 6), sd_group = (people - 1) * 1e-9)
      units <- 6 * people
      expect_equal(colMeans(found$people), c(units, 0, units))
      expect_equal(colMeans(found$total), c(units, 0, units) * mean, tolerance = 0.01)
      expect_equal(
        apply(found$total, 2, stats::var), c(units, 0, units) * unit_variance(family, mean, 0.5),
        tolerance = 0.04
      )
    }
    for (sd_group in c(0, 1)) {
      huge <- unsampled_draws(family, list(x = cbind(900), area = 1L), c(5, 5, 5), sd_group, 10)
      expect_true(all(is.finite(huge$total)))
    }
  }
  fresh <- unsampled_draws("poisson", list(x = cbind(1), area = 1L), c(10, 0, 0), sd_group = 0.6)
  expect_equal(mean(fresh$total[, 1]), 10 * exp(1 + 0.6^2 / 2), tolerance = 0.01)
})

test_that("lent donors are their own area's one more donor, and serve no other area", {
  rows <- list(
    x = cbind(c(10, 100, 200, 50)), area = c(1L, 2L, 2L, 1L), lent = c(0, 1, 1, 1),
    weight = c(1, 3, 1, 7)
  )
  for (sd_group in c(0, 0.1)) {
    found <- unsampled_draws("gaussian", rows, c(5, 5, 5), sd_group)
    expect_equal(colMeans(found$total) / 5, c(30, 125, 10), tolerance = 0.01)
  }
  rows$lent[1] <- 1
  expect_error(unsampled_draws("gaussian", rows, c(5, 5, 5)), "no donors")
})

test_that("fitted values are those at the posterior means", {
  withr::local_seed(1)
  control <- new_control(40, 1, 1, 2, FALSE)
  random <- function(columns) matrix(stats::rnorm(40 * columns), 40)
  groups <- random(2)
  rows <- list(
    x = cbind(1, 1:4 / 4), area = c(1L, 2L, 2L, 1L), group = c(1L, 2L, 3L, 1L),
    mix = c(2L, 1L, 1L, 2L)
  )
  for (family in families) {
    effects <- new_effects(family, random(2), random(2), stats::runif(40, 1, 2), rep(1, 40))
    effects$crossed <- random(2)
    effects$mixes <- list(column = 1:2, value = cbind(c(1, 3)))
    effects$groups <- writeBin(c(groups), raw(), size = 4, endian = "little")
    link <- drop(rows$x %*% colMeans(effects$coefficients)) + colMeans(effects$area)[rows$area] +
      c(colMeans(groups), 0)[rows$group] + (c(1, 3) * colMeans(effects$crossed))[rows$mix]
    mean <- inverse_link(family, link)
    expected <- list(
      link = link, mean = mean,
      slope = (inverse_link(family, link + 1e-5) - inverse_link(family, link - 1e-5)) / 2e-5,
      variance = unit_variance(family, mean, mean(effects$dispersion))
    )
    found <- engine("fitted", list(effects = effects, rows = rows), control)
    expect_equal(found, expected, tolerance = 1e-6)
  }
  effects <- new_effects("gaussian", random(2), random(2), sd_group = rep(1, 40))
  sample <- c(rows[1:3], list(y = c(3, 1, -2, 4), weight = rep(1, 4)))
  effects$redraw <- sample
  request <- list(effects = effects, rows = sample, quantity = "mean")
  request$rows$precision <- rep(1, 4)
  expect_equal(
    engine("fitted", request, control)$link, colMeans(engine("pointwise", request, control))
  )
})

test_that("alignment gives each set's aggregate its mean and variance, or leaves it", {
  withr::local_seed(1)
  draws <- matrix(stats::rnorm(50 * 7), 50)
  aggregate <- cbind(rowMeans(draws[, 1:3]), 0.1, draws[, 5:7])
  found <- engine("align", list(
    draws = draws, set = c(1L, 1L, 1:5), aggregate = aggregate, centre = c(2, 1, NA, 1, 1),
    variance = c(0.3, 1, 1, -1, NA)
  ))
  moved <- rowMeans((draws + found$moves)[, 1:3])
  expect_equal(c(mean(moved), stats::var(moved)), c(2, 0.3))
  expect_equal(found$gap, cbind(moved - aggregate[, 1], matrix(0, 50, 4)))
  slopes <- stats::cov(draws[, 1:3], aggregate[, 1]) / stats::var(aggregate[, 1])
  expect_equal(found$loading, c(slopes, numeric(4)))
  expect_equal(found$moves, outer(found$gap[, 1], found$loading))
})

test_that("each gamma or negative binomial sample has its own dispersion", {
  withr::local_seed(1)
  dispersions <- c(0.3, 0.9, 0.55)
  shape <- rep(dispersions^-2, each = 3000)
  area <- rep_len(1:30, 9000)
  mean <- exp(2 + stats::rnorm(30, 0, 0.3)[area])
  outcomes <- list(
    gamma = stats::rgamma(9000, shape, shape / mean),
    negative_binomial = stats::rnbinom(9000, shape, mu = mean)
  )
  for (family in names(outcomes)) {
    request <- list(
      family = family, y = as.double(outcomes[[family]]), weight = rep(1, 9000),
      offset = rep(2, 9000), x = matrix(1, 9000), nonprob_starts = c(3001L, 6001L), sloped = 0,
      coefficient_sd = 5, terms = list(area = new_term(area, 30, sd_prior())),
      dispersion = sd_prior(), kept = list(), unit = 1, most_work = 2e8
    )
    found <- engine("structured", request, new_control(1000, 2, 1, 2, FALSE))$dispersions
    expect_lt(max(abs(colMeans(found) - dispersions) / apply(found, 2, stats::sd)), 3.5)
    expect_lt(max(apply(found, 2, stats::sd)), 0.02)
  }
})
