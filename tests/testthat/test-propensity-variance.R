test_that("propensity-weighted means have the variances of repeated sampling", {
  withr::local_seed(1)
  people <- data.frame(area = rep(1:2, c(15000, 5000)), x = stats::rnorm(20000))
  people$y <- 2 * people$x + stats::rnorm(20000)
  for (weight in c(100, 1)) {
    tables <- replicate(200, simplify = FALSE, {
      survey <- cbind(people[sample(20000, 200), c("area", "x")], w = weight)
      panel <- people[stats::runif(20000) < stats::plogis(-3 + 0.5 * people$x), ]
      suppressMessages(direct_estimates(y ~ x, survey, ~area, ~w, panel))
    })
    column <- function(name) vapply(tables, `[[`, numeric(2), name)
    ratio <- sqrt(rowMeans(column("variance"))) / apply(column("estimate"), 1, stats::sd)
    expect_lt(max(abs(log(ratio))), 0.15)
  }
})

test_that("against totals they agree with survey's raking", {
  skip_if_not_installed("survey")
  cells <- transform(cell_rows, N = 1000 * N)
  totals <- colSums(stats::model.matrix(~ age + sex, cells) * cells$N)
  design <- survey::svydesign(~1, weights = ~w, data = cbind(panel_rows, w = 1e4))
  raked <- survey::calibrate(design, ~ age + sex, totals, calfun = "raking")
  reference <- survey::svyby(~bmi, ~county, raked, survey::svymean)
  table <- suppressMessages(
    direct_estimates(bmi ~ age + sex, NULL, ~county, nonprob = panel_rows, population = totals)
  )
  expect_equal(table$estimate, reference$bmi, tolerance = 1e-6)
  expect_equal(sqrt(table$variance), reference$se, tolerance = 0.01)
})

test_that("a survey's covariance of totals is survey's own, for any design", {
  skip_if_not_installed("survey")
  design <- survey::svydesign(~dnum, weights = ~pw, data = api()$apiclus1)
  calibrated <- survey::calibrate(design, ~1, 6194)
  for (own in list(design, calibrated, survey::as.svrepdesign(design))) {
    sample <- read_inputs(read_sources(api00 ~ 1, own), new_layout(api00 ~ 1, NULL))$data
    values <- as.matrix(stats::model.frame(own)[c("meals", "ell")]) + 0
    expect_equal(
      design_covariance(sample, values), stats::vcov(survey::svytotal(~ meals + ell, own)),
      ignore_attr = TRUE
    )
  }
})

test_that("balance is shown area by area, for every level", {
  young <- panel_rows$age == levels(panel_rows$age)[1]
  panel <- panel_rows[!(young & panel_rows$county == "04"), ]
  propensity <- propensity_weights(~age, NULL, panel, population = cell_rows, area = ~county)
  table <- balance(propensity)
  worst <- table[which.max(abs(table$difference)), ]
  cells <- cell_rows[cell_rows$county == "04", ]
  expect_equal(worst$term, paste0("age", levels(panel$age)[1]))
  expect_equal(worst$target, stats::weighted.mean(cells$age == levels(panel$age)[1], cells$N))
  expect_equal(worst$after, 0)
  expect_output(print(propensity), "In \"04\"")
  expect_lt(max(abs(summary(propensity)$balance$difference_after)), 1e-6)
  expect_equal(ggplot2::layer_data(plot(table), 2)$x, table$difference)
  fit <- quietly(sae_unit(bmi ~ age, NULL, ~county, NULL, panel, cell_rows, draws = 100))
  expect_equal(balance(fit), table)
})
