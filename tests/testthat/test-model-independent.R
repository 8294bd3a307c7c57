# The fit with the approximation allowed at any size, and with chains four times as long.
both_ways <- function(fit) {
  list(
    quick = withr::with_options(list(saefuse.exact_work = 0), quietly(fit(4000))),
    exact = withr::with_options(list(saefuse.exact_work = Inf), quietly(fit(16000)))
  )
}

expect_within_tenth <- function(fits) {
  expect_true(fits$quick$posterior$approximate)
  expect_false(fits$exact$posterior$approximate)
  draws <- lapply(fits, function(fit) cbind(as.matrix(fit), area_draws(fit)))
  sd <- apply(draws$exact, 2, stats::sd)
  expect_lt(max(abs(colMeans(draws$quick) - colMeans(draws$exact)) / sd), 0.1)
  expect_lt(max(abs(apply(draws$quick, 2, stats::sd) / sd - 1)), 0.1)
}

grid_links <- local({
  place <- matrix(1:100, 10)
  data.frame(from = c(place[-1, ], place[, -1]), to = c(place[-10, ], place[, -10]))
})
grid_counts <- function(level, n) {
  withr::with_seed(1, {
    rows <- data.frame(id = 1:100, x = stats::rnorm(100), n = n, N = 1e5)
    logit <- level + 0.3 * rows$x + 0.4 * sin(rows$id / 9) + stats::rnorm(100, 0, 0.3)
    transform(rows, yes = stats::rbinom(100, n, stats::plogis(logit)))
  })
}
fit_grid <- function(rows, draws, ...) {
  sae_unit(
    cbind(yes, n - yes) ~ x, rows, ~id, family = "binomial", population = rows[c("id", "x", "N")],
    neighbours = grid_links, draws = draws, seed = 1, ...
  )
}

test_that("independent draws of direct estimates' neighbours are within a tenth of the chains'", {
  rows <- transform(grid_counts(0, 40), y = yes / n)
  expect_within_tenth(both_ways(function(draws) {
    sae_area(
      y ~ x, rows, ~id, n_eff = ~n, transform = "arcsine", neighbours = grid_links, draws = draws,
      seed = 1
    )
  }))
})

test_that("so are those of counts, whatever the threads, and the printout says what they are", {
  rows <- grid_counts(-0.5, 60)
  fits <- both_ways(function(draws) fit_grid(rows, draws))
  expect_within_tenth(fits)
  expect_output(print(fits$quick), "independent draws, from a checked approximation")
  withr::local_options(saefuse.exact_work = 0, saefuse.threads = 1, saefuse.portable = TRUE)
  expect_equal(area_draws(quietly(fit_grid(rows, 4000, threads = 1))), area_draws(fits$quick))
})

test_that("a rare outcome fails the check, and gets the chains that it would have had", {
  rows <- transform(grid_counts(-3, 5), yes = replace(yes, 1:3, 4))
  exact <- quietly(fit_grid(rows, 1000))
  withr::local_options(saefuse.exact_work = 0)
  tried <- quietly(fit_grid(rows, 1000))
  expect_false(tried$posterior$approximate)
  expect_identical(area_draws(tried), area_draws(exact))
})

test_that("independent draws pass simulation-based calibration", {
  small <- sd_prior("half_normal", 0.5)
  index <- list(a = rep(1:30, 20), b = rep(1:20, each = 30))
  terms <- lapply(index, function(own) new_term("crossed", max(own), small, index = own))
  used <- 0
  simulate <- function(family) {
    truth <- c(abs(rnorm(2, 0, 0.5)), rnorm(1, 0, 0.5))
    effects <- list(rnorm(30, 0, truth[1]), rnorm(20, 0, truth[2]))
    eta <- truth[3] + effects[[1]][index$a] + effects[[2]][index$b]
    request <- list(
      family = family,
      y = if (family == "gaussian") rnorm(600, eta, 0.5) else rbinom(600, 4, plogis(eta)) / 4,
      weight = rep(4, 600), offset = numeric(600), x = matrix(1, 600), sloped = 0,
      coefficient_sd = 0.5, terms = terms, unit = 1, most_work = 1e9, exact_work = 0,
      kept = list(area = list(parts = list(a = list(term = 1L, levels = 1:2))))
    )
    result <- engine("structured", request, new_control(1000, 1, NULL, 1, FALSE))
    used <<- used + result$independent
    draws <- cbind(sapply(result$terms, `[[`, "sd"), result$coefficients, result$effects$area)
    list(truth = c(truth, effects[[1]][1:2]), draws = draws)
  }
  expect_calibrated(function() simulate("gaussian"), 100)
  expect_calibrated(function() simulate("binomial"), 100)
  expect_gt(used, 150)
})
