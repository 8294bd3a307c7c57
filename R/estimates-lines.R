# Poverty lines that differ between units, or are relative to the whole population or each period's.

# The whole population as one domain, or one for each period.
whole_domains <- function(fit) {
  suppressMessages(find_domains(fit, by_period(fit, ~1)))
}

# The statistics, ready to be simulated. They share the errors of their `simulation`. A relative
# `line` gets the `draws` of its base, each area's `set` among their columns, and its `direct`
# estimate for each sampled row.
with_lines <- function(fit, statistics) {
  needed <- !vapply(statistics, is_additive, NA)
  if (!any(needed)) {
    return(statistics)
  }
  check_represented_slopes(fit$population, names(fit$areas$columns), fit$blueprint$basis)
  varying <- !vapply(statistics, function(statistic) is.null(statistic$lines), NA)
  if (any(varying)) {
    lines <- statistics[varying][[1]]$lines
    lines$positive <- any(vapply(statistics[varying], function(own) own$lines$positive, NA))
    statistics[varying] <- lapply(
      statistics[varying], replace, "lines", list(unit_lines(fit, lines))
    )
  }
  relative <- !vapply(statistics, function(statistic) is.null(statistic$line), NA)
  line <- if (any(relative)) statistics[relative][[1]]$line
  simulation <- new_simulation(fit, c(statistics, list(line$of)))
  statistics[needed] <- lapply(statistics[needed], replace, "simulation", list(simulation))
  if (any(relative)) {
    line <- find_line(fit, replace(line$of, "simulation", list(simulation)))
    check_line_values(line$draws, vapply(statistics[relative], `[[`, "", "name"))
    statistics[relative] <- lapply(statistics[relative], replace, "line", list(line))
  }
  statistics
}

# The `lines` with the values of the population's rows, and of the sampled units if they have them.
unit_lines <- function(fit, lines) {
  used <- free_names(lines$formula[[2]])
  lines$positive <- lines$positive || !is.null(fit$blueprint$box_cox)
  population <- fit$population
  check_database_columns(population, names(fit$areas$columns), list(lines$formula), "threshold")
  table <- with_area_columns_of(fit, population$name, population$columns, population$area, used)
  varying <- intersect(used, setdiff(names(fit$sample$columns), names(fit$areas$columns)))
  if (length(varying) && any(fit$prediction$averaged[population$area])) {
    stop_saefuse(
      "population", "A line that differs inside areas needs ", code(varying),
      " in a census or a table of cells."
    )
  }
  lines$population <- line_values(lines, table)
  sample <- with_area_columns_of(fit, "data", fit$sample$columns, fit$sample$area, used)
  linked <- lines$population[fit$prediction$link]
  own <- if (all(has_column(sample, used[has_column(table, used)]))) {
    unless_refused(read_numbers(lines$formula, sample))
  }
  # A sampled area that the population lacks may have no line, and is in no domain.
  own <- replace(own, is.na(population$kind[fit$sample$area]), 1)[seq_along(own)]
  lines$sample <- Find(function(values) length(values) > 0 && !anyNA(values), list(own, linked))
  lines
}

find_line <- function(fit, of) {
  domains <- whole_domains(fit)
  original <- original_fit(fit)
  own <- whole_domains(original)
  column <- suppressMessages(match_keys(domains$keys, own$keys, "newdata"))
  draws <- matrix(NA_real_, length(of$simulation$draws), length(column))
  if (anyNA(column)) {
    draws <- census_values(fit, domains, list(of))[[1]]
  }
  if (!is.null(fit$prediction$original)) {
    of$simulation$errors <- census_errors(original)
  }
  if (!all(is.na(column))) {
    found <- census_values(original, own, list(of))[[1]]
    draws[, !is.na(column)] <- found[, column[!is.na(column)]]
  }
  left_out <- original$areas$n > 0 & is.na(own$index)
  if (any(left_out)) {
    note(
      "The relative line is that of the areas in `population`, which lacks ",
      listing(area_labels(original)[left_out]), "."
    )
  }
  list(
    of = of[c("name", "value", "fun")], draws = draws, set = domains$index,
    direct = direct_line(fit$sample, of, own$sample, own$count)
  )
}

# The posterior mean of each domain's line. Missing where a domain has those of several periods.
domain_lines <- function(statistic, domains) {
  line <- statistic$line
  if (is.null(line) || ncol(line$draws) == 1) {
    return(statistic$value * mean(line$draws %||% 1))
  }
  one <- function(sets) if (all(sets == sets[1])) sets[1] else NA
  set <- tapply(line$set[domains$area], factor(domains$index), one)
  statistic$value * colMeans(line$draws)[as.vector(set)]
}
