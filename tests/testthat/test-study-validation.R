validated <- function(...) quietly(cross_validate(..., seed = 1, envir = parent.frame()))

fold_rows <- withr::with_seed(1, {
  rows <- data.frame(
    area = rep(1:30, each = 20), x = stats::rnorm(600), w = stats::runif(600, 5, 15)
  )
  rows$home <- (seq_len(600) - 1) %/% 2
  rows$y <- 20 + 2 * rows$x + stats::rnorm(30, 0, 0.5)[rows$area] + stats::rnorm(600)
  transform(rows, high = 1 * (y > 20), band = ordered(findInterval(y, c(19, 21))), w = 100 * w)
})
fold_areas <- data.frame(area = 1:30, x = 0, N = 20000)
fold_direct <- direct_estimates(y ~ 1, fold_rows, ~area, ~w)
fold_counts <- data.frame(area = 1:30, unclass(table(fold_rows$area, fold_rows$band)), n = 20)

# The split, and the fit without its first fold.
without_fold <- function(fit, judge = fit, envir = parent.frame()) {
  recipes <- lapply(list(fit, judge), fit_recipe, "fit", envir)
  wholes <- Map(checked_refit, list(fit, judge), recipes, "fit")
  rows <- NROW(data_rows(recipes[[2]]$arguments$data))
  split <- withr::with_seed(1, split_survey(wholes[[2]], wholes, rows, 4))
  training <- fold_training(wholes[[1]], wholes[[2]], split, 1)
  list(split = split, fit = quietly(follow_recipe(recipes[[1]], training)))
}

test_that("every door's refit sees exactly what its fold leaves", {
  skip_if_not_installed("survey")
  design <- survey::svydesign(~home, strata = ~area, weights = ~w, data = fold_rows)
  fits <- quietly(list(
    sae_unit(y ~ x, fold_rows, ~area, ~w, population = fold_areas, subset = x < 2, draws = 200),
    sae_area(y ~ 1, design, ~area, draws = 200),
    sae_subarea(high ~ 1, fold_rows, ~area, ~home, ~w, draws = 200),
    sae_selection(high ~ 1, fold_rows, ~area, ~w, draws = 200),
    sae_unit(band ~ 1, design, ~area, family = "ordinal", draws = 200),
    sae_unit(cbind(X0, X1 + X2) ~ 1, fold_counts, ~area, family = binomial(), draws = 200),
    sae_area(estimate ~ 1, fold_direct, ~area, ~variance, transform = "log", draws = 200),
    sae_area(cbind(X0, X1 + X2) ~ 1, fold_counts, ~area, family = binomial(), draws = 200),
    sae_area(cbind(X0, X1, X2) ~ 1, fold_counts, ~area, family = "multinomial", draws = 200),
    sae_area(X2 ~ offset(log(n)), fold_counts, ~area, family = poisson(), draws = 200)
  ))
  for (fit in fits) {
    found <- without_fold(fit)
    split <- found$split
    expect_equal(direct_matrix(found$fit), kept_direct(split, 1), ignore_attr = TRUE)
    expect_equal(Reduce(`+`, Map(`*`, split$share, split$held)), split$direct, ignore_attr = TRUE)
    expect_equal(mean(split$share[[1]]), 0.25, tolerance = 0.15)
    expect_equal(found$fit$prediction$size, fit$prediction$size)
  }
})

test_that("a table takes its folds and variances from the unit records", {
  unit <- quietly(sae_unit(y ~ 1, fold_rows, ~area, ~w, draws = 200))
  table <- quietly(sae_area(estimate ~ 1, fold_direct, ~area, ~variance, draws = 200))
  expect_equal(
    without_fold(table, unit)$fit$areas[c("n", "direct", "direct_se")][-1],
    without_fold(unit)$fit$areas[c("direct", "direct_se")], tolerance = 0.01
  )
})

