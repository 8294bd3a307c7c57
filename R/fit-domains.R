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
# population of `sizes`, less its `observed` units. Gives draws, or the `summary` that is asked for,
# after any steps of `finish.rs`.
domain_means <- function(fit, rows, sizes, summary = NULL, observed = NULL, finish = NULL) {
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
    rows = engine_rows(rows), domain = rows$domain, sizes = as.double(sizes),
    known = observed$known, summary = summary, finish = finish
  )
  task <- if (has_categories(fit)) "shares" else "means"
  engine(task, c(engine_effects(fit), request), fit$control)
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

# The parts with residents that two sets of domains cut each other into. The second set's domains
# count as their `group`. A part has its `outer` domain and its `inner` group.
crossed_domains <- function(fit, first, second, group) {
  by_row <- "rows" %in% c(first$kind, second$kind)
  area <- if (by_row) fit$population$area else seq_len(area_count(fit))
  count <- max(group, na.rm = TRUE)
  cell <- function(outer, inner) (outer - 1) * as.double(count) + group[inner]
  index_of <- function(own) if (own$kind == "rows") own$index else own$index[area]
  share <- if (by_row) row_people(fit$population) else fit$prediction$share
  cells <- replace(cell(index_of(first), index_of(second)), is.na(share) | share == 0, NA)
  present <- sort(unique(cells))
  index <- match(cells, present)
  total <- function(values) group_sums(values[!is.na(index)], index[!is.na(index)], length(present))
  sampled <- length(first$sample) > 0 && length(second$sample) > 0
  sample <- if (sampled) match(cell(first$sample, second$sample), present)
  parts <- new_domains(
    if (by_row) "rows" else "groups", as_frame(list(), length(present)),
    total(if (by_row) share else fit$prediction$size), index, sample,
    if (by_row) 1 + 0 * area else share / total(share)[index], area
  )
  c(parts, list(
    outer = as.integer((present - 1) %/% count + 1), inner = as.integer((present - 1) %% count + 1)
  ))
}
