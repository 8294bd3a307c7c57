# The rules of ?saefuse_input, each for every model.
for (model in names(models)) {
  clean <- small_estimates(model, survey_rows, cell_rows)
  same <- function(data = survey_rows, population = cell_rows, ...) {
    expect_equal(small_estimates(model, data, population, ...)[-1], clean[-1])
  }
  fails <- function(data, pattern, class, population = cell_rows, ...) {
    expect_error(
      suppressMessages(fit_small(model, data, population, ...)), pattern,
      class = paste0("saefuse_error_", class)
    )
  }
  rule <- function(text) paste0(model, ": ", text)
  has_covariates <- model %in% c("unit", "cells", "subarea")

  test_that(rule("tibbles, data tables, sf and labelled columns are plain data"), {
    for (package in c("tibble", "data.table", "sf", "haven")) {
      skip_if_not_installed(package)
    }
    withr::local_options(warnPartialMatchDollar = FALSE)
    same(tibble::as_tibble(survey_rows), tibble::as_tibble(cell_rows))
    same(data.table::as.data.table(survey_rows))
    same(sf::st_as_sf(cbind(survey_rows, x = 1, y = 2), coords = c("x", "y")))
    labelled <- rbind(survey_rows, transform(survey_rows[1:2, ], obese = c(9, 98)))
    labelled$obese <- haven::labelled_spss(
      labelled$obese, c(no = 0, yes = 1, refused = 9), na_values = 9, na_range = c(97, 99)
    )
    labelled$county <- haven::labelled(as.double(labelled$county), c(First = 1))
    path <- withr::local_tempfile(fileext = ".sav")
    haven::write_sav(labelled, path)
    read <- haven::read_sav(path, user_na = TRUE)
    read[c("age", "sex")] <- lapply(read[c("age", "sex")], haven::as_factor)
    same(read)
  })

  test_that(rule("a binary outcome may be coded in any clear way"), {
    yes <- survey_rows$obese == 1
    for (coded in list(yes, ifelse(yes, "yes", "no "), factor(yes, labels = c("slim", "heavy")))) {
      same(transform(survey_rows, obese = coded))
    }
    if (model != "area") {
      expect_output(
        print(quietly(fit_small(model, transform(survey_rows, obese = ifelse(yes, "yes", "no"))))),
        "obese that is yes"
      )
      fails(transform(survey_rows, obese = obese + 1), "I\\(obese == 2\\)", "values")
    } else {
      fails(transform(survey_rows, obese = obese + 1), "proportions", "values")
    }
  })

  test_that(rule("area keys match across types, spaces, encodings, case and leading zeros"), {
    same(transform(survey_rows, county = factor(county, rev(unique(county)))))
    same(transform(survey_rows, county = paste0(" ", county, "\u00a0")))
    expect_message(
      fit_small(model, transform(survey_rows, county = as.integer(county)), cell_rows),
      "leading zeros"
    )
    same(transform(survey_rows, county = as.integer(county)))
    named <- function(table, prefix) transform(table, county = paste0(prefix, county))
    latin <- iconv("Cr\u00e9teil ", "UTF-8", "latin1")
    for (prefix in list(latin, rawToChar(charToRaw(latin)), "Cre\u0301teil ", "CR\u00e9TEIL ")) {
      same(named(survey_rows, prefix), named(cell_rows, "Cr\u00e9teil "))
    }
    odd <- "100%s %n {x} \"\u6771\u4eac\" '"
    expect_equal(
      small_estimates(model, named(survey_rows, odd), named(cell_rows, odd))$area,
      paste0(odd, clean$area)
    )
    fails(named(survey_rows, odd), "100%s %n \\{x\\}", "keys")
    twice <- transform(survey_rows, county = sub("02", "001", sub("01", "1", county)))
    fails(twice, "\"001\".*leading zeros", "keys")
  })

  test_that(rule("numbers read as text are an error"), {
    fails(
      transform(survey_rows, weight = sub(".", ",", weight, fixed = TRUE)),
      "`weight`.*\"[0-9]+,[0-9]\"", "text"
    )
    fails(transform(survey_rows, obese = replace(obese, 1, "n/a")), "`obese`.*n/a", "text")
    if (has_covariates) {
      for (text in list(
        paste(survey_rows$bmi, "%"), factor(replace(survey_rows$bmi, 1, "n/a")),
        as.character(survey_rows$bmi)
      )) {
        fails(transform(survey_rows, bmi = text), "`bmi`", "text", formula = obese ~ bmi)
      }
    }
  })

  test_that(rule("missing values and blank rows are dropped, and emptied areas predicted"), {
    padded <- rbind(
      survey_rows, NA, transform(survey_rows[1, ], county = ""),
      transform(survey_rows[1, ], obese = NA)
    )
    expect_message(
      expect_message(fit_small(model, padded, cell_rows), "Dropped 2 rows"),
      "Dropped 1 row .*`obese`"
    )
    same(padded)
    table <- small_estimates(
      model, transform(survey_rows, obese = replace(obese, county == "04", NA))
    )
    expect_equal(table$n[4], 0)
    expect_gt(table$sd[4], clean$sd[4])
  })

  test_that(rule("zero weights are left out, and other bad weights refused"), {
    same(rbind(survey_rows, transform(survey_rows[1:5, ], weight = 0)))
    same(rbind(survey_rows, transform(survey_rows[1:5, ], weight = NA, obese = NA)))
    for (bad in c(-1, NA, Inf)) {
      fails(
        transform(survey_rows, weight = replace(weight, 2, bad)), paste0("`weight`.*", bad),
        "values"
      )
    }
  })

  test_that(rule("row order and the scale of the weights do not matter"), {
    reference <- small_estimates(model, survey_rows, draws = 4000)
    changed <- list(
      survey_rows[rev(seq_len(nrow(survey_rows))), ],
      transform(survey_rows, weight = weight * 1000),
      transform(survey_rows, weight = weight / mean(weight))
    )
    for (data in changed) {
      table <- small_estimates(model, data, draws = 4000, seed = 2)
      expect_lt(
        max(abs(table$estimate - reference$estimate) / sqrt(table$mcse^2 + reference$mcse^2)), 4.5
      )
    }
    if (model != "cells") {
      expect_error(
        estimates(quietly(fit_small(model, data)), "total"), "population", class = "saefuse_error"
      )
    }
  })

  test_that(rule("areas with one unit, none, or one outcome get honest intervals"), {
    data <- transform(
      survey_rows, obese = ifelse(county == "01", 0, ifelse(county == "05", 1, obese))
    )
    data <- data[
      !data$county %in% c("09", "10") & !(data$county == "02" & duplicated(data$county)),
    ]
    fit <- quietly(fit_small(model, data, cell_rows, draws = 2000))
    table <- estimates(fit)
    expect_true(all(table$lower >= 0 & table$upper <= 1 & table$upper - table$lower > 0.02))
    expect_gt(min(table$sd[9:10]), table$sd[4])
    expect_lt(stats::cor(area_draws(fit))[9, 10], 0.5)
  })

  test_that(rule("a population smaller than its sample is refused"), {
    fails(survey_rows, "smaller than the sample", "population", transform(cell_rows, N = 1))
  })

  test_that(rule("areas that the population lacks, or leaves empty, are named and left out"), {
    reference <- small_estimates(model, survey_rows, cell_rows, draws = 2000)
    check <- function(population, pattern, class) {
      expect_warning(
        table <- small_estimates(model, survey_rows, population, draws = 2000), pattern,
        class = paste0("saefuse_warning_", class)
      )
      expect_agree(table, reference[match(table$area, reference$area), ])
      table$area
    }
    expect_equal(
      check(cell_rows[cell_rows$county != "03", ], "lacks: \"03\"", "keys"), clean$area[-3]
    )
    water <- rbind(cell_rows, transform(cell_rows[1:8, ], county = "99", N = 0))
    expect_equal(check(water, "no residents in \"99\"", "areas"), clean$area)
  })

  test_that(rule("`subset` is the same as leaving the rows out"), {
    limit <- 22
    expect_equal(
      small_estimates(model, survey_rows, subset = bmi > limit & county != "02"),
      small_estimates(model, survey_rows[survey_rows$bmi > 22 & survey_rows$county != "02", ])
    )
  })

  test_that(rule("column arguments take expressions, and their errors name the remedy"), {
    same(transform(survey_rows, weight = 1e6 * weight), weights = ~ weight / 1e6)
    fails(survey_rows, "`weights = ~column`", "argument", weights = survey_rows$weight)
    fails(survey_rows, "`weights = ~column`", "argument", weights = weight)
    fails(survey_rows, "a \\* b", "argument", weights = ~ weight + bmi)
    fails(survey_rows, "always dropped", "argument", na.action = stats::na.omit)
    fails(survey_rows, "Did you mean `threads`", "argument", treads = 1)
  })

  test_that(rule("the printout gives the population's kind and total"), {
    total <- if (model == "subarea") "600 sub-areas" else paste(big(sum(cell_rows$N)), "units")
    expect_output(
      print(quietly(fit_small(model, survey_rows, cell_rows))), paste("Population:", total)
    )
  })

  test_that(rule("too few areas get a message and a finite fit"), {
    expect_message(
      fit <- fit_small(model, survey_rows[survey_rows$county <= "02", ], cell_rows[1:16, ]),
      "2 sampled areas"
    )
    expect_true(all(is.finite(estimates(fit)$upper)))
  })

  test_that(rule("a request too large for memory is refused"), {
    fails(survey_rows, "GB.*saefuse.max_values", "limit", draws = 1e9)
    withr::local_options(saefuse.max_values = 3000)
    fails(survey_rows, "400 by 10", "limit")
  })

  test_that(rule("files read as people save them give the same estimates or a clear error"), {
    path <- withr::local_tempfile()
    reread <- function(lines, read = utils::read.csv, ...) {
      writeLines(lines, path, useBytes = TRUE)
      read(path, ...)
    }
    written <- function(write) {
      utils::capture.output(write(survey_rows, row.names = FALSE, quote = FALSE))
    }
    lines <- written(utils::write.csv)
    same(reread(c(paste0("\ufeff", lines[1]), lines[-1])))
    same(reread(c(paste0("\ufeff", lines[1]), lines[-1]), fileEncoding = "latin1"))
    same(reread(c(lines[1:9], "", ",,,,,,,", lines[-(1:9)], ",,,,,,,"), stringsAsFactors = TRUE))
    same(reread(written(utils::write.csv2), utils::read.csv2))
    fails(reread(written(utils::write.csv2), sep = ";"), "dec = ", "text")
    fails(reread(lines, utils::read.csv2), "separator", "column")
  })

  if (!has_covariates) {
    next
  }

  test_that(rule("factor levels and data-dependent terms share one basis"), {
    same(population = transform(cell_rows, age = factor(age, c("unused", rev(levels(age))))))
    same(population = transform(cell_rows, age = as.character(age)))
    years <- function(table) transform(table, years = c(25, 42, 57, 75)[age])
    table <- function(formula) {
      small_estimates(
        model, years(survey_rows), years(cell_rows), formula = formula, draws = 4000,
        prior = sae_prior(100)
      )
    }
    reference <- table(obese ~ years + I(years^2))
    for (formula in list(
      obese ~ poly(years, 2), obese ~ scale(years) + I(years^2),
      obese ~ splines::bs(years, degree = 2)
    )) {
      expect_equal(table(formula)$estimate, reference$estimate, tolerance = 0.02)
    }
  })

  test_that(rule("collinearity and separation are named"), {
    twin <- function(table) transform(table, male = sex == "male")
    expect_message(
      fit_small(model, twin(survey_rows), twin(cell_rows), formula = obese ~ sex + male),
      "`maleTRUE`.*collinear"
    )
    separated <- transform(survey_rows, obese = obese * (age != "65+"))
    expect_message(fit <- fit_small(model, separated, cell_rows), "`age65\\+`.*separation")
    expect_true(all(is.finite(estimates(fit)$sd)))
    withr::local_options(saefuse.max_coefficients = 5)
    fails(survey_rows, "7 coefficients", "limit", formula = obese ~ age * sex)
  })
}

