# Censuses in which a continuous covariate makes every row distinct. A limit of 3,000 rows thins
# them, and cuts the larger areas into several batches.
withr::local_seed(2)
households <- income_tables(c(150, 2500, 6000, 4000, 3000))$census
count <- nrow(households)
households <- transform(
  households, land = rlnorm(count), kind = sample(letters[1:4], count, TRUE, c(12, 5, 2.9, 0.1)),
  line = 2500 * rlnorm(count, 0, 0.2), N = rlnorm(count, 1), region = NULL
)
households$income <- with(households, income * land^(0.2 + 0.2 * urban) * (1 + (kind == "b") / 2))
survey <- sample_census(households, 40)
census <- households[!names(households) %in% c("income", "N", "village")]
formula <- income ~ log(people) + rooms + urban * log(land) + kind

# The largest difference between two tables' estimates, and between their standard deviations, in
# posterior standard deviations.
distance <- function(table, exact) {
  expect_equal(table$area, exact$area)
  max(abs(table$estimate - exact$estimate) / exact$sd, abs(table$sd / exact$sd - 1))
}

fit_to <- function(population, ...) {
  suppressWarnings(classes = "saefuse_warning_unseen", quietly(sae_unit(
    formula, survey, ~area, ~w, population = population, transform = "log", draws = 2000, seed = 1,
    threads = 1, ...
  )))
}

test_that("a thinned census is within a tenth of a standard deviation of the whole", {
  database <- local_database("SQLite", list(census = census, turned = census[count:1, ]))
  exact <- fit_to(census, people = ~people, id = ~id)
  withr::local_options(saefuse.max_rows = 3000)
  fit <- fit_to(database$census, people = ~people, id = ~id)
  expect_lt(length(fit$population$area), 3000)
  expect_output(print(fit), "15,650 rows, approximated by [12],[0-9]{3} weighted rows")
  expect_equal(fit$population$sizes, exact$population$sizes, tolerance = 0)
  expect_equal(fit$prediction$size, exact$prediction$size, tolerance = 2e-3)
  expect_equal(fit$population$columns$id[fit$prediction$link], survey$id)
  expect_equal(sum(fit$population$area == 1), 150)
  for (by in list(NULL, ~1)) {
    tables <- lapply(list(fit, exact), function(own) quietly(all_indicators(own, 2500, by = by)))
    expect_lt(distance(tables[[1]], tables[[2]]), 0.1)
  }
  expect_error(estimates(fit, "below", threshold = ~ 900 * people), "group_by\\(census, people\\)")
  expect_error(estimates(fit, by = ~urban), "group_by\\(census, urban\\)")
  expect_false(holds_reference(fit))
  later <- quietly(with_new_population(fit, database$turned, NULL))
  expect_identical(later$population[c("size", "columns")], fit$population[c("size", "columns")])
})

test_that("lines and random slopes need their columns' groups, and are then within a tenth", {
  database <- local_database("SQLite", list(census = census))
  fit_slopes <- function(population) {
    suppressWarnings(quietly(sae_unit(
      income ~ urban + log(land) + (1 + urban || area), survey, ~area, ~w, population = population,
      transform = "log", draws = 1000, seed = 1, threads = 1
    )))
  }
  exact <- fit_slopes(census)
  withr::local_options(saefuse.max_rows = 3000)
  plain <- fit_slopes(database$census)
  expect_error(estimates(plain, "gini"), "random slopes of `urban`")
  expect_lt(distance(estimates(plain), estimates(exact)), 0.1)
  tables <- lapply(list(fit_slopes(dplyr::group_by(database$census, urban)), exact), function(fit) {
    suppressWarnings(estimates(fit, "below", threshold = ~ 2000 + 1500 * urban))
  })
  expect_lt(distance(tables[[1]], tables[[2]]), 0.1)
})

test_that("a table that ends with head() is read as far as that", {
  database <- local_database("SQLite", list(census = census))
  withr::local_options(saefuse.max_rows = 3000)
  fit <- fit_to(utils::head(database$census, 14000))
  expect_equal(sum(fit$population$sizes, na.rm = TRUE), 14000)
})

test_that("new data are thinned by the groups that they name, with their sizes", {
  sized <- households[c("area", "people", "rooms", "urban", "land", "kind", "village", "N")]
  database <- local_database("SQLite", list(sized = sized))
  fit <- quietly(sae_unit(
    income > 3000 ~ rooms + urban + log(land) + (1 | village), survey, ~area, ~w,
    population = sized, family = binomial(), draws = 1000, seed = 1, threads = 1
  ))
  withr::local_options(saefuse.max_rows = 3000)
  expect_message(
    later <- with_new_population(fit, dplyr::group_by(database$sized, urban), NULL),
    "weighted rows stand for its 15,650"
  )
  expect_lt(length(later$population$area), 2500)
  expect_equal(later$population$sizes, fit$population$sizes)
  tables <- lapply(list(later, fit), estimates, by = ~ area + urban)
  expect_lt(distance(tables[[1]], tables[[2]]), 0.1)
})

test_that("thinning hides no bad row, and stops where it cannot save enough", {
  part <- census[census$id %% 6 == 0, c("area", "id", "rooms", "land")]
  database <- local_database("SQLite", list(census = part))
  fit_to <- function(census) {
    quietly(sae_unit(income ~ rooms + log(land), survey, ~area, ~w, population = census))
  }
  withr::local_options(saefuse.max_rows = 1900)
  gaps <- dplyr::mutate(database$census, land = ifelse(id %% 24 == 0, NA, land))
  expect_error(fit_to(gaps), "`log\\(land\\)` .* has NA in 652 rows")
  withr::local_options(saefuse.max_rows = 1300)
  expect_error(
    fit_to(dplyr::group_by(dplyr::mutate(database$census, block = id %% 600), block)),
    "combinations of `area`, `block`", class = "saefuse_error_limit"
  )
})

test_that("thinning keeps a heavy tail, well enough for a sample of a thousand in the area", {
  x <- cbind(rt(8000, 5), rnorm(8000), rbinom(8000, 1, 0.2))
  level <- drop(x %*% c(0.4, 0.2, 0.3))
  ones <- rep(1, 8000)
  rows <- list(
    x = cbind(x, exp(x[, 2])), score = drop(x %*% c(0.41, 0.19, 0.32)), mass = ones, copies = ones,
    size = ones, group = rep(1L, 8000)
  )
  copies <- thinned_copies(rows, 400, counted = TRUE, whole = TRUE)
  expect_equal(sum(copies), 8000)
  expect_lte(sum(copies > 0), 400)
  # With errors of sd 0.5, such a sample gives the area's level to 0.016.
  for (outcome in list(exp, function(level) pnorm(-level / 0.5))) {
    sd <- abs(mean(outcome(level + 0.016) - outcome(level)))
    expect_lt(abs(weighted.mean(outcome(level), copies) - mean(outcome(level))) / sd, 0.1)
  }
})
