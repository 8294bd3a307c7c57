# A population that is given as each area's margins. They become a table of cells, by raking.

is_margins <- function(x) {
  is_one <- function(own) is.data.frame(own) || is.table(own) || is_from_database(own)
  rlang::is_bare_list(x) && any(vapply(x, is_one, NA))
}

# A table, which for a list holds its `margins` and their columns' names, but no rows yet.
read_population_table <- function(x, name) {
  if (!is_margins(x)) {
    return(read_any_table(x, name))
  }
  x <- lapply(x, function(own) if (is.table(own)) as.data.frame(own, responseName = "N") else own)
  if (length(x) == 1) {
    return(read_any_table(x[[1]], name))
  }
  margins <- unname(Map(read_any_table, x, sprintf("%s[[%d]]", name, seq_along(x)), whole = TRUE))
  c(new_table(name, do.call(c, pluck_each(margins, "columns")), 0L), list(margins = margins))
}

# The table of cells that a `table` of margins implies. `area` has the variables of its keys, of
# which `period` names any that is the period. The `seed` has a sample's `columns` and `weight`.
# The result keeps as `raked` each margin's `categories`, and the seed's part that it used.
raked_table <- function(table, area, period, sizing, seed) {
  if (is.null(table[["margins"]])) {
    return(table)
  }
  margins <- keyed_margins(table$margins, area, period)
  size <- margin_size_column(margins$tables, sizing)
  constant <- area_columns(margins$tables, nrow(margins$keys))
  sized <- counts_first(Filter(function(own) has_column(own, size), margins$tables), size)
  shared <- names(table$columns)[duplicated(names(table$columns))]
  categories <- lapply(
    sized, margin_categories, size, names(seed$columns), shared, nrow(margins$keys)
  )
  cells <- margin_cells(sized, categories)
  check_size(
    nrow(margins$keys), as.double(nrow(cells$values)) * (length(cells$values) + length(constant)),
    "The table of cells that the margins imply", "Use fewer margins or categories"
  )
  seed <- cell_seed(cells$values, seed)
  totals <- Map(margin_totals, sized, cells$category, size, list(margins$keys))
  totals <- scaled_totals(totals, pluck_each(sized, "name"), margins$keys)
  request <- Map(
    function(own, totals) list(category = own$cells, totals = totals), cells$category, totals
  )
  raked <- engine("rake", list(
    seed = seed$shares, margins = rlang::set_names(request, "margin"),
    areas = as.double(nrow(margins$keys))
  ))
  check_margins_met(raked$misfit, colSums(totals[[1]]), sized, categories, margins$keys)
  count <- nrow(cells$values)
  columns <- c(
    take_rows(constant[setdiff(names(constant), size)], rep(seq_len(nrow(constant)), each = count)),
    take_rows(cells$values, rep(seq_len(count), nrow(constant)))
  )
  columns[[size]] <- as.vector(raked$sizes)
  result <- new_table(table$name, columns, length(raked$sizes), sized[[1]]$codes)
  c(result, list(raked = list(categories = categories, seed = seed$sample)))
}

# The margins' `tables` with each row's area among their `keys`. Periods count if any table has
# them.
keyed_margins <- function(tables, area, period) {
  for (variable in area[period]) {
    tables <- lapply(tables, with_period_spelling, names(variable$columns))
    dated <- Find(function(own) is_available(list(variable), own), tables)
    if (is.null(dated)) {
      area <- area[names(area) != period]
    } else {
      tables <- lapply(tables, repeat_for_periods, variable, dated, character())
    }
  }
  tables <- lapply(tables, keep_usable_rows, area)
  keys <- lapply(tables, function(own) take_rows(own$keys, own$kept))
  found <- index_keys(rlang::set_names(keys, pluck_each(tables, "name")))
  for (k in seq_along(tables)) {
    tables[[k]]$area <- found$index[[k]]
    lacking <- setdiff(seq_len(nrow(found$keys)), found$index[[k]])
    if (length(lacking)) {
      stop_saefuse(
        "margins", "`", tables[[k]]$name, "` lacks ", listing(key_labels(found$keys)[lacking]),
        ", which the other margins have.", remedy = "Give every margin the same areas."
      )
    }
  }
  list(tables = tables, keys = found$keys)
}

# The column that counts units. A table with one row for each area may do without it.
margin_size_column <- function(tables, sizing) {
  columns <- unlist(lapply(tables, function(own) names(own$columns)))
  size <- intersect(c(all.vars(sizing$formula), names(sizing$variable$columns)), columns)
  if (!is.null(sizing$formula) && length(intersect(all.vars(sizing$formula), columns)) != 1) {
    stop_saefuse("argument", "With margins, `size` must use one column, which each of them has.")
  }
  size <- c(size, sizing$default)[1]
  for (own in tables) {
    if (!has_column(own, size) && (anyDuplicated(own$area) || !size %in% columns)) {
      stop_saefuse(
        "column", "`", own$name, "` has no column ", code(size), ".",
        remedy = "Give every margin its counts under one name, and name that in `size = `."
      )
    }
  }
  size
}