test_that("outcomes near 1e9 or 1e-9, or with a large offset, give the same fit rescaled", {
  fits <- list(
    function(change) {
      sae_unit(
        y ~ age, change(survey_rows), ~county, ~weight, change(panel_rows), cell_rows, seed = 1
      )
    },
    function(change) {
      sae_unit(
        y ~ 0 + age, change(survey_rows), ~county, ~weight, change(panel_rows), method = "power",
        seed = 1
      )
    },
    function(change) {
      sae_cells(
        y ~ age, change(survey_rows), ~county, ~age, cell_rows, ~weight, family = gaussian(),
        seed = 1
      )
    },
    function(change) {
      sae_area(
        estimate ~ 1, direct_estimates(y ~ 1, change(survey_rows), ~county), ~area, ~variance,
        seed = 1
      )
    },
    function(change) {
      sae_area(
        estimate ~ 1, direct_estimates(y ~ 1, change(survey_rows), ~county), ~area, ~variance,
        estimator = "reml"
      )
    }
  )
  for (fit in fits) {
    table <- function(unit, offset) {
      estimates(quietly(fit(function(data) transform(data, y = bmi * unit + offset))))
    }
    reference <- table(1, 0)
    for (change in list(c(1e9, 0), c(1e-9, 0), c(1, 1e9))) {
      changed <- table(change[1], change[2])
      expect_lt(
        max(abs((changed$estimate - change[2]) / change[1] - reference$estimate) / reference$sd),
        0.1
      )
      expect_equal(changed$sd / change[1], reference$sd, tolerance = 0.05)
    }
  }
})

