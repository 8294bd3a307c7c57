# A small version of inst/bench/coverage-zoo.R, with one outcome of each awkward kind.
source(system.file("bench", "zoo.R", package = "saefuse"), local = TRUE)

outcomes <- list(
  "a heap of zeros" = c("schools", "emer"), "a long tail" = c("schools", "enroll"),
  "a heap at the top" = c("schools", "pcttest"), "shares near 0 and 1" = c("pupils", "minrty")
)
for (kind in names(outcomes)) {
  test_that(paste("every model can be published from, for", kind), {
    skip_if_not_installed("survey")
    skip_if_not_installed("mlmRev")
    withr::local_options(warnPartialMatchDollar = FALSE)
    withr::local_seed(1)
    study <- zoo_outcome(zoo_tables[[outcomes[[kind]][1]]](), outcomes[[kind]][2], 10)
    expect_equal(zoo_misses(study), study[0, ])
    expect_lt(max(study$coverage), 0.995)
  })
}
