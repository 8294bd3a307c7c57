# How sae_cells() predicts a population.

#' @export
set_target.saefuse_cells <- function(fit) {
  sample <- fit$sample
  population <- fit$population
  require_variables(fit$reading$keys, population, names(population$keys))
  index <- suppressMessages(index_keys(list(
    data = sample$keys, population = population$keys
  )))$index
  # Cells and groups are numbered as they appear, so the sampled ones come first.
  own <- seq_along(sample$area)
  cell <- group_index(list(c(index$data, index$population)))
  group <- group_index(list(c(sample$area, population$area), cell))
  kind <- ifelse(group[-own] <= max(group[own]), 1, ifelse(cell[-own] <= max(cell[own]), 2, 3))
  shares <- group_sums(population$size * outer(kind, 1:3, `==`), population$area, nrow(fit$areas))
  fit$shares <- shares / rowSums(shares)
  note_cells_outside(fit, setdiff(group[own], group[-own]), all(kind == 3))
  cells <- list(sample = cell[own], population = cell[-own], group = group[-own], kind = kind)
  if (fit$method == "synthetic") {
    fit$cells <- cells
    return(fit)
  }
  with_cell_rows(fit, cells)
}

note_cells_outside <- function(fit, groups, disjoint) {
  sample <- fit$sample
  rows <- match(groups, sample$group)
  rows <- rows[sample$area[rows] %in% listed_areas(fit)]
  if (length(rows)) {
    cells <- paste(
      fit$areas$area[sample$area[rows]], paste_keys(take_rows(sample$keys, rows)), sep = ":"
    )
    tell <- if (disjoint) function(...) warn_saefuse("keys", ...) else note
    tell(
      "`", fit$population$name, "` lacks ", if (disjoint) "all ",
      count_of(length(rows), "sampled cell"), ", which inform the model only: ",
      listing(cells, most = 3), "."
    )
  }
}

# The target. For the terms that the population cannot supply, each of its rows is scattered over
# the values that its cell has in the sample.
with_cell_rows <- function(fit, cells) {
  population <- fit$population
  sample <- fit$sample
  lacking <- setdiff(names(used_variables(fit$basis)), names(population$frame))
  borrowed <- borrowed_terms(fit, lacking)
  weight_column <- attr(sample$x, "assign") %in% weight_assign
  columns <- which(columns_of_terms(sample$x, fit$basis, borrowed) | weight_column)
  population$frame[lacking] <- take_rows(sample$frame[lacking], rep(1L, length(population$area)))
  x <- matrix(0, length(population$area), ncol(sample$x), dimnames = dimnames(sample$x))
  x[, !weight_column] <- design_matrix(fit$basis, population$frame, population$name)
  fit[c("donor_error", "stand_ins")] <- list(NULL, NULL)
  if (length(columns) == 0) {
    fit$target <- population_rows(
      population, as_estimable(x, fit$estimable, population$name), cells$group
    )
    return(fit)
  }
  areas <- nrow(fit$areas)
  donors <- engine("donors", list(
    x = sample$x[, columns, drop = FALSE], area = sample$area, group = cells$sample,
    weight = sample$weight, effective = adjusted_weights(sample, sample$area, areas),
    areas = as.double(areas), coefficients = colMeans(fit$effects$coefficients)[columns]
  ))
  set <- pmin(cells$population, max(cells$sample) + 1L)
  at_means <- function(x, set, area) {
    x[, columns] <- donors$means[set, ] + donors$departures[area, ]
    x
  }
  x <- as_estimable(at_means(x, set, population$area), fit$estimable, population$name)
  fit$target <- population_rows(population, x, cells$group)
  # Observed units are taken out of the population as it predicts them.
  fit$stand_ins <- sample_target(fit, at_means(sample$x, cells$sample, sample$area))
  # The weight term by itself keeps its mean: it is a device, not a trait of the population.
  if (any(borrowed)) {
    fit$donor_error <- donors[c("area_variance", "shared_variance")]
    if (fit$family != "gaussian") {
      fit$target <- scatter_rows(fit$target, donors$deviations, set, columns)
      fit$stand_ins <- scatter_rows(fit$stand_ins, donors$deviations, cells$sample, columns)
    }
  }
  fit
}

