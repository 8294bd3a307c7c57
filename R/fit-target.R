# Targets and domains. A target has each row's covariates `x`, `area`, `weight`, the population's
# `row` that it comes from, and in a model with groups or crossed terms its `group` or `mix`.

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
  target <- take_each(target, row)
  target$x[moved, columns] <- target$x[moved, columns] + points$x[point[moved], ]
  target$weight[moved] <- target$weight[moved] * points$weight[point[moved]]
  target
}

# Domains have `keys`, the `labels` that show them, a `size`, and each sampled unit's domain in
# `sample`. Those of kind "areas" or "groups" have each area's domain in `index`, and its share of
# that in `weight`. Those of kind "rows" have each population row's in `index`, and its `area`.
new_domains <- function(
  kind, keys, size, index, sample, weight = rep(1, length(index)), area = seq_along(index)
) {
  list(
    kind = kind, keys = keys, labels = key_labels(keys), count = nrow(keys), size = size,
    index = index, weight = weight, area = area, sample = sample
  )
}

area_domains <- function(fit, listed = listed_areas(fit)) {
  index <- match(seq_len(area_count(fit)), listed)
  keys <- take_rows(fit$areas$keys, listed)
  new_domains("areas", keys, fit$prediction$size[listed], index, index[fit$sample$area])
}

every_area <- function(fit) {
  area_domains(fit, seq_len(area_count(fit)))
}

# The target's rows that lie in some domain, with their `domain`.
domain_rows <- function(target, domains) {
  target$domain <- domains$index[if (domains$kind == "rows") target$row else target$area]
  if (domains$kind == "groups") {
    totals <- group_sums(target$weight, target$area, length(domains$index))
    target$weight <- target$weight * (domains$weight / totals)[target$area]
  }
  take_each(target, which(!is.na(target$domain) & target$weight > 0))
}

# The mean of the fitted outcome over the `rows` in each domain, with the noise of a finite
# population of `sizes`, less its `observed` units. Gives draws, or the `summary` that is asked for.
domain_means <- function(fit, rows, sizes, summary = NULL, observed = NULL, transform = "none") {
  effects <- fit$posterior$effects
  prepare <- function(rows) {
    rows$weight <- rows$weight / group_sums(rows$weight, rows$domain, length(sizes))[rows$domain]
    merges <- length(rows$domain) > length(sizes) && ncol(rows$x) > 0
    if (merges) merge_rows(rows, linear = effects$family == "gaussian") else rows
  }
  rows <- prepare(rows)
  if (!is.null(observed[["rows"]])) {
    rows <- unobserved_rows(rows, prepare(observed$rows), observed$known$share)
  }
  request <- list(
    effects = effects, rows = engine_rows(rows), domain = rows$domain, sizes = as.double(sizes),
    known = observed$known, summary = summary, transform = transform
  )
  engine("means", request, fit$control)
}

# Rows that share their effects and, unless the model is linear, their covariates need one
# prediction.
merge_rows <- function(rows, linear) {
  if (!is.null(rows[["group"]]) && max(tabulate(rows$group)) == 1) {
    return(rows)
  }
  same <- group_index(without_nulls(rows[c("domain", "area", "group", "mix")]))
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

# The rows whose weighted sum is the mean of each domain's unobserved units.
unobserved_rows <- function(population, sample, share) {
  share[share == 1] <- 0
  population$weight <- population$weight / (1 - share)[population$domain]
  sample$weight <- -sample$weight * (share / (1 - share))[sample$domain]
  stack_rows(list(population[intersect(c(row_parts, "domain"), names(population))], sample))
}

# The posterior mean of x'b and the crossed effects, for each of some rows.
fixed_means <- function(effects, rows) {
  means <- drop(rows$x %*% colMeans(effects$coefficients))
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
spread_target <- function(fit) {
  target <- fit_target(fit)
  averaged <- fit$prediction$averaged[target$area]
  borrowed <- fit$prediction$borrowed
  varying <- intersect(
    fit$blueprint$reading$varying, unlist(term_columns(fit$blueprint$basis), use.names = FALSE)
  )
  if (length(borrowed)) {
    varying <- intersect(varying, names(fit$population$columns))
  }
  if (!any(averaged) || length(varying) == 0) {
    return(target)
  }
  sample <- fit$sample
  # An area's mean exposure already gives its mean count.
  sample$x[, c(borrowed, which(colnames(sample$x) == "(offset)"))] <- 0
  points <- engine("spread", list(
    x = sample$x, area = sample$area, areas = as.double(area_count(fit)),
    weight = adjusted_weights(sample, area_count(fit)),
    coefficients = colMeans(fit$posterior$effects$coefficients)
  ))
  scatter_rows(target, points, ifelse(averaged, 1L, NA))
}
