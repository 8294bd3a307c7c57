# A small version of inst/bench/check-crossings.R. A failure gives the call that repeats it.
source(system.file("bench", "crossings.R", package = "saefuse"), local = TRUE)

arrangements <- c("survey", "one panel", "two panels", "panel outcome", "panel alone")

# Each door meets every family and every arrangement of samples that it has.
quick_choices <- function(door, every_family) {
  turn <- match(door, c("unit", "cells", "subarea", "area", "selection"))
  families <- switch(
    door, selection = rep("binomial", 2), area = c(rep(c("gaussian", "binomial"), 2), "poisson"),
    c(every_family, "gaussian")
  )
  samples <- switch(door, selection = arrangements[1], area = arrangements[1:3], arrangements)
  populations <- switch(
    door, unit = c("cells", "census"), cells = c("census", "cells"), subarea = "counts", "sizes"
  )
  in_turn <- function(options, k) options[(k + turn) %% length(options) + 1]
  with_categories <- lapply(1:2, function(k) {
    list(
      100 * turn + 50 + k, door = door, family = "binomial", transform = FALSE, two_part = FALSE,
      samples = in_turn(samples, k), categories = c("multinomial", "ordinal")[k],
      population = in_turn(populations, k), panel_weights = "column", statistic = "mean",
      area_covariate = k == 1 && door != "selection", database = FALSE
    )
  })
  c(with_categories, lapply(seq_along(families), function(k) {
    fixed <- list(100 * turn + k, door = door, family = families[k], samples = in_turn(samples, k))
    fixed$categories <- "none"
    fixed$database <- k == 1
    if (door == "area") {
      fixed$form <- c("table", "records", "records", "table", "counts")[k]
      if (fixed$form == "counts") fixed$samples <- "survey"
    }
    # Most have a population that lets every rule apply. The last is left to chance.
    if (k < length(families)) {
      fixed$population <- in_turn(populations, k)
      if (fixed$samples == "panel alone") fixed$panel_weights <- "column"
    }
    fixed
  }))
}

for (door in c("unit", "cells", "subarea", "area", "selection")) {
  test_that(paste("random crossings keep the rules:", door), {
    for (package in c("callr", "dbplyr", "haven", "RSQLite", "sf", "survey")) {
      skip_if_not_installed(package)
    }
    withr::local_options(warnPartialMatchDollar = FALSE)
    withr::local_preserve_seed()
    choices <- quick_choices(door, crossing_families)
    checks <- check_crossings(lapply(choices, function(fixed) do.call(draw_crossing, fixed)))
    failures <- describe_failures(checks)
    expect(length(failures) == 0, paste(failures, collapse = "\n"))
    ran <- tapply(checks$result %in% c("pass", "fail"), checks$rule, mean)
    partial <- c("standard", "shares", "validation", "database", if (door == "selection") "doors")
    expect_gte(min(ran[setdiff(names(ran), partial)]), 0.5)
    expect_gt(min(ran[c("shares", "validation", "database")]), 0)
    expect_equal(ran[["standard"]] > 0, door %in% c("unit", "cells"))
  })
}

test_that("the comparison of draws sees a shift or a wrong spread, and lets chance pass", {
  withr::local_seed(1)
  # Twelve areas' autocorrelated draws, of which the first area's are changed.
  results <- function(draws, shape, change = identity) {
    values <- replicate(12, sqrt(1 - 0.3^2) * c(stats::filter(rnorm(draws), 0.3, "recursive")))
    values[, 1] <- change(values[, 1])
    values <- shape(values)
    table <- data.frame(estimate = colMeans(values), sd = apply(values, 2, stats::sd))
    list(ids = as.character(1:12), table = table, draws = values)
  }
  alarms <- function(shape, change) {
    pair <- function(run) list(results(run$draws, shape, change), results(run$draws, shape))
    verdicts <- replicate(15, verdict(insist_alike(pair, list(draws = 1000, seed = 1), "draws")))
    sum(verdicts["result", ] == "fail")
  }
  for (shape in c(identity, exp)) {
    expect_equal(alarms(shape, identity), 0)
    expect_equal(alarms(shape, function(x) x + 0.5), 15)
    expect_gte(alarms(shape, function(x) 1.25 * x), 13)
  }
})

test_that("only an error of the package's own, for a doubtful crossing, counts as a refusal", {
  result <- function(class, refusable) {
    verdict(during("a step", stop(errorCondition("No.", class = class))), refusable)$result
  }
  expect_equal(result("saefuse_error", TRUE), "refused")
  expect_equal(result("saefuse_error", FALSE), "fail")
  expect_equal(result(c("saefuse_error_internal", "saefuse_error"), TRUE), "fail")
  expect_equal(result(c("saefuse_error_numerical", "saefuse_error"), TRUE), "fail")
  expect_equal(result("simpleError", TRUE), "fail")
})