test_that("folds keep clusters and recurring people whole, and are even in areas and strata", {
  area <- rep(1:3, c(40, 40, 2))
  stratum <- rep(c(1, 2, 3, 4), c(20, 20, 40, 2))
  home <- (seq_along(area) + 1) %/% 2
  person <- replace(seq_along(area), 41, 1)
  fold <- withr::with_seed(1, deal_folds(area, stratum, list(home, person), rep(TRUE, 3), 5))
  expect_false(is_split_by(home, fold) || is_split_by(person, fold))
  expect_equal(as.vector(table(stratum[1:40], fold[1:40])), rep(4, 10))
  expect_equal(fold[81:82], c(0, 0))
})

test_that("thinned parts are independent, with the variance of a sample so much smaller", {
  withr::local_seed(1)
  count <- 20000
  y <- stats::rgamma(count, 25, 5)
  yes <- stats::rbinom(count, 20, 0.3) / 20
  splits <- list(
    normal = thin_estimates(stats::rnorm(count, 5), rep(1, count), 5, FALSE),
    gamma = thin_estimates(y, y^2 / 25, 5, TRUE),
    share = thin_shares(cbind(yes, 1 - yes), rep(20, count), 5),
    rate = thin_rates(stats::rpois(count, 10), rep(2, count), 5)
  )
  variances <- c(normal = 1, gamma = 1, share = 0.21 / 20, rate = 2.5)
  for (name in names(splits)) {
    held <- sapply(splits[[name]]$held, function(own) own[, 1])
    expect_lt(max(abs(stats::cov(held) / variances[[name]] / 5 - diag(5))), 5 * sqrt(2 / count))
  }
})

test_that("scores are unbiased, also where half of each area is sampled", {
  withr::local_seed(1)
  areas <- 6000
  census <- matrix(stats::rnorm(20 * areas), 20)
  sample <- new_sample(rep(seq_len(areas), each = 10), c(census[1:10, ]))
  splits <- replicate(11, simplify = FALSE, {
    fold <- deal_folds(sample$area, sample$area, list(), rep(TRUE, areas), 5)
    c(
      split_of_rows(sample, cbind(sample$y), fold, 5, areas),
      list(fraction = 0.5, direct = cbind(colMeans(census[1:10, ])))
    )
  })
  scores_of <- function(splits, model) {
    estimates <- lapply(1:5, function(k) model(kept_direct(splits[[1]], k)))
    true <- mean((Reduce(`+`, estimates) / 5 - colMeans(census))^2)
    scores <- cbind(area_scores(estimates, splits[[1]]), steady_scores(estimates, splits)$scores)
    expect_lt(max(abs(colMeans(scores) - true) - 3 * apply(scores, 2, stats::sd) / sqrt(areas)), 0)
    scores
  }
  uneven <- stats::runif(areas)
  models <- list(function(y) 0 * y, identity, function(y) uneven * y, function(y) pmin(y, 0))
  for (model in models) {
    # Another first deal moves the corrected scores far less.
    moved <- scores_of(splits, model) - scores_of(rev(splits), model)
    expect_lt(stats::sd(moved[, 2]), 0.8 * stats::sd(moved[, 1]))
  }
})

test_that("the better model comes first, with a verdict, a plot and a place in the report", {
  good <- quietly(sae_unit(y ~ x, fold_rows, ~area, ~w, population = fold_areas, draws = 400))
  wrong <- quietly(benchmark(good, 21))
  found <- validated(good, twin = good, wrong)
  expect_equal(found$model, c("good", "twin", "direct", "wrong"))
  expect_equal(found$mse_diff[2], 0)
  expect_equal(found$rmse[3]^2, mean(fold_direct$variance), tolerance = 0.1)
  expect_equal(found$rmse[3:4], sqrt(found$mse[3:4]), tolerance = 1e-4)
  expect_gt(found$rmse[1]^2, max(found$mse[1], 0))
  verdict <- validation_verdict(found)
  expect_match(verdict[2], "clearly better than the direct estimate and \"wrong\"")
  expect_match(verdict[3], "cannot tell it from \"twin\"")
  expect_output(print(found), "5 folds, scored on 30 areas")
  expect_equal(plot(found)$data$excess, found$mse_diff)
  path <- withr::local_tempfile(fileext = ".html")
  quietly(report(good, path, validation = found))
  expect_match(paste(readLines(path), collapse = " "), "cannot tell it from")
  skip_if_not_installed("future")
  before <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(before))
  expect_identical(validated(good, twin = good, wrong), found)
})

