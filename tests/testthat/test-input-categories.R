class_table <- function(data = class_rows, ...) {
  estimates(fit_classes(data = data, ..., draws = 100), category = weight_classes)
}

retyped <- function(table, change) {
  replace(table, "class", list(change(table$class)))
}

as_labelled <- function(class, codes = c(10, 20, 30)) {
  haven::labelled(codes[class], stats::setNames(c(codes, 99), c(weight_classes, "refused")))
}

test_that("a factor, text and a labelled column are the same outcome, in either sample", {
  skip_if_not_installed("haven")
  changes <- list(
    identity, as.character, as_labelled, function(x) paste0(" ", x),
    function(x) factor(x, rev(weight_classes))
  )
  right <- class_table(nonprob = class_panel)
  for (change in changes) {
    expect_equal(class_table(retyped(class_rows, change), nonprob = class_panel), right)
  }
  for (change in c(changes, toupper)) {
    expect_equal(class_table(nonprob = retyped(class_panel, change)), right)
  }
  labelled <- retyped(class_rows, as_labelled)
  for (change in c(function(x) c(10, 20, 30)[x], function(x) as_labelled(x, 3:1))) {
    expect_equal(class_table(labelled, nonprob = retyped(class_panel, change)), right)
  }
})

test_that("an ordinal outcome rises with its levels, codes or numbers, and text is doubted", {
  skip_if_not_installed("haven")
  ordinal <- function(change) {
    estimates(fit_classes(data = retyped(class_rows, change), family = "ordinal", draws = 100))
  }
  right <- ordinal(identity)
  expect_equal(ordinal(as_labelled), right)
  expect_equal(
    estimates(fit_classes(data = retyped(class_rows, as_labelled)), category = 30)$category[1],
    "obese"
  )
  numbers <- list(
    function(x) ordered(c("-1", "-2", "-3")[x], c("-1", "-2", "-3")),
    function(x) c(-1, 9, 10)[x], function(x) c("8", "9", "10")[x],
    function(x) factor(c("8", "9", "10")[x])
  )
  for (change in numbers) {
    expect_equal(ordinal(change)$estimate, right$estimate)
  }
  for (change in c(as.character, function(x) factor(as.character(x)))) {
    expect_warning(ordinal(change), "alphabetical", class = "saefuse_warning_outcome")
  }
  banded <- function(x) cut(match(x, levels(x)), 0:nlevels(x))
  expect_equal(expect_no_warning(ordinal(banded))$estimate, right$estimate)
  other <- retyped(class_panel, function(x) replace(as.character(x), 1:9, "unsure"))
  expect_error(fit_classes(nonprob = other, family = "ordinal"), "\"unsure\" has no place")
})

test_that("categories that are spelled differently in the samples are named", {
  panel <- retyped(class_panel, function(x) sub("obese", "heavy", x))
  expect_error(
    class_table(nonprob = panel), "\"obese\" only in `data`, and \"heavy\" only in `nonprob`",
    class = "saefuse_error_keys"
  )
  expect_error(class_table(nonprob = retyped(class_panel, as.integer)), "holds numbers")
  mixed <- retyped(class_rows, function(x) replace(as.character(x), 1:30, toupper(x[1:30])))
  expect_warning(fit_classes(data = mixed, draws = 100), "letter case")
})

test_that("a category that a sample lacks, or that nobody has, gets a small share", {
  without <- function(table) table[table$class != "obese", ]
  for (family in category_families) {
    share <- function(...) {
      estimates(fit_classes(..., family = family, draws = 1000), by = ~1, category = "obese")
    }
    table <- share(data = without(class_rows))
    expect_lt(table$estimate, 0.01)
    # No event among n units leaves shares up to about 2 / n.
    expect_gt(table$upper, 1 / table$n)
    expect_warning(
      table <- share(data = without(class_rows), nonprob = class_panel), "Nobody in `data`"
    )
    expect_lt(table$estimate, 0.01)
    table <- share(nonprob = without(class_panel))
    expect_lt(abs(table$estimate - table$direct), table$direct_se)
  }
  unused <- retyped(class_rows, function(x) factor(x, c("none", weight_classes, "nil", "nor")))
  for (door in names(models)) {
    for (family in category_families) {
      table <- estimates(fit_door(door, transform(unused, y = class), family), by = ~1)
      expect_lt(max(table$estimate[c(1, 5, 6)]), 0.02)
      expect_lt(max(abs(table$estimate - table$direct)[2:4] / table$direct_se[2:4]), 1.5)
    }
  }
})

test_that("an area whose units are all in one category is still estimated in every split", {
  rows <- transform(class_rows, y = replace(class, county == "02", "obese"))
  rows$y[rows$county == "05"] <- "lower"
  for (door in names(models)) {
    for (family in category_families) {
      fit <- fit_door(door, rows, family)
      table <- estimates(fit)
      expect_true(all(table$sd > 0.01))
      expect_gt(table$estimate[table$area == "05" & table$category == "lower"], 0.5)
      expect_true(all(is.finite(pointwise_log_lik(fit))))
    }
  }
})

test_that("several categories need a family, and too many are refused", {
  for (door in names(models)) {
    family <- if (door %in% c("unit", "area")) "gaussian" else "binomial"
    expect_error(
      fit_door(door, transform(class_rows, y = class), family), "\"multinomial\".*\"ordinal\"",
      class = "saefuse_error_outcome"
    )
    expect_error(
      fit_door(door, transform(class_rows, y = seq_along(bmi) %% 51), "ordinal"),
      "has 51 categories", class = "saefuse_error_limit"
    )
  }
  two <- fit_classes(cbind(a = class == "lower", b = class == "obese") ~ 1)
  expect_equal(nobs(two), sum(class_rows$class != "overweight"))
  expect_error(fit_classes(I(bmi > 0) ~ 1), "only one category")
  expect_error(fit_classes(class ~ offset(bmi)), "no one category")
  expect_error(fit_classes(class ~ 0 + sex, family = "ordinal"), "needs one")
  expect_error(fit_classes(transform = "log"), class = "saefuse_error_argument")
  expect_error(fit_classes(method = "power"), class = "saefuse_error_argument")
})

test_that("a table of areas says what its columns are", {
  table <- data.frame(area = 1:6, a = c(3, 5, 0, 9, NA, 4), b = 11:16, c = c(8, 2, 7, 7, 3, 0))
  fit <- function(formula = cbind(a, b, c) ~ 1, data = table, ...) {
    quietly(sae_area(formula, data, ~area, family = "multinomial", draws = 200, seed = 1, ...))
  }
  found <- estimates(fit(), category = "a")
  size <- rowSums(table[2:4])
  expect_equal(found$direct, table$a / size)
  expect_equal(found$direct_se, sqrt(found$direct * (1 - found$direct) / size))
  shares <- data.frame(area = 1:6, table[2:4] / size, size)
  expect_error(fit(data = shares), "needs `n_eff`")
  expect_warning(fit(cbind(a, b) ~ 1, shares, n_eff = ~size), "these categories alone")
  expect_warning(fit(cbind(a, b, c, n = a + b + c) ~ 1), "looks like their total")
  expect_error(fit(a ~ 1), "a column for each category")
  expect_error(fit(variance = ~b), "`variance` cannot be given")
  expect_error(fit(estimator = "reml"), "`estimator` cannot be given")
  expect_error(fit(nonprob = ~ cbind(a, b)), "a column for each of")
  expect_equal(
    estimates(fit(nonprob = ~ cbind(c, a, b))), estimates(fit(nonprob = ~ cbind(a + 0, b, c)))
  )
})
