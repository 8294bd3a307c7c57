# A small version of inst/bench/coverage-designs.R.

for (design in names(survey_designs)) {
  test_that(paste("every default is honest on California's schools:", design), {
    skip_if_not_installed("survey")
    skip_if_not_installed("sampling")
    withr::local_options(warnPartialMatchDollar = FALSE)
    withr::local_seed(1)
    # 276 intervals, correlated within samples, give each coverage an error of about 0.02.
    table <- design_scores(schools(), design, 12, draws = 1000)
    expect_gt(min(table$coverage), 0.88)
    expect_coverage(table$coverage)
    expect_lt(max(table$ratio), 1.02)
  })
}

test_that("sampling cases five times as often leaves little bias in the overall share", {
  withr::local_seed(1)
  area <- rep(1:40, each = 400)
  one <- function() {
    y <- rbinom(16000, 1, plogis(rnorm(40, 0.5, 0.5))[area])
    chance <- ifelse(y == 1, 0.1, 0.02)
    sample <- data.frame(area, y, w = 1 / chance)[runif(16000) < chance, ]
    fit <- quietly(sae_unit(
      y ~ 1, sample, ~area, ~w, population = data.frame(area = 1:40, N = 400), family = "binomial",
      draws = 400
    ))
    with(estimates(fit, by = ~1), (estimate - direct) / sd)
  }
  # Weights that are only scaled in each area put it 1.9 standard deviations too high. The
  # correction is of first order, and leaves about a quarter of that.
  expect_lt(abs(mean(replicate(10, one()))), 1.9 / 2)
})
