# The table "What works where" in ?saefuse, tried cell by cell.
manual_table <- function() {
  page <- tools::Rd_db("saefuse")[["saefuse-package.Rd"]]
  text <- paste(as.character(page), collapse = "")
  pattern <- "(?s).*What works where.*?\\\\tabular\\{l+\\}\\{(.*?)\\\\cr\\s*\\}.*"
  lines <- strsplit(sub(pattern, "\\1", text, perl = TRUE), "\\cr", fixed = TRUE)[[1]]
  cells <- lapply(strsplit(lines, "\\tab", fixed = TRUE), trimws)
  doors <- sub(".*sae_([a-z]+).*", "\\1", cells[[1]][-1])
  rows <- gsub("\\\\code|[{}]", "", vapply(cells[-1], `[`, "", 1))
  matrix(t(vapply(cells[-1], `[`, doors, -1)), ncol = length(doors), dimnames = list(rows, doors))
}

with_extras <- function(table) {
  row <- seq_len(nrow(table))
  table$home <- paste(table$county, table[["household"]])
  table$events <- round(table$bmi * (1 + row %% 3))
  cbind(table, year = 2020 + row %% 2, span = 1 + row %% 3, zone = as.integer(table$county) %% 3)
}
survey <- with_extras(survey_rows)
panel <- with_extras(panel_rows[c(TRUE, FALSE, FALSE), ])
panel$household <- -seq_len(nrow(panel)) %/% 2
cells <- cbind(cell_rows, span = 2)

# Each capability's arguments for a model of units. `then` is what is asked of the fit.
capabilities <- list(
  "Gaussian outcome" = list(formula = bmi ~ 1, family = "gaussian"),
  "Binary outcome" = list(),
  "Multinomial family" = list(formula = cut(bmi, c(0, 25, 30, Inf)) ~ 1, family = "multinomial"),
  "Ordinal family" = list(formula = cut(bmi, c(0, 25, 30, Inf)) ~ 1, family = "ordinal"),
  "Poisson family" = list(formula = round(bmi) ~ 1, family = "poisson"),
  "Gamma family" = list(formula = bmi ~ 1, family = "gamma"),
  "Negative binomial family" = list(formula = round(bmi) ~ 1, family = "negative_binomial"),
  "Two-part family" = list(formula = pmax(bmi - 26, 0) ~ 1, family = "two_part"),
  "Counts with an exposure" = list(formula = events ~ offset(log(span)), family = "poisson"),
  "Other offsets" = list(formula = obese ~ offset(zone / 10)),
  "Neighbours" = list(neighbours = data.frame(from = 1:9, to = 2:10)),
  "Periods" = list(time = ~year),
  "Errors correlated over periods" = list(time = ~year, correlation = 0.4),
  "Crossed effects" = list(formula = obese ~ (1 | zone)),
  "Effects of clusters" = list(formula = obese ~ (1 | home)),
  "Survey design" = list(design = TRUE),
  "Population as margins" = list(population = as_margins(cells, "county", list("age", "sex"))),
  "Population in a database" = list(population = cbind(cells, subareas = 20), lazy = TRUE),
  "One non-probability sample" = list(nonprob = panel),
  "Several non-probability samples" = list(nonprob = split(panel, panel$year)),
  "Outcome in nonprob alone" = list(data = survey[names(survey) != "obese"], nonprob = panel),
  "Transform" = list(formula = bmi ~ 1, family = "gaussian", transform = "log"),
  "Percentiles, poverty and inequality" = list(
    formula = bmi ~ 1, family = "gaussian", then = list(statistic = "gini")
  ),
  "Households' people" = list(people = ~span),
  "Lines that vary" = list(
    formula = bmi ~ 1, family = "gaussian",
    then = list(statistic = "below", threshold = ~ 25 + zone)
  ),
  "Groups inside areas" = list(formula = obese ~ sex, then = list(by = ~sex)),
  "Those groups, standardised or benchmarked" = list(
    formula = obese ~ age + sex, target = 0.3,
    then = list(by = ~sex, standard = aggregate(N ~ age, cells, sum))
  ),
  "Intervals for each area" = list(then = list(interval = "each_area"))
)

# The same request of sae_area(), which takes counts from a table of areas.
for_areas <- function(given) {
  if (given$family %in% count_families) {
    given$data <- aggregate(cbind(bmi, events, span) ~ county, given$data, sum)
    given$weights <- NULL
  } else if (identical(given$formula[[3]], quote(sex)) || !is.null(given$target)) {
    given$population <- cells
  }
  given
}

tried <- function(door, own) {
  given <- list(
    formula = obese ~ 1, data = survey, area = ~county, weights = ~weight, family = "binomial",
    population = if (door %in% c("unit", "cells")) cells, draws = 200, seed = 1
  )
  given[names(own)] <- own
  given <- switch(
    door,
    cells = c(given, cells = ~ age + sex), subarea = c(given, subarea = ~household),
    area = for_areas(given),
    selection = given[names(given) != "family" | given$family != "binomial"],
    given
  )
  if (isTRUE(given$design)) {
    given$data$weight <- given$data[["weight"]] %||% 1
    given$data <- survey::svydesign(~1, weights = ~weight, data = given$data)
    given$weights <- NULL
  }
  if (isTRUE(given$lazy)) {
    given$population <- local_database("SQLite", list(cells = given$population))$cells
  }
  then <- given$then
  if (door == "subarea" && !is.null(then$by)) then$by <- ~household
  arguments <- given[!names(given) %in% c("then", "design", "target", "lazy")]
  fit <- do.call(paste0("sae_", door), arguments)
  if (!is.null(given$target)) fit <- benchmark(fit, given$target)
  table <- do.call(estimates, c(list(fit), then))
  if (all(is.finite(table$estimate) & table$sd > 0)) "yes" else "not finite"
}

test_that("the manual's table of what works where is true", {
  for (package in c("dbplyr", "RSQLite", "survey")) skip_if_not_installed(package)
  withr::local_options(warnPartialMatchDollar = FALSE)
  table <- manual_table()
  expect_equal(rownames(table), names(capabilities))
  found <- sapply(colnames(table), function(door) {
    vapply(capabilities, function(own) {
      tryCatch(
        quietly(tried(door, own)),
        saefuse_error_internal = conditionMessage, saefuse_error = function(error) "no"
      )
    }, "")
  })
  expect_equal(found, table)
})
