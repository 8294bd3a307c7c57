# Resolves `by` into domains: `labels`, their key `parts`, their `size`, and each sampled unit's
# domain in `sample`. Domains of kind "areas" or "groups" have each area's domain in `index`
# and its share of that in `weight`. Those of kind "rows" have each population row's in `rows`,
# and its `area`.

area_domains <- function(fit, listed = listed_areas(fit)) {
  index <- match(seq_len(nrow(fit$areas)), listed)
  list(
    kind = "areas",
    labels = fit$areas$area[listed],
    parts = take_rows(fit$keys, listed),
    size = fit$areas$size[listed],
    index = index,
    weight = rep(1, length(index)),
    sample = index[fit$sample$area]
  )
}

find_domains <- function(fit, by) {
  by <- evaluated_columns(by, "by")
  if (is.null(by)) {
    return(area_domains(fit))
  }
  if (is.data.frame(by)) {
    return(group_domains(fit, mapped_groups(fit, by)))
  }
  formulas <- key_formulas(by, "by")
  note_pooled_periods(fit, c(names(formulas), unlist(lapply(formulas, free_names))))
  listed <- listed_areas(fit)
  areas <- new_table("the areas", take_rows(fit$attributes, listed), length(listed))
  units <- new_table("", c(fit$population$columns, fit$sample$columns, fit$sample$keys), 0)
  is_area_level <- function(formula) {
    names <- free_names(formula[[2]])
    known <- has_column(areas, names)
    formula_label(formula) %in%
      names(fit$keys) || (any(known) && !any(has_column(units, names[!known])))
  }
  if (all(vapply(formulas, is_area_level, NA))) {
    own <- names(formulas) %in% names(fit$keys)
    keys <- key_frame(lapply(formulas[!own], freeze_variable, areas), areas, seq_along(listed))
    keys <- c(keys, take_rows(fit$keys, listed)[names(formulas)[own]])
    return(group_domains(fit, as_frame(keys[names(formulas)], length(listed))))
  }
  domains <- finer_domains(fit, formulas)
  if (!is.null(fit$benchmark)) {
    stop_saefuse("argument", "A benchmarked fit has estimates for areas and groups of areas only.")
  }
  domains
}

# The keys of the domains, for matching labelled ones by their codes.
domain_parts <- function(fit, by) {
  suppressMessages(suppressWarnings(find_domains(check_fit(fit), by)))$parts
}

stop_by <- function(fit, by, usable) {
  usable <- setdiff(usable, variable_columns(list(fit$population$sizing$variable)))
  stop_saefuse(
    "column", "`by` cannot use ", code(setdiff(names(by), usable)),
    ": it is not constant within areas, nor in a census or cell table.",
    remedy = paste0(
      "It can use ", code(c("1", usable), most = 12), ", or a data frame of areas and their groups."
    )
  )
}

mapped_groups <- function(fit, map) {
  table <- read_table(map, "by")
  if (length(table$columns) != 2 || !all(vapply(table$columns, is_simple, NA))) {
    stop_saefuse(
      "argument", "A data frame for `by` must have two columns: the areas and their groups."
    )
  }
  columns <- lapply(table$columns, usable_column)
  period <- fit_periods(fit)$name
  places <- fit$keys[!names(fit$keys) %in% period]
  labels <- if (is.null(period)) fit$areas$area else place_labels(fit$keys, fit_periods(fit))
  area <- match_keys(
    columns[1], unique(labels), names(columns)[1], "by",
    take_rows(places, which(!duplicated(labels)))
  )
  check_one_row_each(area[!is.na(area)], unique(labels), "by")
  listed <- listed_areas(fit)
  rows <- match(match(labels, unique(labels))[listed], area)
  as_frame(
    c(lapply(columns[2], function(x) as_key(x)[rows]), take_rows(fit$keys, listed)[period]),
    length(rows)
  )
}

# `keys` has a row for each listed area.
group_domains <- function(fit, keys) {
  listed <- listed_areas(fit)
  labels <- fit$areas$area[listed]
  for (name in names(Filter(anyNA, keys))) {
    stop_saefuse(
      "values", code(name), " is missing for the areas ", listing(labels[is.na(keys[[name]])]), ".",
      remedy = "Give every area a value."
    )
  }
  share <- fit$areas$share[listed]
  if (all(is.na(share))) {
    stop_saefuse(
      "population", "Aggregates need the areas' population sizes.",
      remedy = "Give them in a column `N` of `population`, or name their column in `size = `."
    )
  }
  groups <- index_keys(list(areas = keys))
  domain <- groups$index$areas
  count <- length(groups$labels)
  known <- group_sums(!is.na(share), domain, count)[domain] > 0
  if (anyNA(share[known])) {
    note(
      "Aggregates leave out ", listing(labels[is.na(share) & known]),
      ", of unknown size. Give `population` to include them."
    )
  }
  share[is.na(share)] <- as.double(!known[is.na(share)])
  for_all <- function(values) replace(rep(NA, nrow(fit$areas)), listed, values)
  index <- for_all(domain)
  list(
    kind = "groups",
    labels = groups$labels,
    parts = groups$parts,
    size = group_sums(fit$areas$size[listed], domain, count),
    index = index,
    weight = for_all(share / group_sums(share, domain, count)[domain]),
    sample = index[fit$sample$area]
  )
}

# Groups of the population's rows, for a model that predicts each of them.
row_domains <- function(fit, by) {
  population <- fit$population
  with_areas <- function(name, columns, area) {
    table <- new_table(name, columns[setdiff(names(columns), names(fit$attributes))], length(area))
    table[c("kept", "area")] <- list(seq_along(area), area)
    join_area_columns(
      table, fit$attributes[intersect(names(fit$attributes), unlist(lapply(by, free_names)))]
    )
  }
  table <- with_areas("population", population$columns, population$area)
  if (!all(vapply(by, function(formula) any(has_column(table, free_names(formula))), NA))) {
    stop_by(fit, by, c(names(fit$attributes), names(population$columns)))
  }
  variables <- lapply(by, freeze_variable, table)
  warn_unmodelled(fit, variables)
  frames <- list(population = key_frame(variables, table))
  for (name in names(Filter(anyNA, frames$population))) {
    x <- frames$population[[name]]
    check_values(x, !is.na(x), name, "population", "a value in every row")
  }
  sample <- with_areas("data", fit$sample$columns, fit$sample$area)
  if (all(is_available(variables, sample))) {
    keys <- tryCatch(
      suppressMessages(key_frame(variables, sample)), saefuse_error = function(error) NULL
    )
    frames$data <- if (!anyNA(keys, recursive = TRUE)) keys
  }
  groups <- suppressMessages(index_keys(frames))
  size <- group_sums(row_people(population), groups$index$population, length(groups$labels))
  present <- which(size > 0)
  in_listed_area <- !is.na(population$kind[fit$sample$area])
  list(
    kind = "rows", labels = groups$labels[present], parts = take_rows(groups$parts, present),
    size = size[present], rows = match(groups$index$population, present), area = population$area,
    sample = if (!is.null(frames$data)) {
      replace(match(groups$index$data, present), !in_listed_area, NA)
    }
  )
}

warn_unmodelled <- function(fit, variables) {
  modelled <- c(variable_columns(used_variables(fit$basis)), names(fit$attributes))
  lacking <- setdiff(variable_columns(variables), modelled)
  if (length(lacking)) {
    warn_saefuse(
      "by", "The model's formula lacks ", code(lacking), ", so these groups can differ only ",
      "through their covariates and effects, and their intervals ignore any other difference.",
      remedy = "Add it to the formula and fit again."
    )
  }
}
