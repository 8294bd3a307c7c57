classes <- fit_classes(
  class ~ age + sex, population = cbind(cell_rows, zone = cell_rows$county > "05")
)
rate <- ~ obese / (overweight + obese)

draws_of <- function(fit, ...) {
  lapply(rlang::set_names(weight_classes), function(level) area_draws(fit, ..., category = level))
}

test_that("an expression is worked out in every draw", {
  shares <- draws_of(classes)
  expect_equal(area_draws(classes, rate), shares$obese / (shares$overweight + shares$obese))
  lead <- shares$lower - pmax(shares$overweight, shares$obese)
  expect_equal(area_draws(classes, ~ lower - max(overweight, obese)), lead)
  expect_equal(area_draws(classes, ~ sum(lower, obese, na.rm = TRUE)), shares$lower + shares$obese)
  expect_true(all(is.na(estimates(classes, ~ ifelse(obese > 0.3, 1, 0))$direct_se)))
  line <- 0.3
  expect_equal(
    estimates(classes, ~ obese > line)$estimate,
    exceedance(classes, line, category = "obese")$probability
  )
  totals <- draws_of(classes, "total", by = ~sex)
  expect_equal(area_draws(classes, ~ total(sum(lower, obese)), ~sex), totals$lower + totals$obese)
  both <- estimates(classes, list("mean", share = rate), by = ~1)
  expect_equal(both$statistic, c(rep("mean", 3), "share"))
  expect_equal(both$category, c(weight_classes, NA))
  expect_equal(colMeans(area_draws(classes)), estimates(classes)$estimate, ignore_attr = TRUE)
})

test_that("a formula that is no expression of the shares is refused", {
  over_areas <- c(
    ~ obese - mean(obese), ~ obese / sum(obese), ~ obese - max(obese), ~ cumsum(obese)
  )
  for (wrong in c(~county, over_areas, obese ~ lower, ~ paste(obese))) {
    expect_error(estimates(classes, wrong), class = "saefuse_error_argument")
  }
  expect_error(estimates(classes, "gini"), "no statistic")
  expect_error(estimates(classes, category = "thin"), "among the categories")
  binary <- quietly(fit_small("unit", survey_rows))
  expect_error(estimates(binary, ~region), "by = ~region")
  expect_error(estimates(binary, category = 1), "multinomial or ordinal")
})

test_that("a rate is for the draws that have somebody in its denominator", {
  tiny <- data.frame(county = "99", age = "65+", sex = "male", N = 2)
  expect_message(table <- predict(classes, tiny, statistic = rate), "0 / 0") |> suppressMessages()
  shares <- matrix(suppressMessages(predict(classes, tiny, FALSE)), ncol = 3)
  right <- mean(shares[, 3] / (shares[, 2] + shares[, 3]), na.rm = TRUE)
  expect_equal(table$estimate, right, tolerance = 0.05)
})

test_that("direct shares, totals and rates are the survey package's", {
  skip_if_not_installed("survey")
  rows <- cbind(class_rows, stats::model.matrix(~ class - 1, class_rows))
  design <- survey::svydesign(
    ~household, strata = ~county, weights = ~weight, data = rows, nest = TRUE
  )
  expect_direct <- function(table, right) {
    expect_equal(table$direct, unname(stats::coef(right)))
    expect_equal(table$direct_se, as.vector(unlist(survey::SE(right))), tolerance = 1e-6)
  }
  for (design in list(design, survey::as.svrepdesign(design, "JKn"))) {
    fit <- fit_classes(class ~ 1, design, weights = NULL, population = NULL)
    expect_direct(estimates(fit), survey::svyby(~class, ~county, design, survey::svymean))
    expect_direct(estimates(fit, "total", by = ~1), survey::svytotal(~class, design))
    expect_direct(
      estimates(fit, ~ obese - lower, by = ~1),
      survey::svymean(~ I(classobese - classlower), design)
    )
  }
  design <- survey::svydesign(~household, weights = ~weight, data = rows)
  right <- survey::svyby(
    ~classobese, ~county, design, survey::svyratio, denominator = ~ I(1 - classlower)
  )
  for (door in c(sae_unit, sae_area)) {
    fit <- quietly(door(class ~ 1, design, ~county, family = "ordinal", draws = 100))
    expect_direct(estimates(fit, rate), right)
  }
})

