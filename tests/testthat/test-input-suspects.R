warns <- function(code, pattern, class) {
  expect_warning(quietly(code), pattern, class = paste0("saefuse_warning_", class))
}
direct <- direct_estimates(~bmi, survey_rows, ~county, ~weight)

test_that("codes for missing values are named in every table", {
  for (code in c(99, 999, 9998, -9, -99, 9999999, -666666666, -999999999)) {
    spoil <- function(table, column) {
      replace(table, column, list(replace(table[[column]], 1:2, code)))
    }
    pattern <- sprintf("%.0f in 2 rows", code)
    warns(direct_estimates(~bmi, spoil(survey_rows, "bmi"), ~county), pattern, "codes")
    warns(
      direct_estimates(~bmi, survey_rows, ~county, nonprob = spoil(panel_rows, "bmi")), pattern,
      "codes"
    )
    warns(
      sae_area(estimate ~ x, spoil(cbind(direct, x = 1:10), "x"), ~area, ~variance), pattern,
      "codes"
    )
    population <- spoil(with_numbers(cell_rows), "male")
    # A large code also takes the estimates far from the survey's.
    suppressWarnings(classes = "saefuse_warning_direct", warns(
      sae_unit(bmi ~ male, with_numbers(survey_rows), ~county, population = population), pattern,
      "codes"
    ))
  }
  skip_if_not_installed("haven")
  data <- tibble::tibble(y = haven::labelled(c(1:5, 6), c("Don't know" = 6)))
  warns(direct_estimates(~y, data, NULL), "6 \\(\"Don't know\"\\)", "codes")
})

test_that("ordinary values and codes that the formula handles are not", {
  expect_no_warning(direct_estimates(~y, data.frame(y = c(18:90, 99, 99)), NULL))
  expect_no_warning(direct_estimates(~y, data.frame(y = -99:99), NULL))
  expect_no_warning(direct_estimates(~y, data.frame(y = c(0:4, 9)), NULL))
  expect_no_warning(quietly(direct_estimates(
    ~ replace(y, y == 999, NA), data.frame(y = c(1:9, 999)), NULL
  )))
})

test_that("a row of totals is named", {
  total <- transform(direct[1, ], area = "Total")
  warns(sae_area(estimate ~ 1, rbind(direct, total), ~area, ~variance), "\"Total\"", "total")
  sizes <- data.frame(county = c(direct$area, "US"), N = c(1:10, 55) * 100)
  warns(sae_unit(bmi ~ 1, survey_rows, ~county, population = sizes), "\"US\"", "total")
  both <- rbind(cell_rows, transform(cell_rows[1:4, ], sex = "Total"))
  warns(sae_unit(bmi ~ age, survey_rows, ~county, population = both), "`sex`.*\"Total\"", "total")
})

test_that("standard errors and variances are told apart", {
  direct <- transform(direct, se = sqrt(variance), bmi_moe = 1.645 * sqrt(variance))
  fit <- function(...) estimates(sae_area(estimate ~ 1, direct, ~area, ..., seed = 1))
  expect_equal(fit(se = ~se), fit(~variance))
  expect_equal(fit(~ se^2), fit(~variance))
  expect_equal(fit(se = ~ bmi_moe / 1.645), fit(~variance))
  warns(fit(~se), "`se`.*taken as a variance", "measure")
  warns(fit("bmi_moe"), "`bmi_moe`", "measure")
  warns(fit(se = ~variance), "taken as a standard error", "measure")
  expect_error(fit(~variance, se = ~se), "not both", class = "saefuse_error_argument")
})

test_that("two outcomes are not silently summed", {
  warns(direct_estimates(~ bmi + obese, survey_rows, ~county), "one sum", "outcome")
  warns(sae_unit(bmi + obese ~ 1, survey_rows, ~county), "one sum", "outcome")
  expect_no_warning(direct_estimates(~ I(bmi + obese), survey_rows, ~county))
  expect_error(
    sae_unit(cbind(bmi, obese) ~ 1, survey_rows, ~county), "2 columns", class = "saefuse_error"
  )
})

test_that("text and factors are not silently taken as numbers", {
  data <- data.frame(
    text = c("9", "10", "12"), comma = c("1,5", "2", "3"), spaced = c("a ", "a", "b")
  )
  mean_of <- function(formula) direct_estimates(formula, data, NULL)$estimate
  expect_equal(mean_of(~ as.numeric(text)), 31 / 3)
  expect_error(mean_of(~ text > 9), "`text`", class = "saefuse_error_text")
  expect_error(mean_of(~ as.numeric(comma)), "\"1,5\"", class = "saefuse_error_text")
  warns(mean_of(~ spaced == "a"), "\"a \"", "spaces")
  data$text <- factor(data$text)
  warns(mean_of(~ as.numeric(text)), "codes", "codes")
})

test_that("`by` a column that the formula lacks says what the groups can show", {
  fit <- sae_unit(bmi ~ age, survey_rows, ~county, population = cell_rows, seed = 1)
  warns(estimates(fit, by = ~ age + sex), "lacks `sex`.*only through their covariates", "by")
  expect_no_warning(estimates(fit, by = ~ age + region))
})
