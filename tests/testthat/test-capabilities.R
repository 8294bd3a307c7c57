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
  "Poisson family" = list(formula = round(bmi) ~ 1, family = "poisson"),
  "Gamma family" = list(formula = bmi ~ 1, family = "gamma"),
  "Negative binomial family" = list(formula = round(bmi) ~ 1, family = "negative_binomial"),
  "Two-part family" = list(formula = pmax(bmi - 26, 0) ~ 1, family = "two_part"),
  "Offset" = list(formula = obese ~ offset(zone / 10)),
  "Neighbours" = list(neighbours = data.frame(from = 1:9, to = 2:10)),
  "Periods" = list(time = ~year),
  "Crossed effects" = list(formula = obese ~ (1 | zone)),
  "Survey design" = list(design = TRUE),
  "One non-probability sample" = list(nonprob = panel),
  "Several non-probability samples" = list(nonprob = split(panel, panel$year)),
  "Outcome in nonprob alone" = list(data = survey[names(survey) != "obese"], nonprob = panel),
  "Transform" = list(formula = bmi ~ 1, family = "gaussian", transform = "log"),
  "Percentiles, poverty and inequality" = list(
    formula = bmi ~ 1, family = "gaussian", then = list(statistic = "gini")
  ),
  "Households' people" = list(people = ~span),
  "Groups inside areas" = list(formula = obese ~ sex, then = list(by = ~sex))
)

# The same request of sae_area(), which takes the samples' direct estimates.
for_areas <- function(given) {
  outcome <- given$formula[[2]]
  area <- c("county", if (!is.null(given$time)) "year")
  direct <- function(table) {
    table$y <- if (all(all.vars(outcome) %in% names(table))) eval(outcome, table) else 0
    suppressWarnings(direct_estimates(y ~ 1, table, area), classes = "saefuse_warning_time")
  }
  table <- direct(given$data)
  table$zone <- as.integer(table$county) %% 3
  panels <- if (is.data.frame(given$nonprob)) list(given$nonprob) else unname(given$nonprob)
  for (k in seq_along(panels)) {
    table[paste0(c("p", "v"), k)] <- direct(panels[[k]])[c("estimate", "variance")]
  }
  named <- function(letter) if (length(panels)) paste0(letter, seq_along(panels))
  given$formula[[2]] <- if (all(table$estimate == 0)) outcome else quote(estimate)
  given[c("data", "variance")] <- list(table, ~variance)
  given[c("nonprob", "nonprob_variance")] <- list(named("p"), named("v"))
  given[!names(given) %in% c("weights", if (given$family %in% c("gaussian", "binomial")) "family")]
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
  then <- if (door == "subarea" && !is.null(given$then$by)) list(by = ~household) else given$then
  fit <- do.call(paste0("sae_", door), given[!names(given) %in% c("then", "design")])
  table <- do.call(estimates, c(list(fit), then))
  if (all(is.finite(table$estimate) & table$sd > 0)) "yes" else "not finite"
}

test_that("the manual's table of what works where is true", {
  skip_if_not_installed("survey")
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
