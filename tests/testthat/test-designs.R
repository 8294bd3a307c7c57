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
