populate_cells <- function(fit, population) {
  sample <- fit$sample
  cells <- fit$details$cells
  for (column in setdiff(cells, names(population$frame))) {
    stop_missing_column(
      list(name = "population", columns = c(population$frame, population$others)),
      column
    )
  }
  own <- seq_along(sample$area)
  cell <- group_index(lapply(cells, function(column) {
    c(unclass(sample$frame[[column]]), unclass(population$frame[[column]]))
  }))
  group <- group_index(list(c(sample$area, population$area), cell))
  kind <- ifelse(group[-own] <= max(group[own]), 1, ifelse(cell[-own] <= max(cell[own]), 2, 3))
  shares <- group_sums(population$size * outer(kind, 1:3, `==`), population$area, nrow(fit$areas))
  fit$details$shares <- shares / rowSums(shares)
  note_cells_outside(fit, setdiff(group[own], group[-own]), population)
  if (fit$method == "synthetic") {
    fit$draws <- synthetic_means(fit, population, list(cell[own], cell[-own]), group[-own], kind)
    return(fit)
  }
  fit$target <- population_target(
    population,
    cell_design(fit, population, cell[own], cell[-own]),
    group[-own]
  )
  note_unseen_terms(fit, fit$target$x)
  fit$draws <- domain_means(fit, fit$target, sizes = fit$areas$size)
  fit
}

note_cells_outside <- function(fit, groups, population) {
  rows <- match(groups, fit$sample$group)
  rows <- rows[fit$sample$area[rows] %in% population$area]
  if (length(rows)) {
    keys <- c(
      list(fit$areas$area[fit$sample$area[rows]]),
      lapply(fit$sample$frame[fit$details$cells], `[`, rows)
    )
    note(
      "`population` lacks ", count_of(length(rows), "sampled cell"),
      ", which inform the model only: ",
      listing(do.call(paste, c(unname(keys), sep = ":")), most = 3), "."
    )
  }
}

# The population's design matrix, with sample averages for the columns that it cannot supply.
cell_design <- function(fit, population, sample_cell, cell) {
  sample <- fit$sample
  frame <- population$frame
  lacking <- setdiff(all.vars(fit$basis$terms), names(frame))
  terms <- term_columns(fit$basis$terms)
  averaged <- vapply(terms, function(used) any(used %in% lacking), NA)
  mixed <- averaged &
    !vapply(terms, function(used) all(used %in% c(lacking, fit$details$cells)), NA)
  if (any(mixed)) {
    stop_saefuse(
      "column", "The term ", code(names(terms)[mixed]),
      " mixes columns that `population` has and lacks.",
      remedy = paste0("Add ", code(lacking), " to `population`.")
    )
  }
  if (length(lacking)) {
    note("`population` lacks ", code(lacking), ", so each cell takes its sample's weighted mean.")
  }
  frame[lacking] <- lapply(sample$frame[lacking], function(x) rep(x[1], nrow(frame)))
  own <- design_matrix(fit$basis, frame, "population")
  assign <- attr(sample$x, "assign")
  offset <- all.vars(as.call(c(
    as.name("c"), formula_variables(fit$basis$terms)[attr(fit$basis$terms, "offset")]
  )))
  borrowed <- assign %in% c(which(averaged), -1, if (any(offset %in% lacking)) NA)
  x <- matrix(0, nrow(frame), ncol(sample$x), dimnames = dimnames(sample$x))
  x[, !assign %in% -1] <- own
  for (k in which(borrowed)) {
    x[, k] <- cell_averages(
      sample$x[, k],
      sample,
      sample_cell,
      cell,
      population$area,
      nrow(fit$areas)
    )
  }
  x
}

# A cell's weighted mean over all areas, plus the area's shrunken mean departure from such means.
cell_averages <- function(values, sample, sample_cell, cell, area, areas) {
  by_cell <- group_moments(NULL, values, sample$weight, sample_cell, max(sample_cell, cell))
  means <- ifelse(by_cell$totals > 0, by_cell$means, stats::weighted.mean(values, sample$weight))
  weight <- adjusted_weights(sample$weight, sample$area, areas)
  by_area <- group_moments(NULL, values - means[sample_cell], weight, sample$area, areas)
  size <- by_area$totals
  within <- drop(by_area$within) / max(sum(pmax(size - 1, 0)), 1)
  between <- max(sum(size * by_area$means^2) - sum(size > 0) * within, 0) / sum(size)
  reliability <- if (between > 0) ifelse(size > 0, between / (between + within / size), 0) else 0
  means[cell] + (reliability * by_area$means)[area]
}

# Das and Lahiri's section 2.3. `kind` is 1 for a cell sampled in its area, 2 elsewhere, 3 nowhere.
synthetic_means <- function(fit, population, cell, group, kind) {
  sample <- fit$sample
  areas <- nrow(fit$areas)
  kept <- 1 - fit$details$shares[, 3]
  if (any(kept < 1e-12, na.rm = TRUE)) {
    stop_saefuse(
      "population", "No cell of ", listing(fit$areas$area[which(kept < 1e-12)]),
      " is sampled anywhere.",
      remedy = "Use fewer `cells`, or `method = \"calibrated\"`."
    )
  }
  share <- population$size / (fit$areas$size * kept)[population$area]
  groups <- max(sample$group)
  rows <- sample[c("x", "area", "group")]
  rows$weight <- sample$weight *
    (group_sums(share[kind == 1], group[kind == 1], groups) /
      group_sums(sample$weight, sample$group, groups))[sample$group]
  own <- engine(
    "means",
    list(effects = fit$effects, rows = rows, domain = sample$area, sizes = rep(Inf, areas)),
    fit$control
  )
  cells <- max(cell[[1]])
  check_draws_size(cells, fit$control)
  pooled <- domain_means(fit, sample, cell[[1]], rep(Inf, cells))
  borrowed <- list(
    draws = pooled,
    column = cell[[2]][kind == 2],
    domain = population$area[kind == 2],
    domains = as.double(areas),
    weight = share[kind == 2]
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
  shares <- check_fit(fit, "cells")$details$shares
  data.frame(area = fit$areas$area, a1 = shares[, 1], a2 = shares[, 2], dropped = shares[, 3])
}
