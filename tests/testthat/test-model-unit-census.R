# One draw's outcome for every household of the census, on the logarithmic scale.
plain_census <- function(fit, errors, x, census, draw) {
  spread <- function(trend, value) {
    exp(trend$slope * (pmin(pmax(value, trend$low), trend$high) - trend$centre))
  }
  area <- census$area
  effects <- fit$posterior$effects
  typical <- colMeans(effects$area)
  deviation <- drop(x %*% colMeans(effects$coefficients)) + (typical - errors$level)[area]
  class <- findInterval(deviation, errors$cuts) + 1
  chances <- errors$weight * stats::rexp(length(errors$weight))
  pool <- errors$residual + errors$trust * errors$means[errors$class]
  pool <- pool - stats::weighted.mean(pool, chances)
  pool <- pool / sqrt(stats::weighted.mean(pool^2, chances))
  error <- numeric(length(area))
  for (k in unique(class)) {
    own <- errors$class == k
    error[class == k] <- sample(pool[own], sum(class == k), replace = TRUE, prob = chances[own])
  }
  level <- errors$level + effects$area[draw, ] - typical
  slope <- function(own) stats::rnorm(length(level), own$mean, own$sd)[area]
  fold <- abs(deviation) - errors$reach[area]
  scale <- errors$scale[draw, ] * spread(errors$between, level)
  drop(x %*% effects$coefficients[draw, ]) + effects$area[draw, area] +
    slope(errors$stretch) * deviation + slope(errors$bend) * fold +
    scale[area] * spread(errors$within, deviation) * error
}

test_that("every indicator agrees with a plain simulation of the whole census", {
  withr::local_seed(1)
  # The largest areas are simulated through stand-ins.
  tables <- income_tables(c(rep(c(60, 200), 5), 3000, 5000), n = 40)
  census <- tables$census
  fit <- income_fit(tables, people = ~people, id = ~id, draws = 600)
  errors <- census_errors(fit)
  x <- stats::model.matrix(~ log(people) + rooms + urban, census)
  plain <- vapply(seq_len(600), function(draw) {
    census$income <- exp(plain_census(fit, errors, x, census, draw))
    census$income[tables$sample$id] <- tables$sample$income
    line <- 0.6 * weighted_quantile(census$income, census$people, 0.5)
    c(
      plain_table(census, line, census$people),
      plain_indicators(census$income, census$people, line)
    )
  }, numeric(8 * 13))
  table <- rbind(
    all_indicators(fit, relative_line(0.6)), all_indicators(fit, relative_line(0.6), by = ~1)
  )
  sd <- apply(plain, 1, stats::sd)
  expect_lt(max(abs(table$estimate - rowMeans(plain)) / sd), 0.25)
  expect_lt(max(abs(log(table$sd / sd))), 0.2)
})

test_that("a fully enumerated area gets each indicator's exact value", {
  withr::local_seed(2)
  tables <- income_tables(rep(c(20, 100), 4))
  census <- tables$census
  whole <- rep(c(TRUE, FALSE), 4 * 8)
  for (id in list(NULL, ~id)) {
    table <- all_indicators(income_fit(tables, id = id), tables$line)
    expect_equal(table$estimate[whole], plain_table(census, tables$line)[whole])
    expect_equal(table$sd > 1e-9 * table$estimate, !whole)
    table <- all_indicators(income_fit(tables, id = id, people = ~people), tables$line)
    expect_equal(table$estimate[whole], plain_table(census, tables$line, census$people)[whole])
  }
})

test_that("intervals cover skewed incomes, and national figures are right", {
  withr::local_seed(3)
  population <- simulated_incomes(areas = 40, households = 120)
  samples <- replicate(4, sample_census(population$census), simplify = FALSE)
  scores <- quietly(poverty_scores(population, samples, transform = "auto", draws = 400))
  expect_coverage(scores$coverage, c(0.92, 0.99))
  expect_true(all(scores$rmse < scores$direct_rmse))
  expect_lt(max(abs(scores[c("mean", "below", "gap", "gini"), "national"])), 0.08)
})

