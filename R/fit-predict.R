#' Predict the areas of a new population
#'
#' Uses a fit's draws for another population table, without fitting again. The
#' table is read as the model's own `population` is, through the formula as it was
#' frozen on `data`, so any part of that population gets back its own estimates.
#' Areas that the fit does not know get independent effects from their distribution, unless they
#' were in its `neighbours`. With `time`, new periods are forecast or filled in.
#'
#' An area whose rows are those of the fit keeps its observed units. Any other is a fresh
#' population. The columns `n`, `direct` and `direct_se` always describe the fit's whole sample in
#' an area.
#'
#' A covariate that is constant within areas may be left out for the fit's own
#' areas. So may the sizes, in a table with one row for each area.
#'
#' @param object A fit from saefuse.
#' @param newdata `NULL` for the fit's own areas, or a data frame like the model's `population`.
#' @param summary A logical: `FALSE` gives [area_draws()] in place of [estimates()].
#' @param ... Further arguments of those two functions, such as `statistic` and `by`.
#' @param population Another name for `newdata`.
#' @param size `NULL` for the fit's own rule, or a one-sided formula or a string: the units that
#'   each row of `newdata` stands for.
#' @return A data frame of estimates, or a matrix of draws.
#' @examples
#' fit <- sae_unit(bmi ~ age + sex, county_survey, ~county, ~weight, population = county_population)
#' older <- transform(county_population, N = ifelse(age == "65+", 2 * N, N))
#' predict(fit, older, by = ~region)
#' @export
predict.saefuse_fit <- function(
  object, newdata = population, summary = TRUE, ..., population = NULL, size = NULL
) {
  fit <- check_fit(object, name = "object")
  then <- if (check_flag(summary, "summary")) estimates else area_draws
  check_passed_on(rlang::names2(rlang::enquos(...)), then)
  if (!is.null(newdata)) {
    fit <- with_new_population(fit, newdata, size)
  } else if (!is.null(number_formula(size, "size"))) {
    stop_saefuse("argument", "`size` describes `newdata`, which is not given.")
  }
  then(fit, ...)
}

with_new_population <- function(fit, newdata, size) {
  if (is_benchmarked(fit)) {
    stop_saefuse(
      "argument", "A benchmarked fit cannot predict a new population.",
      remedy = "Predict from the fit before `benchmark()`."
    )
  }
  # Poverty lines that are relative to the nation still come from the fit's own population.
  fit$original <- fit
  reading <- fit$reading
  reading$sizing["formula"] <- list(number_formula(size, "size"))
  table <- read_table(newdata, "newdata")
  periods <- fit_periods(fit)
  if (!is.null(periods)) {
    known <- new_table("the fit", fit$attributes, nrow(fit$areas))
    table <- repeat_for_periods(table, reading$area[[periods$name]], known)
  }
  table <- keep_usable_rows(table, reading$area)
  index <- index_keys(list(fit = fit$keys, newdata = take_rows(table$keys, table$kept)))
  order <- union(index$index$fit, index$index$newdata)
  table$area <- match(index$index$newdata, order)
  fit <- add_areas(fit, index$labels[order], take_rows(index$parts, order))
  if (!is.null(periods)) {
    fit$attributes <- fill_periods(fit$attributes, fit$keys, periods)
  }
  reading$sampled <- fit$areas$n
  own <- area_columns(list(table), nrow(fit$areas))
  used <- variable_columns(c(reading$variables, reading$keys))
  table <- join_area_columns(table, fit$attributes[intersect(used, names(fit$attributes))])
  fit$attributes <- updated_attributes(fit, own, names(table$columns), table$joined)
  population <- read_population(table, reading, fit$areas$area, fit$population)
  warn_shares(population, fit$areas)
  with_population(fit, population)
}

# Part of an area may be smaller than its sample, but then it is not in fractions of units.
warn_shares <- function(population, areas) {
  small <- which(population$sizes < pmax(areas$n, 1.001))
  if (any(population$size[population$area %in% small] %% 1 != 0)) {
    warn_saefuse(
      "size", "`newdata` has only ", count_of(signif(population$sizes[small[1]], 3), "unit"),
      " in ", listing(areas$area[small[1]]), ", and the intervals are for so few.",
      remedy = "If its sizes are shares or thousands, give counts, as in `size = ~ 1000 * N`."
    )
  }
}

# A column of the new table replaces the fit's, if it describes whole areas in both.
updated_attributes <- function(fit, own, columns, joined) {
  varying <- setdiff(
    c(names(fit$sample$columns), names(fit$population$columns)), names(fit$attributes)
  )
  kept <- fit$attributes[setdiff(names(fit$attributes), setdiff(columns, joined))]
  for (name in intersect(names(own), names(fit$attributes))) {
    example <- column_example(fit$attributes[[name]])
    own[[name]] <- tryCatch(
      suppressMessages(conform_column(own[[name]], example, name, "newdata")),
      saefuse_error = function(error) own[[name]]
    )
  }
  as_frame(c(kept, own[setdiff(names(own), varying)]), nrow(fit$areas))
}

add_areas <- function(fit, labels, keys) {
  new <- length(labels) - nrow(fit$areas)
  if (new == 0) {
    return(fit)
  }
  rows <- c(seq_len(nrow(fit$areas)), rep(NA, new))
  note(
    "Predicting ", count_of(new, "area"), " that the fit does not have: ",
    listing(labels[is.na(rows)]), "."
  )
  fit[c("areas", "attributes")] <- lapply(fit[c("areas", "attributes")], take_rows, rows)
  fit$keys <- keys
  fit$areas$area <- labels
  fit$areas$n[is.na(rows)] <- 0L
  add_area_effects(fit, new)
}
