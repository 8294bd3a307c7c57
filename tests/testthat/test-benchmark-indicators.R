test_that("a poverty measure meets its targets and leaves the others alone", {
  withr::local_seed(1)
  tables <- income_tables()
  fit <- income_fit(tables, people = ~people)
  for (line in list(tables$line, relative_line())) {
    met <- benchmark(fit, c("0" = 0.3, "1" = 0.25), ~region, statistic = "below", threshold = line)
    draws <- area_draws(met, statistic = "below", threshold = line)
    people <- rowsum(tables$census$people, tables$census$area)[, 1] * (1:12 %% 2)
    expect_equal(c(draws %*% people) / sum(people), rep(0.25, 400), tolerance = 1e-6)
    expect_true(all(draws >= 0 & draws <= 1))
    expect_message(other <- estimates(met, "gap", threshold = line), "no benchmark")
    expect_equal(other, estimates(fit, "gap", threshold = line))
  }
  expect_output(print(met), "Share with income below 60% of the median")
  expect_error(benchmark(fit, 30, statistic = "below", threshold = 9), class = "saefuse_error")
})

test_that("areas follow a benchmarked Gini coefficient by their regression on it", {
  withr::local_seed(2)
  fit <- income_fit(income_tables())
  areas <- area_draws(fit, statistic = "gini")
  nation <- c(area_draws(fit, statistic = "gini", by = ~1))
  target <- mean(nation) + 0.02
  met <- benchmark(fit, target, statistic = "gini")
  expect_equal(c(area_draws(met, statistic = "gini", by = ~1)), rep(target, 400))
  slopes <- stats::coef(stats::lm(log(areas) ~ log(nation)))[2, ]
  expected <- colMeans(areas * exp(outer(log(target / nation), slopes)))
  expect_equal(estimates(met, "gini")$estimate, unname(expected), tolerance = 1e-6)
  expect_warning(benchmark(met, 0.4, statistic = "gini"), class = "saefuse_warning_benchmark")
})
