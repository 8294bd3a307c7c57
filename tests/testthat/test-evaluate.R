people <- withr::with_seed(
  1, data.frame(area = rep(1:6, each = 100), y = stats::rnorm(600) + rep(1:6, each = 100))
)
study <- function(
  ..., replicates = 6, sampler = function(population) population[sample.int(600, 90), ],
  extra = list()
) {
  models <- list(direct = function(s) direct_estimates(y ~ 1, s, ~area), model = function(s) {
    sae_unit(y ~ 1, s, ~area, draws = 1000, threads = 2)
  })
  evaluate_design(people, sampler, c(models, extra), y ~ area, replicates, seed = 1, ...)
}

test_that("the measures and their Monte Carlo errors follow their definitions", {
  state <- withr::with_seed(1, {
    result <- study()
    .Random.seed
  })
  expect_identical(state, withr::with_seed(1, .Random.seed))
  rows <- result$results[result$results$model == "model", ]
  expect_equal(rows$truth[1:6], as.vector(tapply(people$y, people$area, mean)))
  row <- summary(result)[2, ]
  expect_equal(row$rmse, sqrt(mean((rows$estimate - rows$truth)^2)))
  expect_equal(row$coverage, mean(rows$lower <= rows$truth & rows$truth <= rows$upper))
  expect_equal(
    row$width_mcse, stats::sd(tapply(rows$upper - rows$lower, rows$replicate, mean)) / sqrt(6)
  )
  expect_equal(nrow(summary(result, by_area = TRUE)), 12)
  expect_output(print(result), "6 replicates")
  expect_s3_class(plot(result), "ggplot")
})

test_that("results are identical in sequence, in forks and on a cluster", {
  skip_if_not_installed("future")
  skip_on_os("windows")
  withr::local_options(warnPartialMatchDollar = FALSE)
  withr::defer(future::plan(future::sequential))
  # A global variable, which a cluster's workers must be sent.
  assign("saefuse_test_size", 90, globalenv())
  withr::defer(rm("saefuse_test_size", envir = globalenv()))
  sampler <- eval(
    quote(function(population) population[sample.int(600, saefuse_test_size), ]), globalenv()
  )
  sequence <- study(sampler = sampler)
  future::plan(future::multicore, workers = 2)
  expect_identical(study(sampler = sampler), sequence)
  future::plan(future::cluster, workers = rep("127.0.0.1", 2))
  expect_identical(study(sampler = sampler), sequence)
})

test_that("a failed replicate, or a worker that dies, loses no others", {
  firsts <- study(extra = list(first = function(s) data.frame(area = 1, estimate = s$y[1])))$results
  unlucky <- firsts$estimate[firsts$model == "first"][3]
  fragile <- function(s) {
    if (s$y[1] == unlucky) stop("100% broken") else direct_estimates(y ~ 1, s, ~area)
  }
  expect_warning(
    result <- study(extra = list(fragile = fragile)), "100% broken",
    class = "saefuse_warning_evaluation"
  )
  expect_equal(result$failures$replicate, 3)
  expect_equal(summary(result)$replicates, c(6, 6, 5))
  skip_if_not_installed("future")
  skip_on_os("windows")
  withr::local_options(warnPartialMatchDollar = FALSE)
  withr::defer(future::plan(future::sequential))
  future::plan(future::multicore, workers = 2)
  fatal <- function(s) {
    if (s$y[1] == unlucky) tools::pskill(Sys.getpid(), tools::SIGKILL) else fragile(s)
  }
  expect_warning(
    result <- study(extra = list(fatal = fatal), replicates = 12),
    class = "saefuse_warning_evaluation"
  )
  expect_equal(unique(result$results$replicate), c(1:2, 4:12))
})

test_that("a study resumes from its checkpoint", {
  folder <- withr::local_tempdir()
  drawn <- 0
  counting <- function(population) {
    drawn <<- drawn + 1
    population[sample.int(600, 90), ]
  }
  study(replicates = 4, sampler = counting, checkpoint = folder)
  writeLines("cut short", file.path(folder, "replicate-000002.rds"))
  expect_identical(study(sampler = counting, checkpoint = folder), study())
  expect_equal(drawn, 7)
  expect_error(study(checkpoint = folder, level = 0.5), class = "saefuse_error_checkpoint")
})

test_that("a checkpoint refuses whatever would change its results", {
  folder <- withr::local_tempdir()
  size <- 90
  draw <- function(population) population[sample.int(600, size), ]
  first <- list(first = function(s) data.frame(area = 1, estimate = s$y[1]))
  run <- function(..., table = people, models = first, truth = y ~ area, checkpoint = folder) {
    evaluate_design(table, draw, models, truth, 3, seed = 1, checkpoint = checkpoint, ...)
  }
  saved <- run()
  refused <- function(call, text) expect_error(call, text, class = "saefuse_error_checkpoint")
  refused(run(truth = c("1" = 0)), "truth")
  refused(run(truth = function(s) c("1" = 0)), "truth")
  refused(run(statistic = "quantile", probs = 0.5), "statistic")
  refused(run(table = cbind(people, x = 1)), "population")
  second <- list(first = function(s) data.frame(area = 1, estimate = s$y[2]))
  refused(run(models = second), "functions")
  # Other code that does the same may go on.
  same <- list(first = function(rows) data.frame(area = 1, estimate = rows[["y"]][1]))
  expect_message(again <- run(models = same), "other saved ones were not checked")
  expect_identical(again, saved)
  expect_message(run(), "have changed")
  last <- list(first = function(s) data.frame(area = 1, estimate = mean(s$y)))
  folder <- withr::local_tempdir()
  run(models = last)
  size <- 50
  refused(run(models = last), "variables")
})

