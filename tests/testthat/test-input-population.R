unit <- function(population, ..., formula = bmi ~ age, data = survey_rows) {
  quietly(sae_unit(formula, data, ~county, ~weight, population = population, ..., seed = 1))
}
reference <- estimates(unit(cell_rows))
renamed <- function(name, table = cell_rows) rlang::set_names(table, sub("^N$", name, names(table)))

test_that("`size` names the counts in every model, and predict() remembers it", {
  halves <- transform(renamed("half"), half = half / 2)
  for (model in c("unit", "cells", "selection")) {
    fit <- quietly(fit_small(model, survey_rows, halves, size = ~ 2 * half))
    expect_equal(
      estimates(fit, "total"), estimates(quietly(fit_small(model, survey_rows, cell_rows)), "total")
    )
    expect_equal(quietly(predict(fit, halves)), estimates(fit))
    expect_equal(quietly(predict(fit, renamed("Freq"), size = "Freq")), estimates(fit))
  }
  homes <- data.frame(county = unique(cell_rows$county), homes = 60)
  fit <- quietly(sae_subarea(
    obese ~ age, survey_rows, ~county, ~household, ~weight, homes, size = ~homes, draws = 400,
    seed = 1
  ))
  expect_equal(estimates(fit), small_estimates("subarea", survey_rows, cell_rows))
  direct <- transform(direct_estimates(~bmi, survey_rows, ~county), people = 1:10 * 100)
  fit <- sae_area(estimate ~ 1, direct, ~area, ~variance, size = ~people)
  expect_equal(estimates(fit, "total")$estimate, direct$people * estimates(fit)$estimate)
  propensity <- propensity_weights(
    ~age, survey_rows, panel_rows, ~weight, population = renamed("n"), size = ~n
  )
  expect_equal(sum(weights(propensity)), sum(cell_rows$N))
  expect_error(unit(NULL, size = ~n), "`population`, which is not given", class = "saefuse_error")
})

test_that("a column that looks like sizes, but is not used as them, is named", {
  few <- survey_rows[stats::ave(survey_rows$bmi, survey_rows$county, FUN = seq_along) <= 6, ]
  for (name in c("n", "Freq", "count", "einwohner")) {
    expect_warning(
      fit <- unit(renamed(name), data = few), paste0("size = ~", name),
      class = "saefuse_warning_size"
    )
  }
  expect_output(print(fit), "a census of 80 units")
  expect_no_warning(unit(renamed("n"), data = few, size = ~1))
  expect_warning(
    predict(unit(cell_rows), cell_rows[1:4]), "one unit", class = "saefuse_warning_size"
  )
})

test_that("a column `N` that is a covariate, or each area's total, does not count units", {
  withr::local_seed(1)
  census <- cell_rows[rep(1:80, 10), c("county", "age")]
  census$x <- stats::rgamma(800, 2, 0.05)
  data <- transform(survey_rows, x = stats::rgamma(length(age), 2, 0.05))
  expect_warning(
    fit <- unit(transform(census, N = x), formula = bmi ~ N, data = transform(data, N = x)),
    "`size = ~1`", class = "saefuse_warning_size"
  )
  expect_equal(
    estimates(fit, "total"), estimates(unit(census, formula = bmi ~ x, data = data), "total")
  )
  expect_equal(predict(fit, transform(census, N = x)), estimates(fit))
  expect_warning(
    fit <- unit(transform(census, N = 80)), "number of rows", class = "saefuse_warning_size"
  )
  expect_equal(estimates(fit, "total"), estimates(unit(census), "total"))
})

test_that("repeated rows count each time, except in a table of areas", {
  halves <- transform(rbind(cell_rows, cell_rows), N = N / 2)
  expect_warning(fit <- unit(halves), "Every row is counted", class = "saefuse_warning_duplicates")
  expect_equal(estimates(fit), reference)
  sizes <- area_rows_of(cell_rows)
  expect_warning(
    fit <- unit(sizes[c(1:10, 4), ]), "\"04\".*once", class = "saefuse_warning_duplicates"
  )
  expect_equal(estimates(fit, "total"), estimates(unit(sizes), "total"))
})

test_that("`subset` applies to both samples and keeps a design's structure", {
  skip_if_not_installed("survey")
  withr::local_options(warnPartialMatchDollar = FALSE)
  men <- function(table) table[table$sex == "male", ]
  direct <- function(...) quietly(direct_estimates(bmi ~ age, area = ~county, ...))
  expected <- direct(men(survey_rows), weights = ~weight, nonprob = men(panel_rows))
  expect_equal(
    direct(survey_rows, weights = ~weight, nonprob = panel_rows, subset = sex == "male"), expected
  )
  expect_equal(
    direct(survey_rows, weights = ~weight, nonprob = panel_rows, subset = ~ sex == "male"), expected
  )
  panel <- survey::calibrate(
    survey::svydesign(~1, weights = ~w, data = cbind(panel_rows, w = 1)), ~1, 5000
  )
  expect_equal(
    direct(men(survey_rows), weights = ~weight, nonprob = subset(panel, sex == "male")), expected
  )
  design <- survey::svydesign(
    ~household, strata = ~county, weights = ~weight, data = survey_rows, nest = TRUE
  )
  expect_equal(
    quietly(direct_estimates(~bmi, design, ~region, subset = age == "65+"))$variance,
    survey::svyby(~bmi, ~region, subset(design, age == "65+"), survey::svymean)$se^2
  )
  expect_warning(
    unit(cell_rows, subset = sex == "male"), "40 rows outside", class = "saefuse_warning_subset"
  )
  expect_equal(direct(survey_rows, subset = -(1:5)), direct(survey_rows[-(1:5), ]))
})

