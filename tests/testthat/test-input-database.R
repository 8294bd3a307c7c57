# A limit of 1,900 rows makes these 2,400 households a large table, which is grouped and read in
# batches. dbplyr takes a second to write the queries for one, so the tests read few.
withr::local_seed(1)
names <- c("O'Hara", "a \"b\"", "x'); DROP TABLE census; --", "back\\slash", "Zürich", "50%")
households <- income_tables(c(30, 1000, 150, 500, 420, 300))$census
households <- transform(
  households, area = names[area], people = pmin(people, 3), rooms = pmin(rooms, 3),
  urban = urban == 1, tenure = c("own", "rent")[1 + id %% 2], line = 2000 + 500 * urban
)
survey <- sample_census(households, 15)
census <- households[names(households) != "income"]

fit_to <- function(population, formula = income ~ log(people) + rooms + urban, data = survey, ...) {
  quietly(sae_unit(
    formula, data, ~area, ~w, population = population, transform = "log", draws = 200, seed = 1,
    threads = 1, ...
  ))
}

poverty <- function(fit, ..., threshold = 2500) {
  quietly(estimates(fit, c("mean", "below", "gini"), threshold = threshold, ...))
}

for (backend in backends) {
  test_that(paste("a census gives its data frame's estimates, whole or in batches:", backend), {
    kept <- census[names(census) != "village"]
    database <- local_database(backend, list(census = kept, turned = rev(kept[2400:1, ])))
    own <- fit_to(kept, people = ~people)
    expect_agree(predict(own, database$turned), estimates(own))

    withr::local_options(saefuse.max_rows = 1900)
    fit <- fit_to(database$census, people = ~people)
    expect_lt(length(fit$population$area), 900)
    expect_equal(fit$notes, own$notes)
    expect_agree(poverty(fit), poverty(own))
    expect_agree(poverty(fit, threshold = ~line), poverty(own, threshold = ~line))
    expect_agree(poverty(fit, by = ~region), poverty(own, by = ~region))
    expect_warning(by_tenure <- estimates(fit, by = ~tenure), class = "saefuse_warning_by")
    expect_agree(by_tenure, suppressWarnings(estimates(own, by = ~tenure)))
    expect_output(print(fit), "2,400 households.*2,400 rows, merged exactly into")
    later <- with_new_population(fit, database$turned, NULL)
    columns <- fit$population$columns
    expect_identical(later$population$columns[names(columns)], columns)
    expect_equal(estimates(later), estimates(fit))
  })

  test_that(paste("a query, odd names and missing keys are read as collected:", backend), {
    odd <- census[c("area", "people", "rooms", "urban")]
    odd$area[seq(5, 2400, 4)] <- NA
    names(odd)[3:4] <- c("no. of \"rooms\"; --", "copies")
    zones <- data.frame(area = names, z = 1:6 / 4)
    database <- local_database(backend, list(census = odd, zones = zones))
    query <- dplyr::left_join(database$census, database$zones, by = "area") |>
      dplyr::filter(people > 1) |>
      dplyr::mutate(n = "a") |>
      dplyr::arrange(z)
    data <- survey[survey$people > 1 & survey$area != names[1], ]
    data[names(odd)[3:4]] <- data[c("rooms", "urban")]
    formula <- income ~ `no. of "rooms"; --` + copies + z
    collected <- dplyr::collect(query)
    own <- fit_to(collected, formula, data)
    withr::local_options(saefuse.max_rows = nrow(collected) - 1)
    fit <- fit_to(query, formula, data)
    expect_match(fit$notes$text, "Dropped [0-9]{3} rows of `population`", all = FALSE)
    expect_equal(fit$notes, own$notes)
    expect_agree(estimates(fit), estimates(own))
  })

  test_that(paste("64-bit keys and counts, dates and booleans keep their values:", backend), {
    keys <- paste0(c("900719925474099", "")[1 + (1:6 == 2)], 1:6)
    dated <- function(table) {
      table$area <- keys[match(table$area, names)]
      transform(table, day = as.Date("2020-01-01") + 366 * (id %% 2))
    }
    cells <- transform(dated(census), N = 3e9 + id)[c("area", "day", "urban", "N")]
    stored <- transform(cells, N = sprintf("%.0f", N), wide = area)
    types <- c(area = "bigint", N = "bigint", wide = "numeric(20)")
    database <- local_database(backend, list(cells = stored), types)
    own <- fit_to(cells, income ~ urban, dated(survey), time = ~day)
    fit <- fit_to(database$cells, income ~ urban, dated(survey), time = ~day)
    expect_equal(fit$population$sizes, own$population$sizes, tolerance = 0)
    expect_equal(estimates(fit)[c("area", "day")], estimates(own)[c("area", "day")])
    expect_agree(estimates(fit), estimates(own))
    expect_setequal(fit$population$columns$wide, keys)

    # The first batch has only a short key, and the others long ones.
    withr::local_options(saefuse.max_rows = 1900)
    query <- dplyr::mutate(dplyr::select(database$cells, -wide), N = 3e9 + N %% 4L)
    later <- with_new_population(fit, query, NULL)
    sizes <- rowsum(3e9 + cells$N %% 4, paste(cells$area, cells$day))
    expect_equal(later$population$sizes, unname(sizes[, 1]), tolerance = 0.25 / max(sizes))
    expect_lt(length(later$population$area), 1900)
    expect_true("9007199254740993" %in% estimates(fit)$area)
  })

  test_that(paste("keys that differ in case stay apart under any collation:", backend), {
    cased <- function(table) transform(table, area = c("a", "A", "b", "B", "c", "C")[factor(area)])
    database <- local_database(backend, list(census = cased(census)[c("area", "rooms")]))
    if (backend == "PostgreSQL") {
      DBI::dbExecute(database$owner, paste(
        "CREATE COLLATION nocase",
        "(provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
      ))
    }
    loose <- lazy_table(
      dbplyr::sql("SELECT area COLLATE nocase AS area, rooms FROM census"), database$reader
    )
    expect_equal(nrow(dplyr::collect(dplyr::count(loose, area))), 3)
    withr::local_options(saefuse.max_rows = 1900)
    fit <- fit_to(loose, income ~ rooms, cased(survey))
    expect_equal(fit$population$sizes, as.vector(table(cased(census)$area)[area_labels(fit)]))
    expect_length(area_labels(fit), 6)
  })

  test_that(paste("batches hold each row once, and few at a time:", backend), {
    values <- data.frame(
      key = rep(c("a", "b", NA, letters[3:6]), c(5, 250, 220, rep(30, 4))),
      x = replace(sin(1:595) / 3, seq(1, 595, 40), NA)
    )
    database <- open_database(local_database(backend, list(t = values))$t, "population")
    batches <- lapply(
      batch_conditions(database, c("key", "x"), 100), fetch_batch, database = database,
      columns = c("key", "x"), group = FALSE
    )
    expect_lte(max(vapply(batches, `[[`, 1, "rows")), 200)
    read <- stacked_batches(Filter(function(batch) batch$rows > 0, batches))
    expect_equal(sort(read$columns$x, na.last = TRUE), sort(values$x, na.last = TRUE))
  })

  test_that(paste("a lost connection is a classed error, and a fit needs none:", backend), {
    database <- local_database(backend, list(census = census[c("area", "rooms")]))
    fit <- quietly(do.call(sae_unit, list(
      income ~ rooms, survey, ~area, ~w, population = database$census, draws = 200, seed = 1
    )))
    before <- estimates(fit, by = ~rooms)
    expect_false(holds_reference(fit))
    expect_true(holds_reference(database$census))

    # The connection breaks after the second batch.
    withr::local_options(saefuse.max_rows = 1900)
    process <- if (backend == "PostgreSQL") {
      DBI::dbGetQuery(database$reader, "SELECT pg_backend_pid()")[[1]]
    }
    batches <- 0
    count <- function() {
      batches <<- batches + 1
      if (batches == 2 && backend == "SQLite") DBI::dbDisconnect(database$reader)
      if (batches == 2 && backend == "PostgreSQL") {
        DBI::dbGetQuery(database$owner, sprintf("SELECT pg_terminate_backend(%d, 5000)", process))
      }
    }
    home <- asNamespace("saefuse")
    suppressMessages(trace("fetch_batch", exit = as.call(list(count)), where = home, print = FALSE))
    withr::defer(suppressMessages(untrace("fetch_batch", where = home)))
    expect_error(fit_to(database$census, income ~ rooms), class = "saefuse_error_database")
    expect_equal(batches, 3)
    expect_error(predict(fit, database$census), class = "saefuse_error_database")
    expect_identical(estimates(unserialize(serialize(fit, NULL)), by = ~rooms), before)
  })
}

