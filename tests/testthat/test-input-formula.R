# A formula means what it means in lm(), in `data` and in every other table.

random_people <- function(n) {
  gaps <- function(x) replace(x, sample.int(n, stats::rbinom(1, 3, 0.3)), NA)
  data.frame(
    area = sample(6, n, TRUE), x = gaps(stats::rnorm(n, 50, 10)), z = stats::rlnorm(n),
    year = sample(2000:2020, n, TRUE), text = gaps(sample(c("b", "a", "c"), n, TRUE)),
    kind = factor(sample(c("v", "u", "w"), n, TRUE), c("w", "unused", "u", "v")),
    grade = ordered(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high")),
    flag = gaps(stats::runif(n) < 0.4), day = as.Date("2021-01-01") + sample(0:364, n, TRUE),
    digits = as.character(round(stats::runif(n, 1, 99), 1)), y = gaps(stats::rnorm(n, 20, 3))
  )
}

limit <- 45
standard <- function(x) (x - mean(x, na.rm = TRUE)) / stats::sd(x, na.rm = TRUE)
above <- function(x) pmax(x - limit, 0)
term_pool <- c(
  "x", "log(z)", "text", "kind", "grade", "flag", "day", "year", "factor(year > 2010)", "I(x^2)",
  "poly(z, 2)", "scale(x)", "scale(poly(z, 2))", "splines::ns(z, 3)", "standard(x)", "above(x)",
  "I(z - mean(z))", "I(z / max(z))", "I(z > median(z))", "cut(z, 3, labels = FALSE)",
  "cut(z, quantile(z, 0:3 / 3) + c(-99, 0, 0, 99))", "cut(year, 3)", "as.numeric(digits)",
  "as.integer(grade)", "I(grade >= 'mid')", "I(day > '2021-07-01')", "months(day) %in% 'May'",
  "is.na(x)", "ifelse(is.na(x), mean(x, na.rm = TRUE), x)", "relevel(kind, 'v')",
  "as.numeric(factor(text))", "factor(text, labels = c('X', 'Y', 'Z'))", "C(grade, contr.sum)",
  "I(flag | x > limit)", "pmin(z, quantile(z, 0.9))", "interaction(flag, grade)",
  "substr(digits, 1, 1) == '1'", "sapply(z, function(v) min(v, 2))", "ecdf(z)(z)", "scale(z)[, 1]",
  "addNA(text)"
)
term_pool <- sub("^(months.*|substr.*)$", "I(\\1)", term_pool)
outcome_pool <- c(
  "y", "log(y)", "I(y - mean(y, na.rm = TRUE))", "as.numeric(digits)", "y > 20", "is.na(y)",
  "I(text == 'a' | flag)", "I(day > '2021-07-01')", "ifelse(is.na(y), 0, y)", "as.numeric(day)"
)

random_formula <- function() {
  outcome <- sample(outcome_pool, 1)
  terms <- sample(setdiff(term_pool, outcome), sample(3, 1))
  side <- paste(terms, collapse = sample(c(" + ", " + ", " * ", ":"), 1))
  stats::as.formula(paste(outcome, "~", sample(c("", "", "0 +"), 1), side), parent.frame())
}

read_rows <- function(formula, data) {
  suppressMessages(read_inputs(read_sources(formula, data), new_layout(formula, ~area)))
}

# The same values in other classes and spellings.
retyped <- function(table) {
  ways <- list(
    text = factor, kind = as.character, grade = function(x) paste0(toupper(x), " "),
    flag = as.integer, day = format, year = as.character, digits = as.numeric, area = as.character
  )
  for (column in names(ways)[stats::runif(length(ways)) < 0.5]) {
    table[[column]] <- ways[[column]](table[[column]])
  }
  table
}

test_that("the outcome and design matrix are model.frame()'s and model.matrix()'s", {
  withr::local_seed(1)
  withr::local_options(warnPartialMatchDollar = FALSE)
  for (trial in 1:200) {
    data <- random_people(120)
    formula <- random_formula()
    label <- deparse1(formula)
    frame <- suppressWarnings(stats::model.frame(formula, data, drop.unused.levels = TRUE))
    if (any(vapply(frame[-1], function(x) length(unique(x)) < 2, NA))) next
    inputs <- read_rows(formula, data)
    x <- design_matrix(inputs$basis, inputs$data$frame, "data")
    expected <- stats::model.matrix(formula, frame)
    expect_equal(inputs$data$y, as.double(stats::model.response(frame)), label = label)
    expect_equal(colnames(x), colnames(expected), label = label)
    expect_equal(as.vector(x), as.vector(expected), label = label)
    # Some of the same rows, in another table, get the same rows of the matrix.
    rows <- sample(nrow(x), sample(c(1, 5, 60), 1))
    other <- read_table(retyped(data[inputs$data$table$kept[rows], ]), "newdata")
    frame <- suppressMessages(model_frame(inputs$basis$variables, other, seq_along(rows)))
    expect_equal(
      as.vector(design_matrix(inputs$basis, frame, "newdata")), as.vector(x[rows, ]), label = label
    )
  }
})

test_that("reparameterising a formula leaves the estimates alone", {
  withr::local_seed(2)
  census <- stats::na.omit(random_people(3000))
  census$y <- census$y + 0.3 * census$x + 0.06 * (census$year - 2010)^2 + 2 * (census$text == "a")
  sample <- census[sample(nrow(census), 500, prob = exp(census$x / 15 + census$year / 9 - 220)), ]
  alike <- list(
    c("x", "I(x - mean(x))", "standard(x)", "I(1e6 + x / max(x))", "base::scale(x)"),
    c("poly(year, 2)", "year + I(year^2)", "scale(poly(year, 2))", "splines::bs(year, degree = 2)"),
    c("text * x", "0 + text + text:x", "relevel(factor(text), 'c') * scale(x)", "ordered(text) / x")
  )
  fits <- list(
    function(side) sae_unit(stats::reformulate(side, "y"), sample, ~area, population = census),
    function(side) {
      sae_unit(
        stats::reformulate(side, "y > 38"), sample, ~area, population = census, family = "binomial",
        draws = 2000
      )
    }
  )
  for (fit in fits) {
    for (sides in alike) {
      tables <- lapply(sides, function(side) estimates(quietly(fit(side))))
      for (table in tables[-1]) expect_agree(table, tables[[1]])
    }
  }
})

test_that("a term that cannot be frozen is refused by name, once another table needs it", {
  data <- withr::with_seed(1, stats::na.omit(random_people(200)))
  for (term in c("rank(z)", "ave(z, area)", "cumsum(z)")) {
    formula <- stats::reformulate(term, "y")
    expect_error(
      quietly(sae_unit(formula, data[1:100, ], ~area, population = data)), term, fixed = TRUE,
      class = "saefuse_error_formula"
    )
  }
  direct <- transform(direct_estimates(y ~ 1, data, ~area), z = c(3, 9, 1, 20, 5, 4))
  fit <- function(formula) estimates(sae_area(formula, direct, ~area, ~variance, seed = 1))
  direct$place <- rank(direct$z)
  expect_equal(fit(estimate ~ rank(z)), fit(estimate ~ place))
})

test_that("a fit predicts with the functions and constants it was fitted with", {
  cells <- with_numbers(cell_rows)
  fit <- local({
    power <- 2
    helper <- function(x) x^power
    bend <- function(x) helper(x / 10)
    sae_unit(bmi ~ bend(years), with_numbers(survey_rows), ~county, population = cells, seed = 1)
  })
  rlang::local_bindings(bend = log, helper = sqrt, power = 9, .env = globalenv())
  expect_equal(predict(unserialize(serialize(fit, NULL)), cells), estimates(fit))
})

test_that("terms that lm() cannot evaluate with missing values or text still work", {
  data <- transform(
    with_numbers(survey_rows), years = replace(years, 1:3, NA), sex = as.character(sex)
  )
  fit <- function(formula, rows = TRUE) {
    estimates(quietly(sae_unit(
      formula, data[rows, ], ~county, population = with_numbers(cell_rows), seed = 1
    )))
  }
  for (formula in c(bmi ~ poly(years, 2), bmi ~ I(years - mean(years)) + relevel(sex, "male"))) {
    expect_equal(fit(formula), fit(formula, -(1:3)))
  }
})

test_that("vectors from outside the table work as in lm()", {
  index <- survey_rows$bmi
  expected <- direct_estimates(~bmi, survey_rows, ~county)
  expect_equal(direct_estimates(~index, survey_rows, ~county), expected)
  expect_equal(direct_estimates(~ survey_rows$bmi, survey_rows, ~county), expected)
  expect_warning(
    sae_unit(bmi ~ survey_rows$sex, survey_rows, ~county, population = cell_rows), "cannot enter"
  )
})

test_that("a category without a sample is the sample's average, or lies between its neighbours", {
  data <- survey_rows[survey_rows$age != "35-49", ]
  by_age <- function(formula, data) {
    expect_warning(
      fit <- sae_unit(formula, data, ~county, population = transform(cell_rows, N = 1e9), seed = 1),
      "\"35-49\"", class = "saefuse_warning_unseen"
    )
    estimates(fit, by = ~age)$estimate
  }
  for (formula in c(bmi ~ age, bmi ~ 0 + age, bmi ~ relevel(age, "65+"))) {
    means <- by_age(formula, data)
    expect_equal(means[2], stats::weighted.mean(means, table(data$age)), tolerance = 1e-5)
  }
  means <- by_age(bmi ~ age, transform(data, age = ordered(age, levels(age))))
  expect_equal(means[2], mean(means[c(1, 3)]), tolerance = 1e-5)
  expect_error(
    sae_unit(bmi ~ as.integer(age), droplevels(data), ~county, population = cell_rows), "35-49",
    class = "saefuse_error_values"
  )
})

test_that("a combination without a sample is named, and keeps its level without an intercept", {
  data <- survey_rows[survey_rows$age != "65+" | survey_rows$sex != "male", ]
  expect_warning(
    fit <- quietly(sae_unit(bmi ~ 0 + age:sex, data, ~county, population = cell_rows, seed = 1)),
    "age65\\+:sexmale", class = "saefuse_warning_unseen"
  )
  expect_equal(estimates(fit, by = ~ age + sex)$estimate[8], mean(data$bmi), tolerance = 0.02)
})

test_that("offsets and random effects that cannot be met are refused, and a logical OR is not", {
  for (formula in c(bmi ~ offset(weight), bmi ~ age + offset(weight))) {
    expect_error(sae_unit(formula, survey_rows, ~county), "offset", class = "saefuse_error_formula")
    expect_error(
      sae_unit(formula, survey_rows, ~county, population = cell_rows, method = "power"), "offset"
    )
  }
  expect_error(sae_unit(bmi ~ (1 + sex || county), survey_rows, ~county), "random effects")
  expect_error(sae_unit(bmi ~ 1, survey_rows, ~ 1 | county), "`area = ~column`")
  expect_equal(
    direct_estimates(bmi > 30 | bmi < 20 ~ 1, survey_rows, NULL)$estimate,
    mean(survey_rows$bmi > 30 | survey_rows$bmi < 20)
  )
})

test_that("labelled codes keep their values whatever their labels are", {
  skip_if_not_installed("haven")
  withr::local_options(warnPartialMatchDollar = FALSE)
  coded <- function(table, labels = NULL) {
    table$k <- if (is.null(labels)) {
      as.integer(table$age)
    } else {
      haven::labelled(as.integer(table$age), rlang::set_names(1:4, labels))
    }
    table
  }
  fit <- function(data, population) {
    estimates(sae_unit(bmi ~ k, data, ~county, population = population, seed = 1))
  }
  expected <- fit(coded(survey_rows), coded(cell_rows))
  for (labels in list(
    c("0", "1", "2", "3+"), c("Low", "Mid", "Mid", "High"), c("Low", "", "", "High")
  )) {
    expect_equal(fit(coded(survey_rows, labels), coded(cell_rows)), expected)
    expect_equal(fit(coded(survey_rows, labels), coded(cell_rows, labels)), expected)
  }
})

test_that("matrix columns, and integers beside doubles, reach the population", {
  prepare <- function(table, step) {
    table$k <- as.integer(table$age) * step
    table$powers <- cbind(table$k, table$k^2, table$k^3)
    table
  }
  fit <- function(formula) {
    estimates(sae_unit(
      formula, prepare(survey_rows, 50000L), ~county, population = prepare(cell_rows, 5e4), seed = 1
    ))
  }
  expect_agree(fit(bmi ~ factor(k)), fit(bmi ~ age))
  expect_agree(fit(bmi ~ powers), fit(bmi ~ age))
})

test_that("an area-level term reaches the areas that only `population` has", {
  areas <- data.frame(area = sprintf("%02d", 1:12), z = c(3, 9, 1, 20, 5, 4, 7, 8, 2, 6, 30, 0))
  areas <- transform(areas, place = rank(z), third = cut(z, 3))
  direct <- direct_estimates(~bmi, survey_rows, ~county)
  fit <- function(formula) {
    estimates(suppressWarnings(quietly(sae_area(
      formula, direct, ~area, ~variance, population = areas, seed = 1
    ))))
  }
  expect_equal(fit(estimate ~ rank(z)), fit(estimate ~ place))
  expect_equal(fit(estimate ~ cut(z, 3)), fit(estimate ~ third))
})
