test_that("`people` counts people in sizes, totals and direct estimates", {
  withr::local_seed(1)
  tables <- income_tables()
  fit <- income_fit(tables, people = ~people)
  table <- estimates(fit)
  people <- unname(rowsum(tables$census$people, tables$census$area)[, 1])
  expect_equal(estimates(fit, "total")$estimate, table$estimate * people)
  sample <- tables$sample
  expect_equal(table$direct, plain_table(sample, 1, sample$w * sample$people)[1:12])
})

test_that("a household has one error, however many people it has", {
  withr::local_seed(2)
  tables <- income_tables()
  ask <- function(...) {
    all_indicators(income_fit(tables, income ~ rooms, ...), tables$line)[c("estimate", "sd")]
  }
  expect_equal(ask(people = ~ 0 * rooms + 5), ask(), tolerance = 1e-6)
})

test_that("people are weighted even when the formula lacks their number", {
  withr::local_seed(3)
  tables <- income_tables(rep(400, 12), n = 150)
  fit <- income_fit(tables, income ~ rooms, people = ~people)
  table <- estimates(fit, "below", threshold = tables$line, by = ~1)
  poor <- tables$census$income < tables$line
  expect_lt(abs(table$estimate - stats::weighted.mean(poor, tables$census$people)), 3 * table$sd)
  expect_gt(abs(table$estimate - mean(poor)), 3 * table$sd)
})

test_that("`id` keeps a sampled household's outcome in its own row, however it is typed", {
  withr::local_seed(4)
  tables <- income_tables()
  tables$census$sampled <- tables$census$id %in% tables$sample$id
  tables$census$id <- sprintf("%06d", tables$census$id)
  tables$census <- tables$census[sample(nrow(tables$census)), ]
  fit <- income_fit(tables, id = ~id)
  table <- suppressWarnings(all_indicators(fit, tables$line, by = ~sampled))
  expect_equal(
    table$estimate[table$area == "TRUE"],
    unname(plain_indicators(tables$sample$income, rep(1, 240), tables$line))
  )
})

test_that("identifiers and household sizes that cannot be right are named", {
  withr::local_seed(5)
  tables <- income_tables()
  changed <- function(name, ...) replace(tables, name, list(transform(tables[[name]], ...)))
  fit <- function(tables, ...) income_fit(tables, income ~ rooms, draws = 100, ...)
  expect_error(fit(changed("census", id = id %/% 2), id = ~id), "repeats", class = "saefuse_error")
  expect_error(fit(changed("sample", id = -id), id = ~id), "No `id`", class = "saefuse_error")
  expect_warning(
    fit(changed("sample", id = replace(id, 1, 1e5)), id = ~id), "lacks 1 sampled unit",
    class = "saefuse_warning_keys"
  )
  for (name in c("sample", "census")) {
    expect_error(
      fit(changed(name, people = replace(people, 1, NA)), people = ~people), "`people`",
      class = "saefuse_error"
    )
  }
})