test_that("counts give the estimates of their unit records, in every binomial model", {
  data <- transform(survey_rows, weight = 50 * ceiling(weight / 50))
  counts <- function(table, by) {
    stats::aggregate(data.frame(yes = table$obese, no = 1 - table$obese), table[by], sum)
  }
  rows <- counts(data, c("county", "age", "sex", "weight"))
  panel <- counts(panel_rows, c("county", "age"))
  homes <- counts(data, c("county", "household", "sex", "weight"))
  sizes <- area_rows_of(cell_rows)
  both <- function(model, side, aggregated, ..., nonprob = list(NULL, NULL)) {
    one <- function(outcome, data, nonprob) {
      arguments <- list(
        stats::reformulate(side, outcome), data, ~county, weights = ~weight, ..., seed = 1
      )
      estimates(quietly(do.call(
        model, c(arguments, if (!is.null(nonprob)) list(nonprob = nonprob))
      )))
    }
    table <- one("cbind(yes, no)", aggregated, nonprob[[1]])
    expected <- one("obese", data, nonprob[[2]])
    expect_agree(table, expected)
    expect_equal(table[c("n", "direct", "direct_se")], expected[c("n", "direct", "direct_se")])
  }
  both(sae_unit, "age", rows, family = "binomial", nonprob = list(panel, panel_rows))
  both(sae_unit, "age", rows, family = "binomial", population = cell_rows)
  both(sae_cells, "age", rows, cells = ~ age + sex, population = cell_rows)
  both(sae_subarea, "sex", homes, subarea = ~household, population = sizes)
  both(sae_subarea, "age", rows, population = sizes[1:2])
  both(sae_selection, "1", rows)
  expect_equal(
    selection_check(cbind(yes, no) ~ 1, rows, ~county, ~weight),
    selection_check(obese ~ 1, data, ~county, ~weight)
  )
  areas <- transform(counts(data, "county"), n = yes + no)
  expect_equal(
    estimates(quietly(sae_area(cbind(yes, no) ~ 1, areas, ~county, seed = 1))),
    estimates(quietly(sae_area(yes / n ~ 1, areas, ~county, n_eff = ~n, seed = 1)))
  )
  expect_warning(
    quietly(direct_estimates(cbind(yes, n) ~ 1, areas, NULL)), "n - yes",
    class = "saefuse_warning_outcome"
  )
})

test_that("sizes that are areas' totals, or shares, are named", {
  totals <- transform(cell_rows, n = N, N = stats::ave(N, county, FUN = sum))
  expect_warning(unit(totals), "`size = ~n`", class = "saefuse_warning_size")
  shares <- transform(totals, N = n / N)
  expect_warning(predict(unit(cell_rows), shares), "only 1 unit", class = "saefuse_warning_size")
})

test_that("a subset that `nonprob` cannot follow is named", {
  direct <- function(...) {
    quietly(direct_estimates(~bmi, survey_rows, ~county, nonprob = panel_rows, ...))
  }
  expect_equal(direct(subset = which(sex == "male")), direct(subset = sex == "male"))
  expect_warning(
    direct(subset = survey_rows$sex == "male"), "all its rows", class = "saefuse_warning_subset"
  )
})

test_that("`by` refuses area means, and sees keys as the fit spells them", {
  fit <- unit(
    means_of(with_numbers(cell_rows)), formula = bmi ~ years, data = with_numbers(survey_rows)
  )
  expect_error(estimates(fit, by = ~ years > 50), class = "saefuse_error_column")
  fit <- unit(cell_rows)
  numbered <- transform(cell_rows, county = as.integer(county))
  for (by in c(~ substr(county, 1, 1), ~ substr(county, 1, 1) + age)) {
    expect_equal(quietly(predict(fit, numbered, by = by)), estimates(fit, by = by))
  }
  expect_error(
    predict(fit, cell_rows, type = "response"), "`type`", class = "saefuse_error_argument"
  )
})

test_that("a column that marks some units, and is missing for the rest, does not describe areas", {
  cells <- transform(cell_rows, marked = ifelse(age == age[1], 1, NA))
  fit <- quietly(sae_unit(bmi ~ age, survey_rows, ~county, ~weight, NULL, cells, draws = 200))
  expect_warning(table <- estimates(fit, by = ~ is.na(marked)), "lacks `marked`")
  expect_equal(table$estimate[1], quietly(estimates(fit, by = ~age))$estimate[1], tolerance = 1e-3)
  expect_error(suppressWarnings(estimates(fit, by = ~marked)), class = "saefuse_error")
})

test_that("a column of areas with gaps is filled with a warning, unless `by` asks for the gaps", {
  cells <- transform(cell_rows, half = ifelse(age == age[1], NA, county > "03"))
  fit <- quietly(sae_unit(bmi ~ age, survey_rows, ~county, ~weight, NULL, cells, draws = 200))
  expect_warning(table <- estimates(fit, by = ~ is.na(half)), "lacks `half`")
  expect_equal(table$estimate[2], quietly(estimates(fit, by = ~age))$estimate[1], tolerance = 1e-3)
  expect_warning(table <- estimates(fit, by = ~half), "missing in some rows")
  expect_equal(table$estimate, estimates(fit, by = ~ county > "03")$estimate)
})
