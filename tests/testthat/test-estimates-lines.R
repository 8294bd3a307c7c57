tables <- withr::with_seed(1, income_tables(rep(c(60, 3000), 6), 15))
with_lines_of <- function(table) {
  cbind(table, regional = ifelse(table$area <= 6, 2200, 3000), own = 1500 * sqrt(table$people))
}
tables[c("census", "sample")] <- lapply(tables[c("census", "sample")], with_lines_of)
fit <- income_fit(tables, people = ~people, draws = 1000)
asked <- c("below", "gap", "severity")

test_that("a regional line gives each area the figures of its own number", {
  found <- quietly(estimates(fit, asked, threshold = ~regional))
  both <- quietly(estimates(fit, asked, threshold = c(2200, 3000)))
  right <- both[both$threshold == ifelse(as.integer(both$area) <= 6, 2200, 3000), names(found)]
  expect_equal(found, right, ignore_attr = TRUE, tolerance = 1e-6)
})

test_that("a household's line is a fixed one for its outcome over that line", {
  found <- quietly(estimates(fit, asked[1:2], threshold = ~own))
  expect_equal(quietly(estimates(fit, asked[1:2], threshold = ~ 1500 * sqrt(people))), found)
  poor <- with(
    tables$sample, tapply(w * people * (income < own), area, sum) / tapply(w * people, area, sum)
  )
  expect_equal(found$direct[1:12], as.vector(poor))
  direct <- direct_estimates(
    ~income, tables$sample, ~area, ~w, people = ~people, statistic = "below", threshold = ~own
  )
  expect_equal(direct$estimate, as.vector(poor))
  # Each size of household has one line, so the head count adds up over them.
  sizes <- sort(unique(tables$census$people))
  parts <- suppressWarnings(
    quietly(estimates(fit, "below", threshold = 1500 * sqrt(sizes), by = ~ area + people))
  )
  parts <- parts[abs(parts$threshold - 1500 * sqrt(as.numeric(parts$people))) < 1e-6, ]
  people <- xtabs(people ~ paste(area, people, sep = ":"), tables$census)[parts$area]
  area <- as.integer(sub(":.*", "", parts$area))
  right <- rowsum(as.vector(people) * parts$estimate, area) / rowsum(as.vector(people), area)
  expect_lt(max(abs(found$estimate[1:12] - right) / found$sd[1:12]), 0.12)
})

test_that("other statistics in the same call are as they are alone", {
  together <- quietly(estimates(fit, c("gini", "below", "median"), threshold = ~own))
  expect_equal(together$estimate[1:12], quietly(estimates(fit, "gini"))$estimate)
  expect_equal(
    together$estimate[13:24], quietly(estimates(fit, "below", threshold = ~own))$estimate
  )
  expect_equal(together$estimate[25:36], quietly(estimates(fit, "quantile", probs = 0.5))$estimate)
  expect_equal(unique(together$statistic), c("gini", "below", "median"))
})

test_that("each line has its own benchmark", {
  moved <- quietly(benchmark(fit, 0.4, statistic = "below", threshold = ~own))
  overall <- function(fit, line) {
    quietly(estimates(fit, "below", by = ~1, threshold = line))$estimate
  }
  expect_equal(overall(moved, ~own), 0.4)
  expect_equal(overall(moved, ~regional), overall(fit, ~regional))
})

test_that("a line that some row lacks is refused", {
  expect_error(estimates(fit, "below", threshold = ~absent), "no column `absent`")
  expect_error(estimates(fit, "gap", threshold = ~ own - 1800), "positive line for every row")
  census <- transform(tables$census, own = replace(own, 3, NA))
  expect_error(predict(fit, census, statistic = "below", threshold = ~own), "line for every row")
})

test_that("rounding takes no share past 1", {
  fit <- income_fit(tables, people = ~ sqrt(people), draws = 200)
  draws <- quietly(area_draws(fit, "below", threshold = ~ 1e6 * own, by = ~regional))
  expect_equal(min(draws), 1)
  expect_lte(max(draws), 1)
})