test_that("a table that changes while it is read is refused", {
  database <- local_database("SQLite", list(census = census["id"]))
  withr::local_options(saefuse.max_rows = 1900)
  table <- read_population_table(database$census, "population")
  DBI::dbExecute(database$owner, "DELETE FROM census WHERE id > 2390")
  expect_error(
    with_database_rows(table, new_needs(size_rule())), "had 2,400 rows, but its batches had 2,390",
    class = "saefuse_error_database"
  )
})

test_that("identifiers link sampled households in a large census", {
  census <- census[c("area", "id", "people", "rooms", "urban")]
  database <- local_database("SQLite", list(census = census))
  own <- fit_to(census, id = ~id)
  withr::local_options(saefuse.max_rows = 1900)
  fit <- fit_to(database$census, id = ~id, data = transform(survey, id = as.character(id)))
  expect_equal(fit$population$columns$id[fit$prediction$link], survey$id)
  expect_lt(length(fit$population$area), 900)
  expect_agree(poverty(fit), poverty(own))
  twice <- dplyr::union_all(database$census, dplyr::filter(database$census, id == !!survey$id[1]))
  expect_error(predict(fit, twice), "repeats inside an area of `newdata`")
  expect_error(
    fit_to(dplyr::mutate(database$census, id = -id), id = ~id), "of `population` \\(\"-[0-9]+\", "
  )
})