test_that("a checkpoint notices a change wherever the functions keep their values", {
  mean_y <- list(mean = function(s) data.frame(area = 1, estimate = mean(s$y)))
  notices <- function(sampler, change) {
    folder <- withr::local_tempdir()
    run <- function() {
      evaluate_design(people, sampler(), mean_y, y ~ area, 2, seed = 1, checkpoint = folder)
    }
    expect_identical(expect_silent(run()), expect_silent(run()))
    change
    expect_error(run(), class = "saefuse_error_checkpoint")
  }
  n <- 40
  factory <- function(...) function(p) p[sample.int(600, ...), ]
  notices(function() factory(n), n <- 50)
  capped <- function(p) {
    n <- min(n, nrow(p))
    p[sample.int(600, n), ]
  }
  notices(function() capped, n <- 60)
  notices(function() function(p) p[sample.int(600, get("n")), ], n <- 70)
  rule <- quote(sample.int(600, n))
  notices(function() function(p) p[eval(rule), ], n <- 80)
  settings <- list2env(list(n = 40))
  notices(function() function(p) p[sample.int(600, settings$n), ], settings$n <- 50)
  withr::local_options(saefuse_test_n = 40)
  by_option <- function(p) p[sample.int(600, getOption("saefuse_test_n")), ]
  notices(function() by_option, options(saefuse_test_n = 50))
  path <- withr::local_tempfile(lines = "40")
  notices(function() function(p) p[seq_len(as.double(readLines(path))), ], writeLines("50", path))
  attr(people, "n") <- 40
  notices(function() function(p) p[seq_len(attr(p, "n")), ], attr(people, "n") <- 50)
})

test_that("workers are sent the globals behind dots, quoted code and environments", {
  skip_if_not_installed("globals")
  names <- paste0("saefuse_", c("a", "b", "c"))
  withr::defer(rm(list = names, envir = globalenv()))
  list2env(rlang::set_names(list(1, 2, 3), names), globalenv())
  sampler <- local(envir = new.env(parent = globalenv()), {
    rule <- quote(saefuse_b)
    kept <- list2env(list(size = function() saefuse_c))
    (function(...) function(p) p[sum(..., eval(rule), kept$size()), ])(saefuse_a)
  })
  expect_setequal(names(session_needs(list(sampler = sampler))$globals), names)
})

test_that("a checkpoint from before functions were recorded resumes, if it is the same study", {
  folder <- withr::local_tempdir()
  study(replicates = 2, checkpoint = folder)
  old <- list(seed = 1, settings = list(models = c("direct", "model"), level = 0.95))
  saveRDS(old, file.path(folder, "study.rds"))
  expect_error(study(checkpoint = folder, interval = "equal"), class = "saefuse_error_checkpoint")
  expect_identical(study(replicates = 3, checkpoint = folder), study(replicates = 3))
})

test_that("fresh workers get this session's variables, methods and options, and may die", {
  skip_if_not_installed("future")
  skip_if_not_installed("tibble")
  skip_on_cran()
  withr::local_options(warnPartialMatchDollar = FALSE, saefuse_test_shift = 100)
  withr::defer(future::plan(future::sequential))
  before <- ls(globalenv())
  withr::defer(rm(list = setdiff(ls(globalenv()), before), envir = globalenv()))
  parts <- eval(envir = globalenv(), quote({
    saefuse_n <- 40
    saefuse_rows <- function() sample.int(600, saefuse_n)
    saefuse_steps <- list(power = function(x) x^saefuse_power)
    saefuse_power <- 2
    mean.saefuse_test <- function(x, ...) -1 # nolint: object_name_linter.
    list(
      # Its own `saefuse_n` must not hide the one that its helper reads.
      sampler = (function(saefuse_n) function(p) p[saefuse_rows(), ][-saefuse_n, ])(3),
      model = function(s) {
        own <- mean(structure(1, class = "saefuse_test")) + getOption("saefuse_test_shift")
        data.frame(area = 1, estimate = own + saefuse_steps$power(sum(s$y)) + length(s[, "y"]))
      }
    )
  }))
  run <- function(model) {
    table <- tibble::as_tibble(people)
    evaluate_design(table, parts$sampler, list(m = model), y ~ area, 8, seed = 1)
  }
  here <- run(parts$model)
  future::plan(future::multisession, workers = 2)
  expect_identical(run(parts$model), here)
  unlucky <- here$results$estimate[3]
  model <- parts$model
  fatal <- function(s) if (model(s)$estimate == unlucky) quit("no", 1) else model(s)
  environment(fatal) <- list2env(list(model = model, unlucky = unlucky), parent = globalenv())
  expect_warning(result <- run(fatal), class = "saefuse_warning_evaluation")
  expect_equal(result$results, here$results[-3, ], ignore_attr = TRUE)
})
