# The R files call downwards only. See docs/architecture.md.
found <- new.env()

r_calls <- function() {
  skip_if_not(file.exists(test_path("..", "..", "R", "fit.R")), "The sources are not here.")
  found$calls <- found[["calls"]] %||% calls_between_files(test_path("..", "..", "R"))
  found$calls
}

test_that("every file is named by a layer, and calls none above its own", {
  calls <- r_calls()
  expect_false(anyNA(layer_of(list.files(test_path("..", "..", "R")))))
  upward <- calls[layer_of(calls$from) < layer_of(calls$to), ]
  expect_equal(paste(upward$from, "calls", upward$name, recycle0 = TRUE), character())
})

test_that("no circle of calls spans more than eight files", {
  expect_equal(Filter(function(files) length(files) > 8, circles_of(r_calls())), list())
})

test_that("no two files define the same name, of which R would silently keep the later", {
  r_calls()
  paths <- list.files(test_path("..", "..", "R"), full.names = TRUE)
  assignments <- Filter(function(code) rlang::is_call(code, "<-"), do.call(c, lapply(paths, parse)))
  names <- vapply(assignments, function(code) as.character(code[[2]]), "")
  expect_equal(names[duplicated(names)], character())
})

test_that("the check sees an upward call and a circle", {
  folder <- withr::local_tempdir()
  writeLines("low <- function() lapply(1, high)", file.path(folder, "base-a.R"))
  writeLines("high <- function(x) low()", file.path(folder, "show-b.R"))
  writeLines("aside <- function(low) low + high(1)", file.path(folder, "show-c.R"))
  calls <- calls_between_files(folder)
  expect_equal(calls$name[layer_of(calls$from) < layer_of(calls$to)], "high")
  expect_equal(circles_of(calls), list(c("base-a.R", "show-b.R")))
})
