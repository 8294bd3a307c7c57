# Resolves `by` into domains: areas, groups of them, or parts of them.

# If the groups are `partial`, areas that have none form one more.
find_domains <- function(fit, by, partial = FALSE) {
  by <- evaluated_columns(by, "by")
  if (is.null(by)) {
    return(area_domains(fit))
  }
  if (is.data.frame(by)) {
    return(group_domains(fit, mapped_groups(fit, by), partial))
  }
  formulas <- key_formulas(by, "by")
  check_database_columns(fit$population, names(fit$areas$columns), formulas, "by")
  listed <- listed_areas(fit)
  areas <- new_table("the areas", take_rows(fit$areas$columns, listed), length(listed))
  units <- new_table("", c(fit$population$columns, fit$sample$columns, group_term(fit)$keys), 0)
  own <- names(formulas) %in% names(fit$areas$keys)
  is_area_level <- function(formula) {
    names <- free_names(formula[[2]])
    known <- has_column(areas, names)
    any(known) && !any(has_column(units, names[!known]))
  }
  of_areas <- all(vapply(formulas[!own], is_area_level, NA))
  gapped <- if (of_areas) gapped_columns(fit, formulas)
  if (of_areas && length(gapped$read) == 0) {
    warn_filled_columns(gapped$filled)
    note_pooled_periods(fit$areas$periods, formulas)
    keys <- key_frame(lapply(formulas[!own], freeze_variable, areas), areas, seq_along(listed))
    keys <- c(keys, take_rows(fit$areas$keys, listed)[names(formulas)[own]])
    return(group_domains(fit, as_frame(keys[names(formulas)], length(listed)), partial))
  }
  domains <- finer_domains(fit, formulas)
  if (nrow(fit$adjustments$benchmark) && domains$kind == "subareas") {
    stop_saefuse("argument", "A benchmarked fit has no estimates for single sub-areas.")
  }
  domains
}

# The columns of `by` that describe areas, though some of the population's rows lack them. They are
# `read` as they are if `by` gives those rows a group, as is.na() does, and are otherwise `filled`.
gapped_columns <- function(fit, by) {
  population <- fit$population
  used <- intersect(unlist(lapply(by, free_names)), names(population$columns))
  is_gapped <- function(name) {
    any(!is.na(fit$areas$columns[[name]][population$area[is.na(population$columns[[name]])]]))
  }
  gapped <- Filter(is_gapped, used)
  table <- new_table(population$name, population$columns, length(population$area))
  groups_all <- function(name) {
    own <- Filter(function(formula) name %in% free_names(formula), by)
    rows <- seq_len(table$rows)
    keys <- unless_refused(key_frame(lapply(own, freeze_variable, table), table, rows))
    !is.null(keys) && !anyNA(keys, recursive = TRUE)
  }
  read <- Filter(groups_all, gapped)
  list(read = read, filled = setdiff(gapped, read))
}

warn_filled_columns <- function(names) {
  if (length(names)) {
    warn_saefuse(
      "by", code(names), " is missing in some rows of `population`. Those are counted in the ",
      "group of their area's other rows.",
      remedy = "To keep them apart, give them a value of their own."
    )
  }
}

# The domains, for a caller that will hear of any doubts from estimates().
quiet_domains <- function(fit, by) {
  suppressMessages(suppressWarnings(find_domains(fit, by)))
}

domain_keys <- function(fit, by) {
  quiet_domains(fit, by)$keys
}

note_pooled_periods <- function(periods, by) {
  names <- c(names(by), unlist(lapply(by, free_names)))
  if (has_periods(periods) && !any(c(periods$name, periods$columns) %in% names)) {
    note(
      "These groups pool all periods. For each period apart, add ", code(periods$name), " to `by`."
    )
  }
}

# `by`, crossed with any period of the fit.
by_period <- function(fit, by) {
  by <- evaluated_columns(by, "by")
  if (is.null(by) || is.data.frame(by)) {
    return(by)
  }
  sides <- c(pluck_each(unname(key_formulas(by, "by")), 2), fit$areas$periods$written)
  side <- Reduce(function(a, b) call("+", a, b), sides) %||% 1
  rlang::new_formula(NULL, side, environment(by) %||% baseenv())
}

# A table of areas and their groups. The areas' columns are known by name, and otherwise come first.
mapped_groups <- function(fit, map) {
  table <- read_table(map, "by")
  periods <- fit$areas$periods
  keys <- take_rows(fit$areas$keys, listed_areas(fit))
  places <- index_keys(list(areas = place_keys(keys, periods)))
  columns <- names(table$columns)
  keyed <- names(places$keys)
  if (length(keyed) == 0 || !all(keyed %in% columns)) {
    keyed <- c(intersect("area", columns), columns)[1]
  }
  group <- setdiff(columns, keyed)
  if (length(group) != 1 || !all(vapply(table$columns, is_simple, NA))) {
    stop_saefuse(
      "argument", "A data frame for `by` must have two columns: the areas and their groups.",
      remedy = "Areas with several keys may have a column for each."
    )
  }
  place <- match_keys(column_keys(table, keyed), places$keys, "by")
  check_one_row_each(place[!is.na(place)], places$keys, "by")
  groups <- take_rows(column_keys(table, group), match(places$index$areas, place))
  as_frame(c(groups, keys[periods$name]), nrow(keys))
}

# `keys` has a row for each listed area.
group_domains <- function(fit, keys, partial = FALSE) {
  listed <- listed_areas(fit)
  labels <- function(which) listing(area_labels(fit)[listed][which])
  for (name in names(Filter(anyNA, keys))) {
    if (partial) {
      note(code(name), " is missing for ", labels(is.na(keys[[name]])), ", which have no target.")
      keys[[name]] <- as_key(ifelse(is.na(keys[[name]]), "(none)", coded_keys(keys[[name]])))
      next
    }
    stop_saefuse(
      "values", code(name), " is missing for the areas ", labels(is.na(keys[[name]])), ".",
      remedy = "Give every area a value."
    )
  }
  share <- fit$prediction$share[listed]
  if (all(is.na(share))) {
    stop_saefuse(
      "population", "Aggregates need the areas' population sizes.",
      remedy = "Give them in a column `N` of `population`, or name their column in `size = `."
    )
  }
  groups <- index_keys(list(areas = keys))
  domain <- groups$index$areas
  total <- function(values) group_sums(values, domain, nrow(groups$keys))
  known <- total(!is.na(share))[domain] > 0
  if (anyNA(share[known])) {
    note(
      "Aggregates leave out ", labels(is.na(share) & known),
      ", of unknown size. Give `population` to include them."
    )
  }
  share[is.na(share)] <- as.double(!known[is.na(share)])
  index <- spread_rows(domain, listed, area_count(fit))
  new_domains(
    "groups", groups$keys, total(fit$prediction$size[listed]), index, index[fit$sample$area],
    spread_rows(share / total(share)[domain], listed, area_count(fit))
  )
}
