test_that("dates, labels and long integers are shown as such", {
  skip_if_not_installed("haven")
  skip_if_not_installed("bit64")
  areas <- function(key) direct_estimates(~y, tibble::tibble(key, y = 1:4), ~key)$area
  expect_equal(areas(as.Date("2021-03-01") - 0:1 + numeric(4)), c("2021-02-28", "2021-03-01"))
  expect_equal(areas(as.POSIXct("2021-03-01 12:30", "UTC") + numeric(4)), "2021-03-01 12:30:00")
  expect_equal(areas(haven::labelled(c(2, 1, 2, 1), c(South = 1, North = 2))), c("South", "North"))
  expect_equal(areas(factor(c(1, 2, 1, 2) * 1e5)), c("100000", "200000"))
  long <- c("6001400100", "9007199254740993")
  expect_equal(areas(bit64::as.integer64(rep(long, 2))), long)
  turnover <- data.frame(y = bit64::as.integer64(c(3e9, -1e9, NA)))
  expect_equal(suppressMessages(direct_estimates(~y, turnover, NULL))$estimate, 1e9)
})

test_that("labelled areas answer to their labels and to their codes", {
  skip_if_not_installed("haven")
  withr::local_options(warnPartialMatchDollar = FALSE)
  names <- paste("County", LETTERS[10:1])
  data <- transform(survey_rows, county = as.numeric(county))
  data$county <- haven::labelled(data$county, rlang::set_names(as.numeric(1:10), names))
  data$obese <- haven::labelled(data$obese, c(Slim = 0, Heavy = 1))
  plain <- small_estimates("unit", survey_rows, cell_rows)
  by_name <- transform(cell_rows, county = names[as.integer(county)])
  for (population in list(cell_rows, by_name)) {
    fit <- quietly(fit_small("unit", data, population))
    expect_equal(estimates(fit), transform(plain, area = names))
    expect_equal(quietly(predict(fit, by_name[1:8, ])), estimates(fit)[1, ])
  }
  expect_output(print(fit), "obese that is Heavy")
  expect_equal(quietly(area_contrasts(fit, 1:2)), area_contrasts(fit, names[1:2]))
  halves <- function(keys) quietly(estimates(fit, by = data.frame(keys, half = rep(1:2, each = 5))))
  expect_equal(halves(1:10), halves(names))
  direct <- direct_estimates(~bmi, data, ~county)
  fit <- quietly(sae_area(
    estimate ~ 1, direct, ~area, ~variance, population = data.frame(area = 1:10, N = 900)
  ))
  expect_equal(estimates(fit)$area, names)
})

test_that("areas and groups may be expressions, or nested as in lme4", {
  data <- transform(
    survey_rows, tens = substr(county, 1, 1), code = as.numeric(county), part = household %% 2
  )
  direct <- function(area) direct_estimates(~bmi, data, area)[1:6]
  expect_equal(direct(~ substr(county, 1, 1)), direct(~tens))
  expect_equal(direct(~ code %/% 10), direct(~tens))
  expect_equal(direct(~ code / part), direct(~ code + part))
  fit <- sae_unit(
    bmi ~ years, with_numbers(data), ~county, population = with_numbers(cell_rows), seed = 1
  )
  old <- estimates(fit, by = ~ years > 50)
  expect_equal(old$area, c("FALSE", "TRUE"))
  expect_equal(old$direct, as.vector(tapply(data$bmi, with_numbers(data)$years > 50, mean)))
  expect_equal(estimates(fit, by = ~ substr(county, 1, 1)), estimates(fit, by = ~tens))
})

test_that("an opt-in sample whose areas match none is named", {
  expect_warning(
    direct_estimates(
      ~bmi, survey_rows, ~county, ~weight, transform(panel_rows, county = paste0("06", county))
    ),
    "\"0601\".*\"01\"", class = "saefuse_warning_keys"
  )
})