test_that("separate calls, functions and thread counts all meet the same census", {
  withr::local_seed(4)
  tables <- income_tables()
  fit <- income_fit(tables, people = ~people)
  gap <- function(y, weight) stats::weighted.mean(pmax(1 - y / tables$line, 0), weight)
  table <- estimates(fit, list("gini", "gap", own = gap), threshold = tables$line)
  expect_equal(table$statistic, rep(c("gini", "gap", "own"), each = 12))
  expect_equal(table$estimate[1:12], estimates(fit, "gini")$estimate)
  columns <- c("estimate", "lower", "upper", "direct", "direct_se")
  expect_equal(table[25:36, columns], table[13:24, columns], ignore_attr = TRUE, tolerance = 0.02)
  one_thread <- income_fit(tables, people = ~people, threads = 1)
  expect_identical(estimates(one_thread, "gini"), estimates(fit, "gini"))

  people <- rowsum(tables$census$people, tables$census$area)[, 1]
  areas <- area_draws(fit, statistic = "below", threshold = tables$line)
  nation <- area_draws(fit, statistic = "below", threshold = tables$line, by = ~1)
  expect_equal(c(nation), c(areas %*% people) / sum(people))
})

test_that("a relative line carries its own uncertainty", {
  withr::local_seed(5)
  fit <- income_fit(income_tables())
  half <- estimates(fit, "below", threshold = relative_line(1), by = ~1)
  expect_equal(half$estimate, 0.5, tolerance = 1e-3)
  expect_lt(half$sd, 1e-3)
  expect_equal(half$threshold, estimates(fit, "quantile", probs = 0.5, by = ~1)$estimate)
  expect_gt(estimates(fit, "below", threshold = half$threshold, by = ~1)$sd, 0.01)
  own <- estimates(fit, "gap", threshold = function(y, weight) mean(y) / 2)
  expect_equal(own$estimate, estimates(fit, "gap", threshold = relative_line(0.5, "mean"))$estimate)
  expect_error(relative_line(60), "0.6", class = "saefuse_error_argument")
})

test_that("indicators work with a second sample, neighbours, villages and groups", {
  withr::local_seed(6)
  tables <- income_tables(rep(300, 16))
  census <- tables$census
  panel <- census[stats::runif(nrow(census)) < 0.1 + 0.2 * census$urban, ]
  fit <- income_fit(
    tables, income ~ log(people) + rooms + urban + (1 | village), nonprob = panel,
    neighbours = data.frame(from = 1:15, to = 2:16), people = ~people, id = ~id, transform = "auto"
  )
  truth <- function(by) plain_table(census, tables$line, census$people, by)
  areas <- all_indicators(fit, tables$line)
  expect_coverage(covers(areas, truth(census$area)), c(0.88, 1))
  alone <- all_indicators(income_fit(tables, people = ~people), tables$line)
  expect_lt(mean(areas$sd / alone$sd), 0.95)
  for (by in c("village", "urban", "region")) {
    table <- all_indicators(fit, tables$line, by = by)
    errors <- (table$estimate - truth(census[[by]])) / table$sd
    expect_gt(sqrt(mean(errors^2)), 0.3)
    expect_lt(sqrt(mean(errors^2)), 1.6)
  }
})

test_that("a census of some areas leaves their indicators as they were", {
  withr::local_seed(7)
  tables <- income_tables()
  whole <- estimates(income_fit(tables, id = ~id, draws = 1000), "gap", threshold = tables$line)
  tables$census <- tables$census[tables$census$area <= 5, ]
  expect_warning(fit <- income_fit(tables, id = ~id, draws = 1000), class = "saefuse_warning")
  part <- quietly(estimates(fit, "gap", threshold = tables$line))
  expect_lt(max(abs(part$estimate - whole$estimate[1:5]) / whole$sd[1:5]), 0.3)
})

test_that("a national figure far from the direct one gets a warning", {
  withr::local_seed(8)
  tables <- income_tables()
  expect_silent(all_indicators(income_fit(tables), tables$line))
  tables$census$rooms <- tables$census$rooms + 3
  expect_warning(fit <- income_fit(tables), "far from", class = "saefuse_warning_direct")
  expect_warning(
    estimates(fit, "below", threshold = tables$line), "Share with income below 2,500",
    class = "saefuse_warning_direct"
  )
})

test_that("a function that cannot serve as a statistic is refused", {
  withr::local_seed(9)
  fit <- income_fit(income_tables(), people = ~people, draws = 100)
  refused <- function(fun, text) {
    expect_error(estimates(fit, fun), text, class = "saefuse_error_argument")
  }
  refused(function(y, weight) range(y * weight), "one number")
  refused(function(y, weight) stop("100% ", weight[1]), "100%")
  refused(function(y, threshold) mean(y < threshold), "nothing for `threshold`")
  refused(stats::sd, "ignores weights")
  expect_warning(
    table <- estimates(fit, function(y, weight) if (length(weight) < 100) NA else 1),
    class = "saefuse_warning_undefined"
  )
  expect_equal(table$estimate, rep(c(NA, 1, 1), 4))
})

