# From a fit's effects to the draws of areas in a population.

# Sets the areas' draws for `population`, a result of read_population() or NULL.
# Each model has its own function, such as populate_unit().
populate <- function(fit, population) {
  get(paste0("populate_", fit$model))(fit, population)
}

# The population's rows as predictions read them. `columns` serve `estimates(by = )`.
population_target <- function(population, x, group = NULL) {
  list(
    x = x,
    area = population$area,
    group = group,
    weight = population$size,
    columns = c(population$frame, population$others)
  )
}

note_unseen_terms <- function(fit, x) {
  varies <- function(k) {
    any(x[, k] != fit$sample$x[1, k]) && all(fit$sample$x[, k] == fit$sample$x[1, k])
  }
  dropped <- which(colSums(fit$effects$coefficients != 0) == 0)
  unseen <- colnames(x)[Filter(varies, dropped)]
  if (length(unseen)) {
    warn_saefuse(
      "unseen", "The population has ", code(unseen),
      ", which no sampled unit has. Those rows are predicted as the reference category.",
      remedy = "Merge the category with a similar one."
    )
  }
}

# The mean of the fitted outcome over the `rows` in each domain, with the noise of a
# finite population of `sizes`. Gives draws, or their summaries if `summary` asks.
domain_means <- function(fit, rows, domain = rows$area, sizes, summary = NULL) {
  rows <- rows[intersect(c("x", "area", "group", "weight"), names(rows))]
  rows$weight <- rows$weight / pmax(group_sums(rows$weight, domain, length(sizes)), 1e-300)[domain]
  if (length(domain) > length(sizes) && ncol(rows$x) > 0) {
    # Rows that share their effects and, unless the model is linear, their covariates need one
    # prediction.
    columns <- if (fit$effects$family != "gaussian") {
      lapply(seq_len(ncol(rows$x)), function(k) rows$x[, k])
    }
    same <- group_index(c(
      list(domain, rows$area), if (!is.null(rows$group)) list(rows$group), columns
    ))
    first <- first_rows(same, max(same))
    merged <- group_moments(rows$x, NULL, rows$weight, same, length(first))
    rows <- list(
      x = merged$means,
      area = rows$area[first],
      group = rows$group[first],
      weight = merged$totals
    )
    domain <- domain[first]
  }
  engine(
    "means",
    list(
      effects = fit$effects,
      rows = rows,
      domain = domain,
      sizes = as.double(sizes),
      summary = summary
    ),
    fit$control
  )
}

#' Predict the areas of a new population
#'
#' Uses a fit's draws for another population table, without fitting again. Areas
#' that the fit does not know get independent effects from their distribution.
#'
#' @param object A fit from saefuse.
#' @param newdata `NULL` for the fit's own areas, or a data frame like the model's `population`.
#' @param summary A logical: `FALSE` gives [area_draws()] in place of [estimates()].
#' @param ... Further arguments of those two functions, such as `statistic` and `by`.
#' @param population Another name for `newdata`.
#' @return A data frame of estimates, or a matrix of draws.
#' @examples
#' fit <- sae_unit(bmi ~ age + sex, county_survey, ~county, ~weight, population = county_population)
#' older <- transform(county_population, N = ifelse(age == "65+", 2 * N, N))
#' predict(fit, older, by = ~region)
#' @export
predict.saefuse_fit <- function(
  object, newdata = population, summary = TRUE, ..., population = NULL
) {
  fit <- check_fit(object, name = "object")
  if (!is.null(newdata)) {
    fit <- with_population(fit, newdata)
  }
  if (check_flag(summary, "summary")) estimates(fit, ...) else area_draws(fit, ...)
}

with_population <- function(fit, newdata) {
  if (!is.null(fit$benchmark)) {
    stop_saefuse(
      "argument", "A benchmarked fit cannot predict a new population.",
      remedy = "Predict from the fit before `benchmark()`."
    )
  }
  table <- keep_usable_rows(read_table(newdata, "newdata"), names(fit$keys))
  if (length(table$kept) == 0) {
    stop_saefuse("empty", "`newdata` has no usable rows.")
  }
  known <- nrow(fit$areas)
  index <- index_keys(list(
    fit = as_frame(lapply(fit$keys, factor), known),
    newdata = take_rows(table$keys, table$kept)
  ))
  order <- union(index$index$fit, index$index$newdata)
  table[c("area", "labels")] <- list(match(index$index$newdata, order), index$labels[order])
  fit <- add_areas(fit, table$labels, take_rows(index$parts, order))
  fresh <- area_attributes(
    list(newdata = table),
    list(parts = fit$keys, labels = table$labels),
    "N"
  )
  fit$attributes[names(fresh)] <- fresh
  frame <- read_new_variables(fit, table)
  population <- read_population(table, frame, fit$details$size_column %||% "N")
  listed <- sort(unique(table$area))
  if (fit$model != "subarea") {
    sizes <- group_sums(population$size, population$area, nrow(fit$areas))
    check_values(sizes[listed], sizes[listed] > 0, "N", "newdata", "a positive size for every area")
    if (population$counted || fit$model != "area") {
      fit$areas <- with_sizes(fit$areas, replace(sizes, -listed, NA), TRUE)
    }
  }
  fit$details$area_x <- NULL
  fit <- populate(fit, population)
  fit$listed <- listed
  fit
}

# The model's variables in a new table, coded as they were in the fit.
read_new_variables <- function(fit, table) {
  variables <- if (fit$model != "subarea") unique(c(all.vars(fit$basis$terms), fit$details$cells))
  columns <- lapply(rlang::set_names(variables %||% character()), function(name) {
    if (has_column(table, name)) {
      return(
        common_type(
          list(
            data = fit$by_area[[name]] %||% fit$sample$frame[[name]],
            newdata = kept_column(table, name)
          ),
          name,
          TRUE
        )$newdata
      )
    }
    if (is.null(fit$by_area[[name]]) && fit$model != "cells") {
      stop_missing_column(table, name)
    }
    fit$by_area[[name]][table$area]
  })
  as_frame(Filter(Negate(is.null), columns), length(table$kept))
}

add_areas <- function(fit, labels, keys) {
  new <- length(labels) - nrow(fit$areas)
  if (new == 0) {
    return(fit)
  }
  rows <- c(seq_len(nrow(fit$areas)), rep(NA, new))
  fit[c("areas", "by_area", "attributes")] <- lapply(
    fit[c("areas", "by_area", "attributes")],
    take_rows,
    rows
  )
  fit$keys <- keys
  fit$areas$area <- labels
  fit$areas[is.na(rows), c("n", "size")] <- list(0L, Inf)
  if (!is.null(fit$effects) && fit$model != "selection") {
    check_draws_size(length(labels), fit$control)
    if (!"sd_area" %in% dimnames(fit$parameters)[[3]]) {
      stop_saefuse("population", "A fit of one area cannot predict others.")
    }
    fresh <- standard_normals(new, branch_control(fit$control, "new_areas")) *
      parameter_matrix(fit)[, "sd_area"]
    fit$effects$area <- cbind(fit$effects$area, fresh)
  }
  fit
}
