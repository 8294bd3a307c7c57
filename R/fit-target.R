# The rows that predictions average. A target has each row's covariates `x`, `area` and `weight`,
# the population's `row` that it comes from, and any `group` and `mix` of crossed effects.

row_parts <- c("x", "area", "group", "mix", "weight")

engine_rows <- function(rows) {
  rows[intersect(row_parts, names(rows))]
}

population_rows <- function(population, x, group = NULL, mix = NULL) {
  list(
    x = x, area = population$area, group = group, mix = mix, weight = row_people(population),
    row = seq_along(population$area)
  )
}

# The sample's own rows, in any domains.
sample_rows <- function(fit, domain = NULL, weight = fit$sample$weight, x = fit$sample$x) {
  own <- list(x = x, weight = rep_len(weight, nrow(x)), row = seq_len(nrow(x)), domain = domain)
  c(fit$sample[c("area", "group", "mix")], own)
}

# Stops, naming the column, unless the `variables` are all `present`.
require_variables <- function(variables, population, present = names(population$frame)) {
  table <- new_table(population$name, population$columns, length(population$area))
  for (column in variable_columns(variables[!names(variables) %in% present])) {
    table_column(table, column)
  }
}

# Warns of rows whose prediction the sample does not determine.
as_estimable <- function(x, estimable, table) {
  if (is.null(estimable)) {
    return(x)
  }
  own <- seq_len(nrow(estimable$aliases))
  departs <- abs(x[, own, drop = FALSE] %*% estimable$aliases) > 1e-5
  if (any(departs)) {
    warn_saefuse(
      "unseen", "The sample says nothing about ", code(colnames(departs)[colSums(departs) > 0]),
      ", on which ", count_of(sum(rowSums(departs) > 0), "row"), " of `", table,
      "` depend. They are predicted without it, and the intervals do not allow for that guess.",
      remedy = paste(
        "Merge categories, or take the term out of the formula. The category at fault may be the",
        "term's first, or in a two-part model one that has only zeros."
      )
    )
    if (!is.null(estimable$ones)) {
      # Without an intercept such a row would lose its level too, and be predicted as zero.
      lost <- 1 - drop(x[, own, drop = FALSE] %*% estimable$ones)
      x[, own] <- x[, own] + outer(lost, estimable$typical)
    }
  }
  x
}

# Replaces each row by the points of its `set`, whose deviations add to its `columns`. A row
# without a set stays as it is.
scatter_rows <- function(target, points, set, columns = seq_len(ncol(target$x))) {
  counts <- tabulate(points$set)
  copies <- ifelse(is.na(set), 1L, counts[set])
  check_size(sum(copies), ncol(target$x), "The population's design matrix", "Use fewer rows")
  row <- rep(seq_along(set), copies)
  point <- (cumsum(counts) - counts)[set[row]] + sequence(copies)
  moved <- which(!is.na(point))
  target <- take_each(target, row)
  target$x[moved, columns] <- target$x[moved, columns] + points$x[point[moved], ]
  target$weight[moved] <- target$weight[moved] * points$weight[point[moved]]
  target
}

# The posterior mean of x'b and the crossed effects, for each of some rows.
fixed_means <- function(effects, rows) {
  means <- by_row(drop(rows$x %*% colMeans(effects$coefficients)), rows)
  if (is.null(rows[["mix"]])) {
    return(means)
  }
  mixes <- effects$mixes
  means + rowSums(mixes$value * colMeans(effects$crossed)[mixes$column])[rows$mix]
}

# Each row's `link`, `mean`, the `slope` of that, and a unit's `variance`, at the posterior means.
plugged_values <- function(fit, rows) {
  engine("fitted", list(effects = fit$posterior$effects, rows = engine_rows(rows)), fit$control)
}

# The target, with each area that is known by its means spread as the sample is within areas.
# Without such areas it is the `plain` one.
spread_target <- function(fit, plain = fit_target) {
  averaged <- fit$prediction$averaged[fit$prediction$target$area]
  borrowed <- fit$prediction$borrowed
  varying <- intersect(
    fit$blueprint$reading$varying, unlist(term_columns(fit$blueprint$basis), use.names = FALSE)
  )
  if (length(borrowed)) {
    varying <- intersect(varying, names(fit$population$columns))
  }
  if (!any(averaged) || length(varying) == 0) {
    return(plain(fit))
  }
  sample <- fit$sample
  # An area's mean exposure already gives its mean count.
  sample$x[, c(borrowed, which(colnames(sample$x) == "(offset)"))] <- 0
  points <- engine("spread", list(
    x = sample$x, area = sample$area, areas = as.double(area_count(fit)),
    weight = adjusted_weights(sample, area_count(fit)),
    coefficients = coefficient_means(fit)
  ))
  scatter_rows(fit_target(fit), points, ifelse(averaged, 1L, NA))
}