test_that("plots, contrasts and ranks name the indicator that they show", {
  withr::local_seed(10)
  fit <- income_fit(income_tables())
  labels <- plot(fit, type = "intervals", statistic = "gap", threshold = relative_line())$labels
  expect_true("Poverty gap: income below 60% of the median" %in% unlist(labels))
  draws <- area_draws(fit, statistic = "gini")
  ranks <- area_ranks(fit, statistic = "gini")
  expect_equal(unique(ranks$statistic), "Gini coefficient of income")
  contrast <- area_contrasts(fit, "1", "2", statistic = "gini")
  expect_equal(contrast$estimate, mean(draws[, 1] - draws[, 2]))
  expect_error(
    area_draws(fit, statistic = c("gini", "qsr")), "one `statistic`",
    class = "saefuse_error_argument"
  )
})

test_that("a function that ignores weights has a direct estimate only where that is right", {
  withr::local_seed(11)
  tables <- income_tables()
  fit <- income_fit(tables, draws = 100)
  direct <- function(...) suppressMessages(estimates(fit, ...))$direct
  medians <- tapply(tables$sample$income, tables$sample$area, stats::median)
  expect_equal(direct(stats::median), as.vector(medians))
  expect_true(all(is.na(direct(sum))))
  expect_true(all(is.na(direct("below", threshold = function(y) stats::median(y) / 2))))
  expect_message(estimates(fit, "below", threshold = 0.6), "relative_line")
})

test_that("a design study scores a statistic against its own truth", {
  withr::local_seed(12)
  tables <- income_tables()
  study <- function(..., people = NULL) {
    model <- function(sample) income_fit(replace(tables, "sample", list(sample)), people = people)
    evaluate_design(tables$census, sample_census, list(model = model), income ~ area, 1, ...)
  }
  truth <- matrix(plain_table(tables$census, tables$line), 12)
  expect_equal(study(statistic = "gap", threshold = tables$line)$results$truth, truth[, 3])
  expect_equal(
    study(statistic = "total")$results$truth, truth[, 1] * tabulate(tables$census$area)
  )
  expect_error(study(statistic = c("gini", "qsr")), class = "saefuse_error_argument")
  expect_error(study(people = ~people), "counts rows", class = "saefuse_error_evaluation")
})

test_that("units with equal fitted values share all the errors, not a slice of them", {
  withr::local_seed(1)
  rows <- expand.grid(unit = 1:50, sex = c("f", "m"), area = 1:10, w = 30)
  rows$y <- rnorm(1000, rnorm(10, 0, 0.3)[rows$area] + 0.1 * (rows$sex == "m"))
  cells <- expand.grid(area = 1:10, sex = c("f", "m"), N = 1500)
  for (formula in list(y ~ sex, y ~ (1 | sex))) {
    fit <- quietly(sae_unit(formula, rows, ~area, ~w, population = cells, draws = 1000, seed = 1))
    table <- estimates(fit, c("below", "quantile"), threshold = -0.5, probs = 0.9, by = ~sex)
    expect_lt(max(abs(table$estimate - table$direct) / table$direct_se), 2)
  }
})

test_that("many percentiles at once are those that each gives alone", {
  withr::local_seed(3)
  fit <- income_fit(income_tables(c(60, 200, 3000), n = 30), people = ~people, draws = 100)
  probs <- c(0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95)
  for (by in c(~area, ~1)) {
    alone <- lapply(probs, function(p) quietly(estimates(fit, "quantile", probs = p, by = by)))
    together <- quietly(estimates(fit, "quantile", probs = probs, by = by))
    expect_equal(together, do.call(rbind, alone), ignore_attr = TRUE)
  }
})

test_that("a stand-in's errors spread as all its households' do, where covariates set the spread", {
  withr::local_seed(4)
  census <- data.frame(area = rep(1:8, each = 4000), x = stats::rnorm(32000), z = 0:1)
  sample <- census[sample.int(32000, 800), ]
  sample$y <- exp(sample$x + stats::rnorm(800, 0, 0.2 + 0.8 * sample$z))
  fit <- quietly(sae_unit(
    y ~ x + z, sample, ~area, population = census, transform = "log", draws = 400, seed = 1
  ))
  gaps <- function(count, averages_spreads = TRUE) {
    fit$blueprint$stand_ins <- list(count = count, averages_spreads = averages_spreads)
    quietly(estimates(fit, "gap", threshold = 0.6))
  }
  fine <- gaps(1e6)
  error <- function(table) max(abs(table$estimate - fine$estimate) / fine$sd)
  expect_lt(error(gaps(1)), 0.1)
  expect_lt(error(gaps(1)), error(gaps(1, FALSE)))
})