test_that("the chances of leading count each draw once", {
  shares <- draws_of(classes)
  table <- leading_category(classes)
  expect_equal(c(tapply(table$probability, table$area, sum)), rep(1, 10), ignore_attr = TRUE)
  ahead <- colMeans(shares$obese > pmax(shares$lower, shares$overweight))
  expect_equal(table$probability[table$category == "obese"], unname(ahead), tolerance = 0.02)
  pair <- suppressMessages(predict(classes, transform(cell_rows[1, ], N = 1), FALSE))
  expect_equal(unname(rowSums(pair)), rep(1, 400))
  expect_error(leading_category(quietly(fit_small("unit", survey_rows))), "multinomial")
})

test_that("a benchmark meets every category's target, in every draw and table", {
  target <- c(obese = 0.3, lower = 0.33, overweight = 0.37)
  fit <- quietly(benchmark(classes, target))
  expect_equal(
    unique(round(area_draws(fit, by = ~1), 9))[1, ], target[weight_classes], ignore_attr = TRUE
  )
  expect_equal(range(area_draws(fit, ~ lower + overweight + obese)), c(1, 1))
  parts <- draws_of(fit, "total", by = ~sex)
  expect_equal(sapply(parts, rowSums)[7, ], target[weight_classes] * sum(cell_rows$N))
  forms <- list(
    list(round(target * sum(cell_rows$N)), statistic = "total"),
    list(data.frame(category = names(target), target)), list(as.data.frame(t(target)))
  )
  for (form in forms) {
    other <- quietly(do.call(benchmark, c(list(classes), form)))
    expect_equal(estimates(other), estimates(fit), tolerance = 0.01)
  }
})

test_that("targets for some categories and groups hold together, or say that they cannot", {
  fit <- quietly(benchmark(classes, 0.3, category = "obese"))
  zones <- data.frame(zone = c(FALSE, TRUE), class = "lower", target = c(0.3, 0.36))
  fit <- quietly(benchmark(fit, zones))
  expect_equal(estimates(fit, by = ~1, category = "obese")$estimate, 0.3)
  expect_equal(estimates(fit, by = ~zone, category = "lower")$estimate, zones$target)
  expect_warning(fit <- quietly(benchmark(fit, c(obese = 0.27))), "\"all: obese\"")
  expect_equal(estimates(fit, by = ~1, category = "obese")$estimate, 0.27)
  mixed <- quietly(
    benchmark(classes, c(lower = 0.33, overweight = 0.37, obese = 0.31), se = c(0, 0, 0.02))
  )
  expect_equal(estimates(mixed, by = ~1)$estimate, c(0.33, 0.37, 0.3))
  expect_error(benchmark(classes, c(lower = 0.3), category = "obese"), "not in both")
  expect_error(benchmark(classes, 0.3), "must say which")
  expect_error(benchmark(classes, c(lower = 0.6, obese = 0.5)), "add up to 1.1")
  expect_error(benchmark(classes, c(lower = 0.2, overweight = 0.2, obese = 0.2)), "add up to 0.6")
  expect_error(benchmark(classes, c(obese = 0.2), statistic = rate), "own shares or totals")
})

test_that("two categories are benchmarked as a binary outcome is", {
  rows <- transform(survey_rows, y = factor(obese, 0:1, c("no", "yes")))
  fits <- lapply(c("binomial", "multinomial"), fit_door, door = "unit", data = rows, draws = 4000)
  for (target in c(0.29, 0.4)) {
    for (se in c(0, 0.02)) {
      right <- estimates(quietly(benchmark(fits[[1]], target, se = se)))
      both <- quietly(benchmark(fits[[2]], c(yes = target, no = 1 - target), se = se))
      expect_agree(estimates(both, category = "yes"), right)
    }
  }
})