test_that("data that are gone, changed or of another quantity are named", {
  mine <- fold_rows
  fit <- quietly(sae_area(y ~ 1, mine, ~area, weights = ~w, draws = 200))
  other <- quietly(sae_area(log(y) ~ 1, mine, ~area, weights = ~w, draws = 200))
  expect_error(validated(fit, other), "same outcome", class = "saefuse_error_validation")
  mine$y[1] <- 0.5
  expect_error(validated(fit), "no longer those", class = "saefuse_error_validation")
  rm(mine)
  expect_error(validated(fit), "Cannot find `data` of the fit \"fit\", which was `mine`")
  found <- quietly(cross_validate(fit, folds = 2, envir = list2env(list(mine = fold_rows))))
  expect_setequal(found$model, c("fit", "direct"))
})

test_that("a value that has changed since the fit is never scored in its place", {
  here <- environment()
  changed <- function(fit) expect_error(cross_validate(fit, envir = here), "no longer those")
  scale <- "none"
  target <- 19
  areas <- fold_areas
  table <- fold_direct
  unit <- quietly(sae_unit(y ~ x, fold_rows, ~area, ~w, population = areas, draws = 400))
  moved <- quietly(benchmark(unit, target))
  target <- 21
  quietly(changed(moved))
  areas$x <- 1
  changed(unit)
  by_area <- quietly(sae_area(estimate ~ 1, table, ~area, ~variance, transform = scale))
  scale <- "log"
  changed(by_area)
  scale <- "none"
  table$variance <- 9 * table$variance
  changed(by_area)
})

test_that("the direct estimate is scored by its design's variance, whatever makes that small", {
  skip_if_not_installed("survey")
  set.seed(5)
  rows <- data.frame(area = factor(rep(1:30, each = 80)), pair = rep(1:1200, each = 2), w = 500)
  rows$x <- rep(1:40, each = 2) / 2 + stats::rnorm(2400, 0, 0.2)
  rows$y <- rows$x + stats::rnorm(2400)
  rows$band <- interaction(rows$area, rows$x > 10.5)
  plain <- survey::svydesign(~1, strata = ~area, weights = ~w, data = rows)
  bands <- as.data.frame(stats::xtabs(w ~ band, rows))
  totals <- colSums(500 * stats::model.matrix(~ 0 + area + area:x, rows))
  designs <- list(
    survey::svydesign(~1, strata = ~pair, weights = ~w, data = rows),
    survey::calibrate(plain, ~ 0 + area + area:x, totals),
    survey::calibrate(plain, ~ 0 + area + area:x, totals, sparse = TRUE),
    survey::postStratify(plain, ~band, bands),
    survey::rake(plain, list(~band), list(bands))
  )
  for (design in designs) {
    fit <- quietly(sae_unit(y ~ 1, design, ~area, draws = 200))
    table <- validated(fit, folds = 4)
    variance <- mean(estimates(fit)$direct_se^2)
    expect_equal(table$mse[table$model == "direct"] / variance, 1, tolerance = 0.15)
  }
})

test_that("folds that vary far more than their design are announced", {
  skip_if_not_installed("survey")
  rows <- transform(fold_rows, size = 1000, stratum = paste(area, abs(x) > 0.3))
  rows$size[abs(rows$x) > 0.3] <- stats::ave(rows$x, rows$stratum, FUN = length)[abs(rows$x) > 0.3]
  design <- survey::svydesign(~1, strata = ~stratum, fpc = ~size, weights = ~w, data = rows)
  fit <- quietly(sae_unit(y ~ 1, design, ~area, draws = 200))
  expect_warning(cross_validate(fit, folds = 3, seed = 1), "times the variance")
})
