test_that("a share near 0 is judged by its interval, and other small means by their CV", {
  rows <- data.frame(county = rep(1:8, each = 400), rare = rep(rep(1:0, c(2, 398)), 8))
  fit <- quietly(sae_unit(rare ~ 1, rows, ~county, family = binomial(), seed = 1, draws = 1000))
  table <- reliability(fit)
  expect_true(all(table$cv > 0.2 & table$upper < 0.02))
  expect_equal(as.character(table$reliability), rep("reliable", 8))
  scaled <- (table$upper - table$lower) / (2 * stats::qnorm(0.975) * 0.05)
  limits <- stats::quantile(scaled, c(0.3, 0.7), names = FALSE)
  expect_equal(
    as.integer(reliability(fit, limits)$reliability),
    1 + (scaled > limits[1]) + (scaled > limits[2])
  )
  rows$kind <- ifelse(rows$rare == 1, "a", c("b", "c"))
  kinds <- quietly(sae_unit(kind ~ 1, rows, ~county, family = "multinomial", seed = 1, draws = 400))
  table <- reliability(kinds, statistic = list("mean", rate = ~ a / (a + b)))
  expect_gt(max(table$cv), 0.2)
  expect_equal(as.character(table$reliability), rep("reliable", 32))
  means <- data.frame(county = 1:8, y = c(-1, 1:7) / 1000, v = 1e-4)
  table <- reliability(quietly(sae_area(y ~ 1, means, ~county, ~v, seed = 1, draws = 400)))
  expect_equal(as.character(table$reliability), rep("unreliable", 8))
})

test_that("only sums and ratios of parts to their whole are shares", {
  share <- function(code) is_share_of_categories(code[[2]], c("a", "b", "c"))
  expect_true(all(vapply(c(~a, ~ a + b, ~ a / (a + b), ~ (a + b) / sum(a, b, c)), share, NA)))
  expect_false(any(vapply(c(~ a / b, ~ a - b, ~ 100 * a, ~ total(a), ~ a + a), share, NA)))
})

test_that("areas and groups with no sample are flagged as such", {
  rows <- county_survey[county_survey$county != "03", ]
  fit <- quietly(
    sae_unit(bmi ~ 1, rows, ~county, ~weight, population = county_population, seed = 1, draws = 400)
  )
  table <- reliability(fit)
  expect_lt(table$cv[3], 0.166)
  expect_equal(table$reliability == "no sample", table$area == "03")
  areas <- data.frame(
    county = 1:9, y = c(21:26, NA, NA, NA), v = 1, size = 100, region = rep(1:3, c(4, 3, 2))
  )
  fit <- quietly(sae_area(y ~ 1, areas, ~county, ~v, size = ~size, seed = 1, draws = 400))
  expect_equal(which(reliability(fit)$reliability == "no sample"), 7:9)
  expect_equal(which(quietly(reliability(fit, by = ~region))$reliability == "no sample"), 3)
})
