test_that("fits saved in format version 1 open and give the results saved with them", {
  expected <- readRDS(test_path("fixtures", "format-1", "results.rds"))
  for (model in names(models)) {
    expect_equal(
      use_every_method(test_path("fixtures", "format-1", paste0(model, ".rds"))), expected[[model]],
      tolerance = 1e-6
    )
  }
})

test_that("a saved fit works in a fresh R process", {
  skip_if_not_installed("callr")
  path <- withr::local_tempfile()
  for (fit in example_fits()) {
    saveRDS(fit, path)
    expect_equal(callr::r(use_every_method, list(path)), use_every_method(path))
  }
})

test_that("a fit holds no environment of its caller", {
  design <- function(data) {
    survey::calibrate(survey::svydesign(~1, weights = ~weight, data = data), ~1, 4e4)
  }
  for (model in names(models)) {
    for (data in list(
      survey_rows,
      if (requireNamespace("survey", quietly = TRUE)) quietly(design(survey_rows)) else survey_rows
    )) {
      degree <- 2
      fit <- quietly(fit_small(
        model, data, cell_rows, weights = if (is.data.frame(data)) ~weight,
        formula = obese ~ poly(as.integer(age), degree)
      ))
      environments <- 0
      serialize(fit, NULL, refhook = function(x) {
        environments <<- environments + 1
        "dropped"
      })
      expect_equal(environments, 0)
    }
  }
})

test_that("a fit from a later version is refused", {
  expect_error(
    estimates(replace(example_fits()$area, "format", 2L)), "later version",
    class = "saefuse_error_format"
  )
})
