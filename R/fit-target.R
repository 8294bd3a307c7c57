# The one prediction path: from a population, through a model's target rows, to areas' draws.
#
# A target has each row's covariates `x`, `area`, `weight`, the population's `row` that it comes
# from, and in a model with groups or crossed terms its `group` or `mix`.

row_parts <- c("x", "area", "group", "mix", "weight")

engine_rows <- function(rows) {
  rows[intersect(row_parts, names(rows))]
}

# The fit with its estimates for `population`. A sampler that drew them already passes `draws`.
with_population <- function(fit, population, draws = NULL) {
  fit$population <- population
  fit$areas <- with_sizes(fit$areas, population)
  fit <- with_links(with_observed_areas(set_target(with_mixes(fit))))
  fit$population[c("frame", "keys", "id")] <- list(NULL, NULL, NULL)
  if (is.null(fit$normal)) with_area_draws(fit, draws) else fit
}

with_area_draws <- function(fit, draws = NULL) {
  every_area <- area_domains(fit, seq_len(nrow(fit$areas)))
  fit$draws <- draws %||% predict_domains(fit, every_area, new_statistic("mean"))
  fit
}

# `share` weights an area in aggregates. `size` counts its units or people, and is infinite if
# unknown.
with_sizes <- function(areas, population) {
  areas$share <- population_people(population)
  known <- !is.na(areas$share) & !isTRUE(population$relative)
  areas$size <- ifelse(known, areas$share, Inf)
  areas
}

population_rows <- function(population, x, group = NULL) {
  list(
    x = x, area = population$area, group = group, mix = population[["mix"]],
    weight = row_people(population), row = seq_along(population$area)
  )
}

take_target <- function(target, rows) {
  lapply(target, function(part) if (!is.null(part)) take(part, rows))
}

# The population's model frame, which must have every variable of the model.
population_frame <- function(fit) {
  population <- fit$population
  require_variables(used_variables(fit$basis), population, names(population$frame))
  population$frame
}

require_variables <- function(variables, population, present) {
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
      remedy = "Merge categories, or take the term out of the formula."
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
  target <- take_target(target, row)
  target$x[moved, columns] <- target$x[moved, columns] + points$x[point[moved], ]
  target$weight[moved] <- target$weight[moved] * points$weight[point[moved]]
  target
}

# The target's rows that lie in some domain, with their `domain`.
domain_rows <- function(target, domains) {
  if (domains$kind == "rows") {
    target$domain <- domains$rows[target$row]
  } else {
    target$domain <- domains$index[target$area]
  }
  if (domains$kind == "groups") {
    totals <- group_sums(target$weight, target$area, length(domains$index))
    target$weight <- target$weight * (domains$weight / totals)[target$area]
  }
  take_target(target, which(!is.na(target$domain) & target$weight > 0))
}

# The mean of the fitted outcome over the `rows` in each domain, with the noise of a
# finite population of `sizes`, less its `observed` units. Gives draws, or their summaries if
# `summary` asks.
domain_means <- function(fit, rows, sizes, summary = NULL, observed = NULL, transform = "none") {
  prepare <- function(rows) {
    rows$weight <- rows$weight / group_sums(rows$weight, rows$domain, length(sizes))[rows$domain]
    merges <- length(rows$domain) > length(sizes) && ncol(rows$x) > 0
    if (merges) merge_rows(rows, linear = fit$effects$family == "gaussian") else rows
  }
  rows <- prepare(rows)
  if (!is.null(observed[["rows"]])) {
    rows <- unobserved_rows(rows, prepare(observed$rows), observed$known$share)
  }
  request <- list(
    effects = fit$effects, rows = engine_rows(rows), domain = rows$domain,
    sizes = as.double(sizes), known = observed$known, summary = summary, transform = transform
  )
  engine("means", request, fit$control)
}

# Rows that share their effects and, unless the model is linear, their covariates need one
# prediction.
merge_rows <- function(rows, linear) {
  if (!is.null(rows[["group"]]) && max(tabulate(rows$group)) == 1) {
    return(rows)
  }
  same <- group_index(Filter(Negate(is.null), rows[c("domain", "area", "group", "mix")]))
  if (!linear && max(same) < length(same)) {
    same <- group_index(c(list(same), lapply(seq_len(ncol(rows$x)), function(k) rows$x[, k])))
  }
  if (max(same) == length(same)) {
    return(rows)
  }
  first <- first_rows(same, max(same))
  merged <- group_means(rows$x, NULL, rows$weight, same, length(first))
  list(
    x = merged$x, area = rows$area[first], group = rows$group[first], mix = rows$mix[first],
    weight = merged$weight, domain = rows$domain[first]
  )
}

# The sample's own rows, in domains.
sample_rows <- function(fit, domain, weight = fit$sample$weight) {
  sample <- fit$sample
  list(
    x = sample$x, area = sample$area, group = sample[["group"]], mix = sample[["mix"]],
    weight = weight, domain = domain
  )
}