# Which terms use the `lacking` variables.
borrowed_terms <- function(fit, lacking) {
  terms <- variables_by_term(fit$basis)
  borrowed <- vapply(terms, function(names) any(names %in% lacking), NA)
  absent <- setdiff(variable_columns(fit$basis$variables[lacking]), names(fit$population$columns))
  within <- terms_within(fit$basis, c(absent, variable_columns(fit$reading$keys)))
  # All offsets share one column.
  is_offset <- seq_along(terms) > length(attr(fit$basis$terms, "term.labels"))
  mixed <- (borrowed | (is_offset & any(borrowed & is_offset))) & !within
  name <- fit$population$name
  if (any(mixed)) {
    stop_saefuse(
      "column", "The term ", code(names(terms)[mixed]), " mixes columns that `", name,
      "` has and lacks.", remedy = paste0("Add ", code(absent), " to `", name, "`.")
    )
  }
  if (any(borrowed)) {
    note(
      "`", name, "` lacks ", code(absent),
      ", so each cell's prediction is averaged over its sample."
    )
  }
  borrowed
}

#' @export
predict_domains.saefuse_cells <- function(fit, domains, statistic, summary = NULL) {
  if (fit$method == "synthetic") {
    return(synthetic_means(fit))
  }
  error <- fit[["donor_error"]]
  if (!is.null(error)) {
    areas <- length(error$area_variance)
    normal <- list(
      means = numeric(areas), own_variance = error$area_variance,
      loadings = matrix(sqrt(error$shared_variance), areas)
    )
    fit$effects$area <- fit$effects$area +
      engine("normals", normal, branch_control(fit$control, "donors"))
  }
  observed <- observed_units(fit, domains, fit[["stand_ins"]])
  domain_means(fit, domain_rows(fit_target(fit), domains), domains$size, summary, observed)
}

#' @export
finer_domains.saefuse_cells <- function(fit, by) {
  if (fit$method == "synthetic") NextMethod() else row_domains(fit, by)
}

# Das and Lahiri's section 2.3. A cell's `kind` is 1 if it is sampled in its area, 2 if only
# elsewhere, and 3 if nowhere.
synthetic_means <- function(fit) {
  sample <- fit$sample
  population <- fit$population
  cells <- fit$cells
  areas <- nrow(fit$areas)
  kept <- 1 - fit$shares[, 3]
  if (any(kept < 1e-12, na.rm = TRUE)) {
    stop_saefuse(
      "population", "No cell of ", listing(fit$areas$area[which(kept < 1e-12)]),
      " is sampled anywhere.",
      remedy = "Use fewer `cells`, or `method = \"calibrated\"`."
    )
  }
  share <- ifelse(
    population$size > 0, population$size / (fit$areas$size * kept)[population$area], 0
  )
  here <- cells$kind == 1
  groups <- max(sample$group)
  group_share <- group_sums(share[here], cells$group[here], groups) /
    group_sums(sample$weight, sample$group, groups)
  rows <- sample_rows(fit, sample$area, sample$weight * group_share[sample$group])
  own <- engine(
    "means",
    list(
      effects = fit$effects, rows = rows, domain = rows$domain, sizes = rep(Inf, areas),
      transform = "none"
    ),
    fit$control
  )
  count <- max(cells$sample)
  check_draws_size(count, fit$control)
  elsewhere <- cells$kind == 2
  borrowed <- list(
    draws = domain_means(fit, sample_rows(fit, cells$sample), rep(Inf, count)),
    column = cells$population[elsewhere], domain = population$area[elsewhere],
    domains = as.double(areas), weight = share[elsewhere]
  )
  own + engine("aggregates", borrowed, fit$control)
}

#' How much of each area the sample represents
#'
#' @param fit A fit from [sae_cells()].
#' @return A data frame with each area's shares of its population in cells that
#'   are sampled in that area (`a1`), only in other areas (`a2`), and nowhere (`dropped`).
#' @examples
#' fit <- sae_cells(obese ~ age + sex, county_survey, ~county, ~age + sex, county_population,
#'                  method = "synthetic")
#' cell_shares(fit)
#' @export
cell_shares <- function(fit) {
  fit <- check_fit(fit, "cells")
  listed <- listed_areas(fit)
  shares <- fit$shares[listed, , drop = FALSE]
  table <- data.frame(
    area = fit$areas$area[listed], a1 = shares[, 1], a2 = shares[, 2], dropped = shares[, 3]
  )
  with_period_column(table, fit, take_rows(fit$keys, listed))
}