# The columns that divide a margin's areas. Numbers that are not `known` from the sample, such as
# percentages, are none of them, unless they follow from the others and are not `shared` by tables.
margin_categories <- function(table, size, known, shared, count) {
  varies <- function(name) {
    is_simple(table$columns[[name]]) && is.null(area_value(table, name, count))
  }
  names <- Filter(varies, setdiff(names(table$columns), c(size, NA)))
  own <- names[names %in% known | !vapply(table$columns[names], is.numeric, NA)]
  kinds <- function(names) max(group_index(table$columns[names]) %||% 1)
  c(own, Filter(function(name) kinds(c(own, name)) == kinds(own), setdiff(names, c(own, shared))))
}

# The `values` of every cell whose categories some row of each margin has. A margin's `category` has
# that of its `rows` and of the `cells`, among so many `levels`.
margin_cells <- function(tables, categories) {
  names(tables) <- pluck_each(tables, "name")
  codes <- lapply(tables, function(own) as_frame(list(), length(own$kept)))
  values <- list()
  # The cells' order, and so their random numbers, must not depend on that of the columns.
  for (name in sort(unique(unlist(categories)), method = "radix")) {
    holders <- names(tables)[vapply(categories, is.element, NA, el = name)]
    keys <- lapply(tables[holders], function(own) {
      check_complete(take_rows(column_keys(own, name), own$kept), own$name)
    })
    found <- index_keys(keys)
    codes[holders] <- Map(replace, codes[holders], name, lapply(found$index, list))
    first <- tables[[holders[1]]]
    values[[name]] <- take(
      first$columns[[name]], first$kept[first_rows(found$index[[1]], nrow(found$keys))]
    )
  }
  cells <- Reduce(join_categories, codes, as_frame(list(), 1L))
  cells <- take_rows(cells, if (length(cells)) do.call(order, unname(cells)) else 1L)
  category <- lapply(unname(codes), function(own) {
    index <- group_index(Map(c, cells[names(own)], own)) %||% rep(1L, nrow(cells) + nrow(own))
    in_cells <- seq_len(nrow(cells))
    list(cells = index[in_cells], rows = index[-in_cells], levels = max(index))
  })
  list(values = as_frame(Map(take, values, cells[names(values)]), nrow(cells)), category = category)
}

# The most cells that one area's margins may imply.
most_margin_cells <- 1e6

join_categories <- function(cells, more) {
  if (length(more) == 0) {
    return(cells)
  }
  more <- take_rows(more, which(!duplicated(group_index(more))))
  shared <- intersect(names(cells), names(more))
  if (length(shared) == 0 && as.double(nrow(cells)) * nrow(more) > most_margin_cells) {
    stop_saefuse(
      "limit", "Crossing ", code(c(names(cells), names(more)), most = 12), " gives each area over ",
      big(most_margin_cells), " cells.",
      remedy = "Keep only the margins and columns that are needed."
    )
  }
  joined <- if (length(cells)) merge(cells, more, by = shared) else more
  if (nrow(joined) == 0) {
    stop_saefuse(
      "margins", "The margins have no value of ", code(shared), " in common.",
      remedy = "Use the same categories in all, or give the columns different names."
    )
  }
  joined
}

# The cells' `shares` to rake from, and the `sample` behind them, summed over its distinct rows.
cell_seed <- function(cells, seed) {
  matched <- function(name) {
    known <- index_keys(list(cells = as_frame(list(key = as_key(cells[[name]])), nrow(cells))))
    own <- unless_refused(match_keys(usable_column(seed$columns[[name]]), known$keys, "data"))
    if (isTRUE(mean(!is.na(own)) > 0.5)) list(cells = known$index$cells, sample = own)
  }
  codes <- without_nulls(
    lapply(rlang::set_names(intersect(names(cells), names(seed$columns))), matched)
  )
  if (length(codes) == 0) {
    return(list(shares = rep(1, nrow(cells)), sample = list(columns = list(), weight = numeric())))
  }
  rows <- which(!is_incomplete(pluck_each(codes, "sample"), length(seed$weight)))
  index <- group_index(lapply(codes, function(own) c(own$cells, own$sample[rows])))
  kind <- index[seq_len(nrow(cells))]
  first <- first_rows(kind, max(kind))
  counts <- group_sums(seed$weight[rows], index[-seq_along(kind)], max(index))[seq_along(first)]
  shares <- engine(
    "seed", list(counts = counts, columns = take_each(pluck_each(codes, "cells"), first))
  )
  sample <- list(columns = as.list(take_rows(cells[names(codes)], first)), weight = counts)
  list(shares = (shares / tabulate(kind))[kind], sample = sample)
}

# A sample's rows as a seed, with weights that sum to its effective size.
new_seed <- function(columns, weight) {
  weight <- ifelse(is.finite(weight) & weight > 0, weight, 0)
  list(
    columns = Filter(is_simple, columns), weight = weight * sum(weight) / max(sum(weight^2), 1e-300)
  )
}
