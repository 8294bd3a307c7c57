source(system.file("bench", "samples.R", package = "saefuse"), local = TRUE)

covariate_rows <- survey_rows[!names(survey_rows) %in% c("bmi", "obese")]

opt_in_fit <- function(formula = bmi ~ age + sex, data = covariate_rows, nonprob = panel_rows, ...,
                       area = ~county, weights = if (is.data.frame(data)) ~weight) {
  quietly(sae_unit(formula, data, area, weights, nonprob, ..., draws = 1000, seed = 1))
}

test_that("areas are covered, and area means cut the error, on a real population", {
  skip_if_not_installed("sampling")
  skip_if_not_installed("survey")
  population <- schools()
  scores <- quietly(sample_scores(population, opt_in_models(population, draws = 400), 0, 12))
  expect_coverage(scores$coverage[2], c(0.92, 0.99))
  expect_coverage(scores$coverage[3:4], c(0.92, 0.99))
  expect_lt(max(scores$ratio[3:4]), 0.55)

  withr::local_seed(1)
  models <- opt_in_models(population, selection_bias(population, 0.3), draws = 400)
  scores <- quietly(sample_scores(population, models[c("means", "means_prior")], 0.3, 12))
  expect_lt(scores$coverage[1], 0.8)
  expect_coverage(scores$coverage[2], c(0.88, 0.99))
})

test_that("the national estimate is right when either model is, with an honest error", {
  withr::local_seed(2)
  people <- data.frame(area = rep(1:8, 4^(1:8 %% 3) * 500), x = stats::rnorm(31000))
  people$x <- people$x + people$area / 8
  people$y <- people$x + 0.7 * people$x^2 + stats::rnorm(31000, people$area %% 2)
  one <- function(outcome, propensity) {
    survey <- cbind(people[sample(31000, 1000), c("area", "x")], w = 31)
    panel <- people[stats::runif(31000) < stats::plogis(-3 + 0.6 * people$x), ]
    weights <- propensity_weights(propensity, survey, panel, ~w)
    fit <- quietly(
      sae_unit(outcome, survey, ~area, ~w, panel, nonprob_weights = weights, draws = 200)
    )
    unlist(estimates(fit, by = ~1)[c("estimate", "sd")]) - c(mean(people$y), 0)
  }
  for (models in list(list(y ~ x, ~x), list(y ~ x + I(x^2), ~1))) {
    results <- replicate(40, do.call(one, models))
    spread <- stats::sd(results[1, ])
    expect_lt(abs(mean(results[1, ])), 3 * spread / sqrt(40))
    expect_lt(abs(log(mean(results[2, ]) / spread)), 0.3)
  }
  both_wrong <- replicate(10, one(y ~ x, ~1))[1, ]
  expect_gt(abs(mean(both_wrong)), 4 * stats::sd(both_wrong) / sqrt(10))
})

test_that("the national estimate is Chen, Li and Wu's doubly robust one", {
  weight <- weights(propensity_weights(~ age + sex, covariate_rows, panel_rows, ~weight))
  model <- stats::glm(obese ~ age + sex + county, stats::quasibinomial(), panel_rows)
  robust <- stats::weighted.mean(stats::residuals(model, "response"), weight) +
    stats::weighted.mean(stats::predict(model, covariate_rows, "response"), covariate_rows$weight)
  for (family in c("gaussian", "binomial")) {
    table <- estimates(opt_in_fit(obese ~ age + sex, family = family), by = ~1)
    expect_lt(abs(table$estimate - robust), 0.25 * table$sd)
    expect_equal(table$direct, stats::weighted.mean(panel_rows$obese, weight))
  }
})