test_that("log likelihoods are the categorical ones, and agree with loo", {
  skip_if_not_installed("loo")
  fit <- fit_classes(weights = NULL, draws = 1000)
  own <- cbind(seq_len(nrow(class_rows)), class_rows$class)
  log_lik <- pointwise_log_lik(fit)
  expect_equal(colMeans(exp(log_lik)), fitted(fit)[own], tolerance = 1e-6)
  expect_equal(residuals(fit)[own], 1 - fitted(fit)[own])
  expect_equal(colMeans(replicate_data(fit, 1000)), fitted(fit), tolerance = 0.06)
  table <- compare_models(fit, ordinal = fit_classes(weights = NULL, family = "ordinal"))
  right <- loo::loo(log_lik, r_eff = rep(1, ncol(log_lik)))$estimates["elpd_loo", 1]
  expect_equal(table$elpd_loo[table$model != "ordinal"], right, tolerance = 1e-4)
  other <- fit_classes(data = transform(class_rows, class = rev(class)), weights = NULL)
  expect_error(compare_models(fit, other), "different observations")
})

test_that("an outcome in an opt-in sample alone is weighted to the survey in every category", {
  panel <- with_class(panel_rows)
  opt_in <- function(family, formula = class ~ age + sex, ...) {
    fit_classes(formula, survey_rows, nonprob = panel, family = family, ...)
  }
  overall <- function(...) estimates(opt_in(..., population = NULL, draws = 2000), by = ~1)
  apart <- do.call(rbind, lapply(weight_classes, function(level) {
    overall("binomial", I(class == level) ~ age + sex)
  }))
  for (family in category_families) {
    table <- overall(family)
    expect_equal(table[c("direct", "direct_se")], apart[c("direct", "direct_se")])
    expect_lt(max(abs(table$estimate - apart$estimate) / apart$sd), 0.25)
    expect_equal(table$sd, apart$sd, tolerance = 0.1)
  }
  moved <- sensitivity(opt_in("ordinal"), c(0, 0.3))
  expect_equal(sign(moved$estimate[c(4, 6)] - moved$estimate[c(1, 3)]), c(1, -1))
  expect_error(sensitivity(opt_in("multinomial")), "no higher or lower")
})

test_that("every category is printed, plotted, mapped and reported", {
  for (package in c("sf", "htmltools", "base64enc")) skip_if_not_installed(package)
  expect_output(print(classes), "lower +overweight +obese")
  expect_output(print(summary(classes)), "obese:sd_area")
  bars <- ggplot2::layer_data(plot(classes))
  expect_equal(c(tapply(bars$xmax, bars$y, max)), rep(1, 10), ignore_attr = TRUE)
  expect_equal(sort(bars$xmax - bars$xmin), sort(estimates(classes)$estimate))
  points <- ggplot2::layer_data(plot(classes, type = "intervals"), 2)
  expect_equal(
    c(tapply(points$y, points$PANEL, sum)), colSums(matrix(estimates(classes)$direct, 10)),
    ignore_attr = TRUE
  )
  for (type in c("density", "direct", "se_ratio", "predictive", "qq", "trace")) {
    expect_s3_class(ggplot2::ggplot_build(plot(classes, type = type)), "ggplot_built")
  }
  square <- sf::st_as_sfc(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 5, ymax = 2)))
  map <- sf::st_sf(county = sprintf("%02d", 10:1), geometry = sf::st_make_grid(square, n = c(5, 2)))
  shown <- plot_map(classes, map)$data
  table <- estimates(classes)
  rows <- match(paste(shown$county, shown$.category), paste(table$area, table$category))
  expect_equal(shown$.value, table$estimate[rows])
  path <- report(classes, withr::local_tempfile(fileext = ".html"), statistic = list("mean", rate))
  page <- paste(readLines(path), collapse = "")
  for (text in c(paste("Share of class:", weight_classes), "obese/(overweight + obese)")) {
    expect_match(page, text, fixed = TRUE)
  }
})

test_that("a study follows one category", {
  study <- function(...) {
    evaluate_design(
      class_rows, function(rows) rows[c(TRUE, FALSE), ],
      list(model = function(rows) fit_classes(data = rows, draws = 100)),
      I(class == "obese") ~ county, replicates = 1, seed = 1, ...
    )
  }
  expect_equal(nrow(study(category = "obese")$results), 10)
  expect_error(study(), "name one `category`")
})
