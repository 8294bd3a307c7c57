# Any part of a fit's own population, in any order and class, gets back its own estimates.

data <- with_numbers(survey_rows[survey_rows$county != "07", ])
data$z <- as.numeric(data$county)^2
cells <- with_numbers(cell_rows)
cells$z <- as.numeric(cells$county)^2
# One area has a single cell, which is no table of means.
cells <- cells[cells$county != "02" | (cells$age == "65+" & cells$sex == "male"), ]
populations <- list(
  cells = cells,
  census = cells[rep(seq_len(nrow(cells)), ceiling(cells$N / 20)), names(cells) != "N"],
  means = merge(means_of(cells), unique(cells[c("county", "z")])),
  sizes = cbind(area_rows_of(cells), z = (1:10)^2)
)
populations$mixed <- rbind(
  populations$means[1:5, ], cells[cells$county > "05", names(populations$means)]
)
direct <- transform(direct_estimates(~obese, data, ~county, ~weight), county = area)

unit <- function(formula, ...) {
  function(population) {
    sae_unit(formula, data, ~county, ~weight, population = population, ..., draws = 1000)
  }
}
cell <- function(formula, ...) {
  function(population) {
    sae_cells(formula, data, ~county, ~male, population, ~weight, ..., draws = 1000)
  }
}
area <- function(...) {
  function(population) {
    sae_area(estimate ~ scale(z), direct, ~county, n_eff = ~n_eff, population = population, ...)
  }
}
every <- names(populations)
cases <- list(
  gaussian = list(unit(bmi ~ I(years - mean(years)) + male + z), every),
  binomial = list(unit(obese ~ scale(years) + male + z, family = "binomial"), every),
  log = list(unit(bmi ~ years + male, transform = "log"), every),
  published = list(unit(bmi ~ years + z, method = "power"), every),
  cells = list(cell(obese ~ age + z), c("cells", "census")),
  lacking = list(cell(obese ~ male + log(weight)), "cells"),
  synthetic = list(cell(obese ~ age, method = "synthetic"), "cells"),
  poisson = list(cell(round(bmi) ~ sex + offset(log(years)), family = "poisson"), "cells"),
  gamma = list(cell(bmi ~ age, family = "gamma"), "census"),
  negative_binomial = list(cell(round(bmi) ~ age, family = "negative_binomial"), "cells"),
  normal_cells = list(cell(bmi ~ age, family = "gaussian"), "cells"),
  area = list(area(transform = "arcsine"), c("sizes", "cells")),
  reml = list(area(estimator = "reml"), "sizes"),
  selection = list(
    function(population) sae_selection(obese ~ 1, data, ~county, ~weight, population), every
  ),
  subarea = list(
    function(population) {
      sae_subarea(obese ~ sex, data, ~county, ~household, ~weight, population, draws = 1000)
    },
    "sizes"
  )
)

shuffled <- function(table, areas) {
  table <- table[sample(which(table$county %in% areas), sum(table$county %in% areas)), ]
  ways <- list(
    county = as.integer, age = as.character,
    sex = function(x) factor(toupper(x), c("MALE", "FEMALE")), years = as.character,
    male = function(x) if (all(x %in% 0:1)) x == 1 else x
  )
  for (column in intersect(names(ways)[stats::runif(5) < 0.6], names(table))) {
    table[[column]] <- ways[[column]](table[[column]])
  }
  table
}

for (name in names(cases)) {
  test_that(paste("predict() gives areas their own estimates:", name), {
    withr::local_seed(1)
    for (population in populations[cases[[name]][[2]]]) {
      fit <- quietly(cases[[name]][[1]](population)) |>
        suppressWarnings(classes = "saefuse_warning_dispersion")
      statistics <- list(list(), list(statistic = "total"))
      if (fit$model == "unit" && glance(fit)$family == "gaussian") {
        statistics <- c(statistics, list(list(statistic = "below", threshold = 25)))
      }
      for (areas in list("02", "07", sample(unique(cells$county), 3), unique(cells$county))) {
        statistic <- sample(statistics, 1)[[1]]
        own <- quietly(do.call(estimates, c(list(fit), statistic)))
        rows <- if (length(areas) == 1 && sum(population$county == areas) == 1) {
          population[population$county == areas, ]
        } else {
          shuffled(population, areas)
        }
        again <- quietly(do.call(predict, c(list(fit, rows), statistic)))
        expect_agree(again, own[own$area %in% areas, ])
      }
    }
  })
}

test_that("one cell of each area is predicted as that cell, not as area means", {
  fit <- quietly(cases$binomial[[1]](cells))
  chosen <- cells[cells$age == "65+" & cells$male == 1, ]
  own <- estimates(fit, by = ~ county + years + male)
  own <- transform(own[own$years == 75 & own$male == 1, ], area = county)
  expect_agree(predict(fit, chosen), own)
})

test_that("a table of areas without sizes keeps the fit's", {
  fit <- sae_unit(bmi ~ 1, survey_rows, ~county, ~weight, seed = 1)
  expect_equal(predict(fit, data.frame(county = "01")), estimates(fit)[1, ])
})

test_that("shares of a logical are mixtures of its two values", {
  fit <- quietly(sae_unit(
    bmi ~ male, transform(data, male = male == 1), ~county,
    population = transform(cells, male = male == 1), seed = 1
  ))
  expect_agree(predict(fit, populations$means), estimates(fit))
})
