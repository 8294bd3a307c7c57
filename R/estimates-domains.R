# Resolves `by` into domains: `labels`, their `parts` and `size`, and each sampled unit's
# domain in `sample`. Domains of kind "areas" or "groups" have each area's domain in `index`
# and its share of that in `weight`. Those of kind "rows" have each population row's in `rows`.

listed_areas <- function(fit) {
  fit[["listed"]] %||% seq_len(nrow(fit$areas))
}

area_domains <- function(fit, listed = seq_len(nrow(fit$areas))) {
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
  if (is.null(by)) {
    return(area_domains(fit, listed_areas(fit)))
  }
  if (is.data.frame(by)) {
    return(group_domains(fit, mapped_groups(fit, by)))
  }
  columns <- column_names(by, "by")
  if (all(columns %in% names(fit$attributes))) {
    return(group_domains(fit, fit$attributes[columns]))
  }
  subarea <- fit$details[["subarea"]]
  finer <- setdiff(columns, names(fit$attributes))
  if (!all(finer %in% c(subarea, names(fit$target$columns)))) {
    usable <- setdiff(c(names(fit$attributes), subarea, names(fit$target$columns)), "N")
    stop_saefuse(
      "column", "`by` cannot use ", code(setdiff(finer, usable)),
      ": it is not constant within areas, nor in a census or cell table.",
      remedy = paste0(
        "It can use ", code(c("1", usable), most = 12),
        ", or a data frame of areas and their groups."
      )
    )
  }
  if (!is.null(fit$benchmark)) {
    stop_saefuse("argument", "A benchmarked fit has estimates for areas and groups of areas only.")
  }
  if (length(subarea)) list(kind = "subareas") else row_domains(fit, columns)
}

mapped_groups <- function(fit, map) {
  table <- read_table(map, "by")
  if (length(table$columns) != 2) {
    stop_saefuse(
      "argument", "A data frame for `by` must have two columns: the areas and their groups."
    )
  }
  area <- match_keys(table$columns[[1]], fit$areas$area, names(table$columns)[1], "by")
  check_one_row_each(area[!is.na(area)], fit$areas$area, "by")
  as_frame(
    lapply(table$columns[2], function(x) plain_column(x)[match(seq_len(nrow(fit$areas)), area)]),
    nrow(fit$areas)
  )
}

as_keys <- function(columns, rows) {
  as_frame(lapply(columns, function(x) if (is.character(x)) factor(x) else x), rows)
}

group_domains <- function(fit, columns) {
  listed <- listed_areas(fit)
  labels <- fit$areas$area[listed]
  columns <- take_rows(columns, listed)
  for (name in names(Filter(anyNA, columns))) {
    stop_saefuse(
      "values", code(name), " is missing for the areas ", listing(labels[is.na(columns[[name]])]),
      ".",
      remedy = "Give every area a value."
    )
  }
  share <- fit$areas$share[listed]
  if (all(is.na(share))) {
    stop_saefuse(
      "population", "Aggregates need the areas' population sizes.",
      remedy = "Give them in a column `N` of `population`."
    )
  }
  keys <- index_keys(list(areas = as_keys(columns, length(listed))))
  domain <- keys$index$areas
  count <- length(keys$labels)
  known <- group_sums(!is.na(share), domain, count)[domain] > 0
  if (anyNA(share[known])) {
    note(
      "Aggregates leave out ", listing(labels[is.na(share) & known]),
      ", of unknown size. Give `population` to include them."
    )
  }
  share[is.na(share)] <- as.double(!known[is.na(share)])
  spread <- function(values) replace(rep(NA, nrow(fit$areas)), listed, values)
  index <- spread(domain)
  list(
    kind = "groups",
    labels = keys$labels,
    parts = keys$parts,
    size = group_sums(fit$areas$size[listed], domain, count),
    index = index,
    weight = spread(share / group_sums(share, domain, count)[domain]),
    sample = index[fit$sample$area]
  )
}

row_domains <- function(fit, columns) {
  target <- fit$target
  pick <- function(own, area) {
    lapply(rlang::set_names(columns), function(name) own[[name]] %||% fit$attributes[[name]][area])
  }
  frames <- list(
    population = pick(target$columns, target$area),
    data = pick(fit$sample$frame, fit$sample$area)
  )
  for (name in columns) {
    check_values(
      frames$population[[name]], !is.na(frames$population[[name]]), name, "population",
      "a value in every row"
    )
  }
  if (any(lengths(frames$data) == 0) || anyNA(frames$data, recursive = TRUE)) {
    frames$data <- NULL
  }
  keys <- suppressMessages(index_keys(lapply(frames, function(frame) {
    as_keys(frame, length(frame[[1]]))
  })))
  size <- group_sums(target$weight, keys$index$population, length(keys$labels))
  present <- which(size > 0)
  list(
    kind = "rows",
    labels = keys$labels[present],
    parts = take_rows(keys$parts, present),
    size = size[present],
    # A row of size zero adds nothing to whichever domain it is put in.
    rows = match(keys$index$population, present, nomatch = 1L),
    sample = if (!is.null(frames$data)) match(keys$index$data, present)
  )
}
