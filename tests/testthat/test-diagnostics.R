test_that("diagnostics agree with posterior and coda", {
  skip_if_not_installed("posterior")
  skip_if_not_installed("coda")
  withr::local_seed(1)
  for (n in c(101, 1000)) {
    series <- function(ar) replicate(4, as.vector(stats::arima.sim(list(ar = ar), n)))
    cases <- list(
      series(0.1), series(0.9), series(-0.6), exp(series(0.5)) + rep(0:3, each = n),
      round(series(0.3))
    )
    ours <- convergence_table(
      sapply(rlang::set_names(cases, letters[1:5]), as.vector), new_control(4 * n, 4, 1, 2, FALSE)
    )
    expect_equal(ours$rhat, vapply(cases, posterior::rhat, 1))
    suppressWarnings({
      expect_equal(ours$ess_bulk, vapply(cases, posterior::ess_bulk, 1))
      expect_equal(ours$ess_tail, vapply(cases, posterior::ess_tail, 1))
      expect_equal(ours$mcse, vapply(cases, posterior::mcse_mean, 1))
      expect_equal(
        ours$geweke_z, vapply(cases, function(x) sum(coda::geweke.diag(coda::mcmc(x))$z) / 2, 1)
      )
    })
  }
})

test_that("a short run warns, and a default one does not", {
  fit <- function(...) {
    sae_unit(bmi ~ age, county_survey, ~county, ~weight, county_panel, seed = 1, ...)
  }
  expect_warning(short <- fit(draws = 40), "effective draws", class = "saefuse_warning_convergence")
  expect_output(print(short), "not converged")
  expect_no_warning(fit())
})