test_that("merged rows set off no rule for cells or means, and keep those for a census", {
  # One area's households are all alike, and a category is called "Total".
  alike <- transform(census, rooms = ifelse(area == names[3], 2.5, rooms), kind = "Total")
  alike$kind[alike$area == names[2] & alike$id %% 2 == 0] <- "Part"
  alike <- alike[c("area", "rooms", "kind")]
  coded <- transform(alike[1:2], rooms = replace(rooms, 100:109, 9999))
  tables <- list(
    plain = alike, weighted = cbind(coded, weight = 1 + census$id / 7),
    totals = cbind(alike[1:2], N = ave(census$id, census$area, FUN = length))
  )
  database <- local_database("SQLite", tables)
  withr::local_options(saefuse.max_rows = 1900)
  for (name in names(tables)) {
    fits <- lapply(list(database[[name]], tables[[name]]), function(population) {
      suppressWarnings(fit_to(population, income ~ log(1 + rooms)))
    })
    expect_equal(fits[[1]]$notes, fits[[2]]$notes)
    doubts <- c(plain = 0, weighted = 2, totals = 1)
    expect_equal(sum(grepl("[Cc]olumn `", fits[[1]]$notes$text)), doubts[[name]])
    parts <- c("kind", "source", "sizes")
    expect_equal(fits[[1]]$population[parts], fits[[2]]$population[parts])
  }
  expect_error(fit_to(dplyr::select(database$plain, -area)), "has no column `area`")
  expect_error(fit_to(dplyr::filter(database$plain, rooms > 9)), class = "saefuse_error_empty")
  expect_error(
    fit_to(database$weighted, income ~ rooms, size = ~ weight / mean(weight)),
    "depends on all the rows", class = "saefuse_error_formula"
  )
})

