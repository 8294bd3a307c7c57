source(system.file("papers", "chen-nandram.R", package = "saefuse"), local = TRUE)
stand_in <- withr::with_preserve_seed(chen_stand_ins())

test_that("the stand-in has the counts of Tables 1 and 2", {
  people <- stand_in$people
  strata <- chen_printed("strata")
  expect_equal(unname(colSums(strata[-1])), c(326, 3912, 20263))
  counts <- vapply(split(people, people$stratum)[strata$stratum], function(part) {
    c(length(unique(part$ward)), length(unique(part$household)), nrow(part))
  }, numeric(3))
  expect_equal(unname(t(counts)), unname(as.matrix(strata[-1])))

  groups <- chen_printed("covariates")
  expect_equal(chen_counts(people)[1:7], groups$count[1:7])
  # The paper swaps its percentages for nativity, and some are off by one in the last digit.
  percent <- 100 * chen_counts(people) / nrow(people)
  expect_lt(max(abs(percent - groups$percent[c(1:5, 7, 6, 8, 9)])), 0.01)
})

test_that("INNA is section 3's Gaussian model, and misses Table 3's variance", {
  fit <- sae_subarea(
    healthy ~ age + native + male + hindu, stand_in$table3, ~ward, ~household,
    method = "inna", seed = 1
  )
  variances <- chen_parameters(fit)$mean[6:7]
  # Monte Carlo errors are under 0.4% of each variance.
  reference <- chen_inna(stand_in$table3, "derived", cells = 50)
  expect_lt(max(abs(variances / reference - 1)), 0.02)
  stored <- chen_printed("study-methods")
  stored <- stored[stored$data == "table3" & stored$method == "inna", c("sigma2", "delta2")]
  expect_lt(max(abs(variances / unlist(stored) - 1)), 0.02)
  expect_lt(diff(range(chen_expansion(stand_in$table3)$means[, 6])) / 2, 3.4)
})

test_that("Appendix C's lost factor sends the households' variance to the end of any grid", {
  for (people in stand_in[c("table3", "mild")]) {
    expect_equal(chen_inna(people, "printed", cells = 20)[["sigma2"]], 39)
    expect_lt(chen_inna(people, "restored", cells = 20)[["sigma2"]], 6)
  }
})

test_that("Appendix A's midpoint rule agrees with the stored exact fit", {
  exact <- chen_printed("study-parameters")
  midpoint <- chen_midpoint(stand_in$table3, exact$mean[1:5])
  # A mode is set beside a mean, so half a posterior standard deviation is allowed.
  expect_lt(max(abs(midpoint - exact$mean[6:7]) / exact$sd[6:7]), 0.5)
})
