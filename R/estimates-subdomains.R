# The domains of `by` formulas whose columns vary inside areas.

finer_domains <- function(fit, by) UseMethod("finer_domains", fit$posterior)

#' @export
finer_domains.saefuse_posterior <- function(fit, by) {
  stop_by(fit, by, names(fit$areas$columns))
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

#' @export
finer_domains.saefuse_regression <- function(fit, by) {
  population <- fit$population
  averaged <- fit$prediction$averaged
  # An area's mean says nothing about which of its units are in a group, and a published method
  # that takes its covariates from the sample predicts whole areas only.
  means <- if (any(averaged & population$kind %in% "means")) names(population$values)
  if (all(averaged) && anyDuplicated(population$area)) {
    NextMethod()
  } else if (any(unlist(lapply(by, free_names)) %in% means)) {
    stop_by(fit, by, setdiff(c(names(fit$areas$columns), names(population$columns)), means))
  } else {
    row_domains(fit, by)
  }
}

# Groups of the population's rows.
row_domains <- function(fit, by) {
  population <- fit$population
  constant <- fit$areas$columns
  used <- unlist(lapply(by, free_names))
  gapped <- gapped_columns(fit, by)
  warn_filled_columns(gapped$filled)
  fit$areas$columns[gapped$read] <- NULL
  table <- with_area_columns_of(fit, "population", population$columns, population$area, used)
  if (!all(vapply(by, function(formula) any(has_column(table, free_names(formula))), NA))) {
    stop_by(fit, by, c(names(constant), names(population$columns)))
  }
  variables <- lapply(by, freeze_variable, table)
  note_pooled_periods(fit$areas$periods, by)
  warn_unmodelled(fit, variables)
  frames <- list(population = check_complete(key_frame(variables, table), "population"))
  sample <- with_area_columns_of(fit, "data", fit$sample$columns, fit$sample$area, used)
  if (all(is_available(variables, sample))) {
    keys <- unless_refused(key_frame(variables, sample))
    frames$data <- if (!anyNA(keys, recursive = TRUE)) keys
  }
  groups <- suppressMessages(index_keys(frames))
  size <- group_sums(row_people(population), groups$index$population, nrow(groups$keys))
  present <- which(size > 0)
  index <- lapply(groups$index, match, present)
  sampled <- if (!is.null(frames$data)) {
    replace(index$data, is.na(population$kind[fit$sample$area]), NA)
  }
  keys <- take_rows(groups$keys, present)
  new_domains("rows", keys, size[present], index$population, sampled, area = population$area)
}

# A table of some rows' `columns`, with those of their `area` that are `used`.
with_area_columns_of <- function(fit, name, columns, area, used) {
  constant <- fit$areas$columns
  table <- new_table(name, columns[setdiff(names(columns), names(constant))], length(area))
  table[c("kept", "area")] <- list(seq_along(area), area)
  join_area_columns(table, constant[intersect(names(constant), used)])
}

warn_unmodelled <- function(fit, variables) {
  modelled <- c(variable_columns(used_variables(fit$blueprint$basis)), names(fit$areas$columns))
  lacking <- setdiff(variable_columns(variables), modelled)
  if (length(lacking)) {
    warn_saefuse(
      "by", "The model's formula lacks ", code(lacking), ", so these groups can differ only ",
      "through their covariates and effects, and their intervals ignore any other difference.",
      remedy = "Add it to the formula and fit again."
    )
  }
}

# Every sub-area. Its `source` is its donor, or after all of those its area if it is unsampled.
#' @export
finer_domains.saefuse_bootstrap <- function(fit, by) {
  term <- group_term(fit)
  usable <- c(names(fit$areas$columns), names(term$keys))
  if (!all(names(by) %in% usable)) {
    stop_by(fit, by, usable)
  }
  donor <- sampled_units(fit$sample)
  first <- first_rows(donor, max(donor))
  unsampled <- fit$prediction$details$unsampled
  check_size(sum(unsampled), 20, "The table of sub-areas", "Use `predict()` with fewer areas")
  extra <- rep(seq_along(unsampled), unsampled)
  area <- c(fit$sample$area[first], extra)
  own <- lapply(take_rows(term$keys, term$key[fit$sample$group[first]]), function(key) {
    text <- c(shown_keys(key), sprintf("unsampled_%d", seq_along(extra)))
    new_key(match(text, unique(text)), unique(text))
  })
  rows <- intersect(order(area), which(area %in% listed_areas(fit)))
  columns <- take_rows(as_frame(c(take_rows(fit$areas$keys, area), own), length(area)), rows)
  columns <- columns[!duplicated(names(columns))]
  # The areas are left out of the keys if the sub-areas' own tell them apart.
  keys <- columns[union(names(own), fit$areas$periods$name)]
  repeats <- anyDuplicated(group_index(keys)) > 0
  domains <- new_domains("subareas", if (repeats) columns else keys, NULL, NULL, match(donor, rows))
  taken <- names(columns) %in% estimate_columns
  names(columns)[taken] <- paste0("in_", names(columns)[taken])
  source <- c(seq_along(first), length(first) + extra)[rows]
  c(domains, list(columns = lapply(columns, shown_keys), source = source))
}