test_that("cells, a census, means and totals all serve as the population", {
  cells <- with_numbers(cell_rows)
  panel <- with_numbers(panel_rows)
  fit <- function(population) opt_in_fit(bmi ~ years + male, NULL, panel, population = population)
  table <- estimates(fit(cells))
  expect_agree(estimates(fit(cells[rep(seq_len(nrow(cells)), cells$N), -5])), table)
  expect_lt(max(abs(estimates(fit(means_of(cells)))$estimate - table$estimate) / table$sd), 0.25)

  totals <- colSums(stats::model.matrix(~ years + male, cells) * cells$N)
  nation <- estimates(fit(totals), by = ~1)
  expect_lt(abs(nation$estimate - nation$direct), 0.15 * nation$sd)
  expect_equal(nation$sd, nation$direct_se, tolerance = 0.1)
  expect_error(fit(totals[-2]), "`years`", class = "saefuse_error_population")
  expect_error(fit(totals / totals[1]), "not means", class = "saefuse_error_population")
  expect_warning(fit(means_of(cells)[-2]), "`years`", class = "saefuse_warning_reference")
})

test_that("counts give what their units give", {
  counts <- stats::aggregate(cbind(yes = obese, n = 1) ~ county + age + sex, panel_rows, sum)
  fit <- function(...) estimates(opt_in_fit(..., family = "binomial"))
  units <- fit(obese ~ age + sex)
  rows <- fit(cbind(yes, n - yes) ~ age + sex, nonprob = counts)
  expect_agree(rows, units)
  expect_equal(rows[c("n", "direct", "direct_se")], units[c("n", "direct", "direct_se")])
})

test_that("every statistic and effect works, and areas without the outcome are less sure", {
  by_year <- function(table) cbind(table, year = 2020 + seq_len(nrow(table)) %% 2)
  panel <- by_year(panel_rows[panel_rows$county != "03", ])
  for (population in list(NULL, cell_rows)) {
    fit <- opt_in_fit(
      bmi ~ sex + (1 | age), by_year(covariate_rows), panel, population = population, time = ~year,
      neighbours = data.frame(from = 1:9, to = 2:10), transform = "log"
    )
    table <- estimates(fit)
    expect_equal(table$area[order(-table$sd)[1:2]], c("03", "03"))
    wanted <- c("mean", "below", "gini", "quantile")
    years <- estimates(fit, wanted, ~year, probs = 0.9, threshold = 25)
    expect_lt(max(abs(years$estimate - years$direct) / years$direct_se), 2)
  }
  own <- cell_rows[cell_rows$county == "02", ]
  expect_equal(predict(fit, own), table[table$area == "02", ], ignore_attr = TRUE)
})

test_that("totals carry the survey's error in the areas' sizes", {
  skip_if_not_installed("survey")
  design <- survey::svydesign(~1, weights = ~weight, data = covariate_rows)
  sizes <- survey::svytotal(~county, design)
  table <- estimates(opt_in_fit(data = design), "total")
  expect_equal(table$cv, unname(survey::SE(sizes) / stats::coef(sizes)), tolerance = 0.1)
})

test_that("a selection bias moves every estimate by its share of the residual spread", {
  fit <- opt_in_fit(population = cell_rows)
  sigma <- mean(parameter_or(fit, "sigma"))
  table <- sensitivity(fit, c(0, 0.2), by = NULL)
  expect_equal(table[1:10, -1], estimates(fit), ignore_attr = TRUE)
  expect_equal(table$estimate[11:20], table$estimate[1:10] - 0.2 * sigma)
  medians <- sensitivity(fit, c(0, 0.2), statistic = "quantile", probs = 0.5)$estimate
  expect_equal(diff(medians), -0.2 * sigma, tolerance = 0.05)
  expect_equal(nrow(ggplot2::layer_data(plot(table), 3)), 20)

  doubted <- opt_in_fit(population = cell_rows, prior = sae_prior(selection_bias = c(0.2, 0.1)))
  expect_output(print(doubted), "bias of 0.2 \\(sd 0.1\\)")
  expect_equal(estimates(doubted)$estimate, table$estimate[11:20], tolerance = 0.002)
  expect_equal(estimates(doubted)$sd, sqrt(table$sd[1:10]^2 + (0.1 * sigma)^2), tolerance = 0.05)

  shares <- sensitivity(opt_in_fit(obese ~ age, family = "binomial"), c(-0.05, 0.05))$estimate
  expect_equal(diff(shares), -0.1 * sqrt(mean(shares * (1 - shares))), tolerance = 0.1)
})

