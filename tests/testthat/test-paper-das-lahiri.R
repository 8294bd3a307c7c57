source(system.file("papers", "das-lahiri.R", package = "saefuse"), local = TRUE)

test_that("Table 8 gives Tables 10 and 11, to within the rounding of both", {
  printed <- das_lahiri_table("summaries")
  for (column in c("direct", "model", "direct_se", "model_sd")) {
    gaps <- summary(vaccine_hesitancy[[column]]) - unlist(printed[printed$quantity == column, -1])
    expect_lt(max(abs(gaps)), 0.001 + 1e-9)
  }
})

test_that("the stand-in has the paper's sample, and states that differ in composition", {
  world <- withr::with_seed(1, das_lahiri_world())
  expect_equal(nrow(world$survey), 6081)
  expect_equal(sum(world$survey$state == "Delaware"), 5)
  shares <- proportions(stats::xtabs(N ~ state + group, world$population), 1)
  expect_gt(diff(range(shares[, 2])), 0.3)
  expect_equal(1 - mean(world$survey$likely), 0.65, tolerance = 0.1)
})