test_that("a column that was not kept is refused by name, and group_by() keeps it", {
  blocks <- transform(census[c("area", "rooms", "id")], block = id %% 60, own = 2000 + id %% 70 / 3)
  database <- local_database("SQLite", list(census = blocks))
  own <- fit_to(blocks, income ~ rooms)
  withr::local_options(saefuse.max_rows = 2000)
  fit <- fit_to(database$census, income ~ rooms)
  expect_error(estimates(fit, by = ~ area + block), "group_by\\(census, block\\)")
  expect_error(estimates(fit, "below", threshold = ~own), class = "saefuse_error_column")
  expect_error(estimates(fit, standard = data.frame(block = 0:59, rooms = 1, N = 1)), "`block`")
  expect_error(estimates(fit, by = ~ rooms > mean(rooms)), class = "saefuse_error_formula")
  expect_agree(estimates(fit, by = ~ rooms > 1), estimates(own, by = ~ rooms > 1))
  halves <- function(fit, table) suppressWarnings(predict(fit, table, by = ~ block < 30))
  expect_agree(halves(fit, dplyr::group_by(database$census, block)), halves(own, blocks))
  lines <- function(fit, table) predict(fit, table, statistic = "below", threshold = ~own)
  expect_agree(lines(fit, dplyr::group_by(database$census, own)), lines(own, blocks))
})

test_that("margins may be lazy, and other tables are refused by name", {
  database <- local_database("SQLite", list(census = census, survey = survey))
  margins <- lapply(c("rooms", "urban"), function(column) {
    dplyr::count(database$census, area, .data[[column]], name = "N")
  })
  fit <- fit_to(margins, income ~ rooms + urban)
  expect_agree(
    estimates(fit), estimates(fit_to(lapply(margins, dplyr::collect), income ~ rooms + urban))
  )
  lazy <- database$survey
  refused <- function(work) expect_error(work, "a table in a database", class = "saefuse_error")
  refused(fit_to(census, data = lazy))
  refused(fit_to(census, nonprob = lazy))
  refused(fit_to(census, neighbours = lazy))
  refused(sae_area(income ~ 1, lazy, ~area, ~w))
  refused(sae_cells(urban ~ 1, survey, ~area, ~rooms, census, area_data = lazy))
  refused(estimates(fit, by = lazy))
  refused(estimates(fit, standard = lazy))
  refused(benchmark(fit, lazy))
  refused(plot_map(fit, lazy))
  refused(evaluate_design(lazy, identity, list(model = identity), income ~ area))
  withr::local_options(saefuse.max_rows = 1900)
  expect_error(fit_to(list(margins[[1]], database$census)), class = "saefuse_error_limit")
  weights <- function(population) {
    stats::weights(quietly(propensity_weights(~rooms, survey, survey, ~w, population = population)))
  }
  expect_equal(weights(dplyr::select(database$census, area)), weights(census[c("area", "rooms")]))
})

test_that("cross-validation reads the database once, and its folds need no connection", {
  database <- local_database("SQLite", list(census = census[c("area", "rooms")]))
  lazy <- database$census
  fit <- quietly(sae_unit(income ~ rooms, survey, ~area, ~w, NULL, lazy, draws = 200, seed = 1))
  own <- quietly(update(fit, population = census))
  reads <- 0
  scores <- withCallingHandlers(
    quietly(cross_validate(fit, own, folds = 2, seed = 1)),
    saefuse_database_read = function(condition) reads <<- reads + 1
  )
  expect_equal(reads, 1)
  expect_equal(scores$mse[scores$model == "fit"], scores$mse[scores$model == "own"])
  withr::local_options(saefuse.max_rows = 1900)
  recipe <- detached_refit(fit, fit_recipe(fit, "fit", environment()), "fit")$recipe
  expect_false(holds_reference(recipe$arguments$population))
  DBI::dbDisconnect(database$reader)
  expect_equal(estimates(quietly(follow_recipe(recipe, list()))), estimates(fit))
  expect_error(cross_validate(fit), class = "saefuse_error_database")
})

test_that("reading shows a progress bar only if asked", {
  database <- local_database("SQLite", list(census = census["rooms"]))
  withr::local_options(
    saefuse.max_rows = 1900, cli.progress_show_after = 0, cli.progress_handlers_only = "logger"
  )
  read <- function(progress) {
    table <- read_population_table(database$census, "population")
    needs <- new_needs(size_rule(), used = "rooms", progress = progress)
    utils::capture.output(invisible(with_database_rows(table, needs)))
  }
  expect_match(paste(read(TRUE), collapse = " "), " 0/2400.* [0-9]{3,4}/2400.* 2400/2400")
  expect_length(read(FALSE), 0)
})
