test_that("direct indicators and their errors agree with survey's bootstrap", {
  withr::local_seed(1)
  skip_if_not_installed("survey")
  sample <- income_tables(rep(1500, 2), n = 1500)$sample
  sample$cluster <- seq_len(nrow(sample)) %/% 15
  sample$w <- stats::runif(nrow(sample), 10, 30)
  sample$income <- sample$income * stats::rlnorm(201, 0, 0.2)[sample$cluster + 1]
  design <- survey::svydesign(~cluster, weights = ~w, data = sample)
  bootstrap <- survey::as.svrepdesign(design, type = "bootstrap", replicates = 500)
  reference <- survey::withReplicates(bootstrap, function(weight, data) {
    plain_table(data, 2500, weight * data$people)
  })
  table <- direct_estimates(
    income ~ 1, design, ~area, people = ~people, threshold = 2500, probs = c(0.1, 0.9),
    statistic = c("mean", "below", "gap", "severity", "gini", "qsr", "quantile")
  )
  expect_equal(table$estimate, unname(stats::coef(reference)))
  # The bootstrap's errors have a noise of 3%, and a quantile's have much more.
  ratio <- (sqrt(table$variance) / survey::SE(reference))[table$statistic != "quantile"]
  expect_lt(max(abs(ratio - 1)), 0.1)
})

test_that("the errors of quantiles, relative lines and functions match repeated sampling", {
  withr::local_seed(2)
  spread <- function(y, weight) sqrt(stats::weighted.mean(log(y)^2, weight))
  tables <- replicate(150, simplify = FALSE, {
    sample <- data.frame(area = 1, y = stats::rlnorm(400, 0, 0.7), w = stats::runif(400, 10, 30))
    direct_estimates(
      y ~ 1, sample, ~area, ~w, statistic = list("quantile", "below", "gap", spread), probs = 0.2,
      threshold = relative_line()
    )
  })
  column <- function(name) vapply(tables, `[[`, numeric(4), name)
  ratio <- sqrt(rowMeans(column("variance"))) / apply(column("estimate"), 1, stats::sd)
  expect_lt(max(abs(log(ratio))), 0.17)
  expect_equal(mean(column("threshold")[2, ]), 0.6, tolerance = 0.02)
})

test_that("a fit shows the same direct estimates, and totals are refused", {
  withr::local_seed(3)
  tables <- income_tables()
  direct <- function(...) direct_estimates(income ~ 1, tables$sample, ~area, ~w, ...)
  shown <- estimates(income_fit(tables, people = ~people), "gini")
  expect_equal(shown$direct, direct(statistic = "gini", people = ~people)$estimate)
  expect_error(direct(statistic = "total"), "no totals", class = "saefuse_error_argument")
})
