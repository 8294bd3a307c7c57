test_that("a seed fixes the result on any number of threads, and set.seed() works", {
  extra <- function(method) {
    function(...) {
      sae_unit(bmi ~ age, survey_rows, ~county, ~weight, panel_rows[1:400, ], method = method, ...)
    }
  }
  calls <- c(
    lapply(models, function(model) function(...) model(survey_rows, cell_rows, ...)),
    lapply(c("calibrated", "power", "mixture"), extra)
  )
  for (call in calls) {
    draws <- function(...) area_draws(quietly(call(draws = 200, ...)))
    reference <- draws(seed = 5, threads = 1)
    expect_identical(draws(seed = 5, threads = 2), reference)
    expect_identical(draws(seed = 5, threads = 8), reference)
    expect_false(identical(draws(seed = 6), reference))
    expect_identical(withr::with_seed(1, draws()), withr::with_seed(1, draws()))
    expect_false(identical(withr::with_seed(1, draws()), withr::with_seed(2, draws())))
  }
})

test_that("fits run in forked children after a fit in the parent", {
  skip_on_os("windows")
  one <- function(model) small_estimates(model, survey_rows, cell_rows)
  parent <- lapply(names(models), one)
  expect_identical(parallel::mclapply(names(models), one, mc.cores = 2), parent)
})

test_that("Ctrl-C stops a fit or a prediction, and leaves R usable", {
  skip_if_not_installed("callr")
  skip_on_os("windows")
  withr::local_options(warnPartialMatchDollar = FALSE)
  session <- callr::r_session$new()
  withr::defer(session$close())
  session$run(function() library(saefuse))
  # Each would run for minutes, and draws its progress bar only once the engine is at work.
  calls <- expression(
    sae_unit(
      bmi ~ age, county_survey, ~county, ~weight, county_panel, method = "mixture", draws = 1e6,
      progress = TRUE
    ),
    sae_unit(
      bmi ~ age, county_survey, ~county, ~weight, county_panel, draws = 1e7, progress = TRUE
    ),
    sae_subarea(obese ~ bmi, county_survey, ~county, ~household, draws = 1e7, progress = TRUE),
    {
      fit <- sae_cells(obese ~ bmi, county_survey, ~county, ~ age + sex, county_population)
      options(saefuse.progress = TRUE)
      cells <- county_population[rep(seq_len(nrow(county_population)), 1000), ]
      cells$bmi <- 20 + seq_len(nrow(cells)) / 1e4
      suppressWarnings(repeat predict(fit, cells, by = ~sex))
    }
  )
  for (call in calls) {
    log <- withr::local_tempfile()
    session$call(
      function(call, log) {
        sink(file(log, "w"), type = "message")
        on.exit(sink(type = "message"))
        tryCatch(suppressMessages(eval(call)), interrupt = function(condition) "interrupted")
      },
      list(call, log)
    )
    for (wait in 1:600) {
      if (!isTRUE(file.size(log) > 0)) Sys.sleep(0.1)
    }
    expect_match(readChar(log, 200), "\\] +[0-9]+%")
    session$interrupt()
    expect_equal(session$poll_process(60000), "ready")
    expect_equal(session$read()$result, "interrupted")
  }
  expect_equal(
    session$run(function() nrow(estimates(sae_unit(bmi ~ 1, county_survey, ~county)))), 24
  )
})

test_that("a time limit is R's own error, and prints nothing", {
  skip_if_not_installed("callr")
  withr::local_options(warnPartialMatchDollar = FALSE)
  output <- withr::local_tempfile()
  caught <- callr::r(
    function() {
      library(saefuse)
      sae_subarea(obese ~ bmi, county_survey, ~county, ~household)
      setTimeLimit(elapsed = 2, transient = TRUE)
      tryCatch(
        sae_subarea(obese ~ bmi, county_survey, ~county, ~household, draws = 1e7),
        error = conditionMessage, interrupt = function(condition) "interrupted"
      )
    },
    stdout = output, stderr = "2>&1"
  )
  expect_equal(caught, gettext("reached elapsed time limit", domain = "R"))
  expect_false(any(grepl("Error", readLines(output))))
})

test_that("a panic in the engine becomes a classed error without its message", {
  skip_if_not_installed("callr")
  withr::local_options(warnPartialMatchDollar = FALSE)
  output <- withr::local_tempfile()
  classes <- callr::r(
    function() {
      engine <- asNamespace("saefuse")$engine
      bad <- list(x = c(1, 2), weight = c(1, 1), group = c(1L, 9L), groups = 2, columns = 1)
      vapply(
        c("sums", "moments"),
        function(task) tryCatch(engine(task, bad), error = function(error) class(error)[1]), ""
      )
    },
    stdout = output, stderr = "2>&1"
  )
  expect_equal(unname(classes), rep("saefuse_error_internal", 2))
  expect_equal(readLines(output), character())
})

test_that("memory that the system refuses is a classed error", {
  skip_on_os(c("windows", "mac"))
  script <- withr::local_tempfile(
    lines = "
    library(saefuse)
    areas <- data.frame(area = 1:90000, y = rep(0:9, 9000), n = 20)
    outcome <- function(draws) tryCatch(
      sae_selection(cbind(y, n) ~ 1, areas, ~area, method = 'ignorable', draws = draws),
      error = function(e) class(e)[1]
    )
    cat(outcome(40000), outcome(4000))"
  )
  output <- system2(
    "sh",
    c(
      "-c",
      shQuote(paste(
        "ulimit -v 2500000; OPENBLAS_NUM_THREADS=1", shQuote(file.path(R.home("bin"), "Rscript")),
        script
      ))
    ),
    stdout = TRUE
  )
  expect_equal(output, "saefuse_error_limit saefuse_error_memory")
})
