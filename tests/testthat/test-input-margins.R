margins <- as_margins(cell_rows, "county", list("age", "sex"))

from_margins <- function(population = margins, ...) {
  suppressWarnings(
    sae_unit(
      obese ~ age * sex, survey_rows, ~county, ~weight, population = population,
      family = binomial(), draws = 400, seed = 1, ...
    ),
    classes = "saefuse_warning_convergence"
  )
}

raked_cells <- function(fit) {
  cbind(fit$population$columns[c("county", "age", "sex")], N = fit$population$size)
}

test_that("cells meet every margin, and are those of loglin() from the same seed", {
  fit <- expect_no_message(from_margins())
  cells <- raked_cells(fit)
  expect_equal(as_margins(cells, "county", list("age", "sex")), margins, tolerance = 1e-7)
  tables <- xtabs(N ~ age + sex + county, cells)
  truth <- xtabs(N ~ age + sex + county, cell_rows)
  again <- loglin(truth[, , 2], list(1, 2), tables[, , 1], TRUE, 1e-8, 100, print = FALSE)$fit
  expect_equal(c(tables[, , 2]), c(again), tolerance = 1e-6)
  expect_output(print(fit), "raked from 2 margins")
  expect_equal(predict(fit, margins), estimates(fit))
  expect_equal(
    predict(fit, lapply(margins, subset, county == "04"))$estimate, estimates(fit)$estimate[4]
  )
})

test_that("the seed carries the sample's association, which independence would lose", {
  withr::local_seed(1)
  cells <- expand.grid(area = 1:10, old = 0:1, degree = 0:1)
  cells$N <- round(
    runif(20, 5e4, 2e5)[cells$area + 10 * cells$old] * ifelse(cells$old == cells$degree, 0.15, 1)
  )
  survey <- cells[sample(40, 4000, TRUE, cells$N), 1:3]
  survey$y <- rnorm(4000, 3 * survey$old * survey$degree)
  fit_to <- function(population) {
    estimates(quietly(sae_unit(y ~ old * degree, survey, ~area, population = population, seed = 1)))
  }
  full <- fit_to(cells)
  given <- as_margins(cells, "area", list("old", "degree"))
  expect_lt(max(abs(fit_to(given)$estimate - full$estimate)), 0.04)
  shares <- lapply(given, function(own) prop.table(matrix(own$N, 10), 1)[, 2])
  expect_gt(mean(3 * shares[[1]] * shares[[2]] - full$estimate), 0.3)
})

test_that("margins give a poll's estimates within a tenth of a standard deviation", {
  z <- withr::with_seed(1, states(2000))
  fit_to <- function(population) {
    estimates(quietly(sae_unit(
      hesitant ~ female * age + vote + (1 | group), z$survey, ~state, ~w, population = population,
      family = binomial(), draws = 1000, seed = 1
    )))
  }
  full <- fit_to(z$population)
  raked <- fit_to(as_margins(z$population, c("state", "vote"), list("group", "female", "age")))
  expect_lt(max(abs(raked$estimate - full$estimate) / full$sd), 0.1)
})

test_that("how margins are written changes nothing", {
  right <- estimates(from_margins())
  same <- function(population, ...) {
    expect_equal(estimates(quietly(from_margins(population, ...))), right, tolerance = 1e-6)
  }
  second <- margins[[2]]
  same(list(margins[[1]], transform(second, county = as.integer(county))[20:1, 3:1]))
  same(list(margins[[1]], transform(second, percent = 100 * N / ave(N, county, FUN = sum))))
  same(list(transform(second, N = N / ave(N, county, FUN = sum)), margins[[1]]))
  same(c(margins, list(data.frame(county = 1:10, altitude = 10:1))))
  same(lapply(margins, transform, thousands = N / 1000, N = NULL), size = ~ 1000 * thousands)
  same(list(xtabs(N ~ county + age, cell_rows), xtabs(N ~ county + sex, cell_rows)))
  whole <- estimates(from_margins(cell_rows))
  expect_equal(estimates(from_margins(list(cell_rows))), whole)
  expect_equal(estimates(from_margins(c(list(cell_rows), margins))), whole, tolerance = 1e-6)
})

test_that("a margin without periods stands for each", {
  years <- function(table) rbind(cbind(table, year = 1), cbind(table, year = 2))
  survey <- cbind(survey_rows, year = 1 + seq_len(nrow(survey_rows)) %% 2)
  survey$weight <- 2 * survey$weight
  fit_to <- function(population) {
    estimates(quietly(sae_unit(
      bmi ~ age + sex, survey, ~county, ~weight, population = population, time = ~year, draws = 200,
      seed = 1
    )))
  }
  right <- fit_to(lapply(margins, years))
  expect_equal(fit_to(margins), right)
  expect_equal(fit_to(list(years(margins[[1]]), margins[[2]])), right)
})

test_that("margins that disagree are scaled, doubted or refused by how much", {
  scaled <- function(factor) list(margins[[1]], transform(margins[[2]], N = factor * N))
  expect_no_message(from_margins(scaled(1.005)))
  expect_message(fit <- from_margins(scaled(1.03)), "scaled to the first")
  expect_equal(raked_cells(fit), raked_cells(from_margins()))
  expect_warning(from_margins(scaled(0.7)), class = "saefuse_warning_margins")
  expect_warning(from_margins(list(margins[[1]], margins[[2]][-1, ])), "most in \"01\"")
  refused <- function(population, text) {
    expect_error(
      suppressWarnings(suppressMessages(from_margins(population))), text,
      class = "saefuse_error_margins"
    )
  }
  swapped <- transform(margins[[1]], N = ifelse(county == "02" & age == "65+", 9 * N, N))
  refused(list(cell_rows, swapped), "In \"02\".*conflicts.*`age`")
  refused(list(margins[[1]], margins[[2]][margins[[2]]$county != "03", ]), "lacks \"03\"")
  refused(scaled(margins[[2]]$county != "05"), "nobody in \"05\"")
  refused(list(cell_rows, transform(margins[[1]], age = as.integer(age))), "no value of `age`")
  expect_error(from_margins(list(margins[[1]], margins[[2]][1:2])), "\\[\\[2]]` has no column `N`")
  expect_error(from_margins(scaled(-1)), "sizes of zero or more")
})

test_that("the order of the margins' columns changes no number", {
  crossed <- as_margins(cell_rows, "county", list(c("age", "sex"), "sex"))
  expect_equal(estimates(from_margins(lapply(crossed, rev))), estimates(from_margins(crossed)))
})