test_that("the assumption is stated, and arrangements that make no sense are refused", {
  expect_message(
    fit <- sae_unit(bmi ~ age, covariate_rows, ~county, ~weight, panel_rows), "Only `nonprob` has"
  )
  expect_output(print(fit), "selection into `nonprob` is ignorable")
  empty <- cbind(covariate_rows, bmi = NA)
  expect_equal(estimates(opt_in_fit(data = empty)), estimates(opt_in_fit()))
  refused <- function(text, ...) expect_error(opt_in_fit(...), text, class = "saefuse_error")
  refused("Did you mean `BMI`", data = cbind(covariate_rows, BMI = 25))
  refused("nothing says how", data = NULL)
  refused("`nonprob_weights`", data = NULL, weights = ~weight, population = cell_rows)
  refused("published method", method = "power")
  refused("selection_bias", bias = ~sex)
  refused("measures that bias", data = survey_rows, prior = sae_prior(selection_bias = 0.1))
  expect_error(sensitivity(example_fits()$unit), class = "saefuse_error_argument")
})

test_that("each period has its own weights", {
  young <- panel_rows$age == levels(panel_rows$age)[1]
  later <- panel_rows[young | seq_along(young) %% 4 == 0, ]
  panel <- rbind(cbind(panel_rows, year = 1), cbind(later, year = 2))
  totals <- colSums(stats::model.matrix(~ age + sex, cell_rows) * cell_rows$N)
  surveys <- merge(covariate_rows, data.frame(year = 1:2))
  for (own in list(list(NULL, totals), list(NULL, cell_rows), list(surveys, NULL))) {
    fit <- opt_in_fit(data = own[[1]], nonprob = panel, population = own[[2]], time = ~year)
    survey <- if (!is.null(own[[1]])) covariate_rows
    alone <- opt_in_fit(data = survey, nonprob = later, population = own[[2]])
    both <- lapply(list(estimates(fit, "total", ~year)[2, ], estimates(alone, "total", ~1)), c)
    expect_equal(both[[1]]$direct, both[[2]]$direct)
    expect_equal(both[[1]]$estimate, both[[2]]$estimate, tolerance = 0.003)
  }
})

test_that("totals are never matched to terms that mean something else", {
  totals <- colSums(stats::model.matrix(~ age + sex, cell_rows) * cell_rows$N)
  fit <- function(formula, panel = panel_rows, own = totals) {
    opt_in_fit(formula, NULL, with_numbers(panel), population = own)
  }
  direct <- function(...) estimates(fit(...), by = ~1)$direct
  expect_equal(direct(bmi ~ sex + (1 | age)), direct(bmi ~ sex + age))
  every_level <- c(totals, sexfemale = totals[[1]] - totals[["sexmale"]])
  expect_silent(fit(bmi ~ age + sex, own = every_level))
  for (level in levels(panel_rows$age)[c(1, 4)]) {
    expect_warning(
      fit(bmi ~ age + sex, panel_rows[panel_rows$age != level, ]),
      class = "saefuse_warning_reference"
    )
  }
  expect_error(fit(bmi ~ scale(years), own = c(totals[1], "scale(years)" = 0)), "whole sample")
  expect_error(fit(bmi ~ I(years - mean(years)), own = totals[1]), "whole sample")
})

test_that("weights that were made beforehand must be for the rows that are fitted", {
  counts <- stats::aggregate(cbind(yes = obese, no = 1 - obese) ~ county + age, panel_rows, sum)
  direct <- function(formula, panel, weighting) {
    weights <- propensity_weights(weighting, covariate_rows, panel, ~weight)
    suppressMessages(direct_estimates(formula, covariate_rows, ~county, ~weight, panel, weights))
  }
  expect_equal(
    direct(cbind(yes, no) ~ 1, counts, cbind(yes, no) ~ age), direct(obese ~ 1, panel_rows, ~age)
  )
  expect_error(direct(cbind(yes, no) ~ 1, counts, ~age), "as counts", class = "saefuse_error")
  gaps <- transform(panel_rows, bmi = replace(bmi, 1:500, NA))
  expect_warning(direct(bmi ~ 1, gaps, ~age), class = "saefuse_warning_weights")
})