test_that("column names may have spaces and accents", {
  odd <- function(table) {
    rlang::set_names(table, function(name) ifelse(name == "N", name, paste(name, "\u00e9")))
  }
  formula <- stats::as.formula("`bmi \u00e9` ~ `age \u00e9`")
  fit <- sae_unit(
    formula, odd(survey_rows), "county \u00e9", "weight \u00e9", odd(panel_rows), odd(cell_rows),
    seed = 1
  )
  plain <- sae_unit(bmi ~ age, survey_rows, ~county, ~weight, panel_rows, cell_rows, seed = 1)
  expect_equal(estimates(fit, by = "region \u00e9"), estimates(plain, by = ~region))
})

test_that("mistakes in a call name the argument and the remedy", {
  expect_error(
    sae_unit(bmi ~ agee, survey_rows, ~county), "no column `agee`.*Did you mean `age`",
    class = "saefuse_error_column"
  )
  expect_error(
    sae_unit(bmi ~ age, survey_rows, county), "~column", class = "saefuse_error_argument"
  )
  expect_error(
    direct_estimates(obese ~ (1 | county), survey_rows, ~county), "random effects",
    class = "saefuse_error_argument"
  )
  expect_error(
    sae_unit(bmi ~ 1, survey_rows, ~county, nonprob = panel_rows[1:4]),
    "`nonprob` has no column `bmi`", class = "saefuse_error_column"
  )
  expect_error(
    sae_unit(bmi ~ 1, survey_rows[0, ], ~county), "no rows", class = "saefuse_error_empty"
  )
  expect_error(
    sae_unit(bmi ~ 1, transform(survey_rows, bmi = 1), ~county), "does not vary",
    class = "saefuse_error_outcome"
  )
  expect_error(
    sae_unit(bmi ~ 1, survey_rows, ~county, draws = -1), "`draws`", class = "saefuse_error_argument"
  )
})

test_that("an unsampled area gets back the leading zero that its table lost", {
  population <- transform(cell_rows, county = as.integer(county))
  table <- small_estimates("unit", survey_rows[survey_rows$county != "01", ], population)
  expect_equal(table$area, sprintf("%02d", 1:10))
})

test_that("a missing argument is a classed error", {
  expect_error(
    sae_cells(obese ~ 1, survey_rows, ~county, ~age), "`population` is missing",
    class = "saefuse_error"
  )
})
