# Key tables. A row of key columns identifies an area, a cell, a group or a level of a term. Tables
# meet here, column by column, and after that a row is known by its number alone.

# Numbers the distinct rows of several tables' key columns, in sorted order. `frames` is a named
# list of data frames with the same columns and no missing keys. Gives those rows' `keys`, and the
# `index` of each table's rows among them.
index_keys <- function(frames, settled = FALSE) {
  sizes <- vapply(frames, nrow, 1L)
  if (ncol(frames[[1]]) == 0) {
    return(list(keys = as_frame(list(), 1L), index = lapply(sizes, rep, x = 1L)))
  }
  columns <- lapply(rlang::set_names(names(frames[[1]])), function(column) {
    common_keys(lapply(frames, `[[`, column), column, settled)
  })
  if (length(columns) == 1) {
    levels <- levels(columns[[1]][[1]])
    rank <- key_rank(unname(levels))
    keys <- as_frame(lapply(columns, function(own) new_key(order(rank), levels)), length(levels))
    return(list(keys = keys, index = lapply(columns[[1]], function(key) rank[key])))
  }
  columns <- lapply(columns, function(keys) {
    new_key(unlist(lapply(keys, as.integer), use.names = FALSE), levels(keys[[1]]))
  })
  index <- group_index(columns)
  first <- first_rows(index, max(index))
  ranks <- lapply(unname(columns), function(key) key_rank(unname(levels(key)))[key[first]])
  sorted <- do.call(order, ranks)
  index <- order(sorted)[index]
  list(
    keys = as_frame(lapply(columns, `[`, first[sorted]), length(first)),
    index = Map(function(size, end) index[end - size + seq_len(size)], sizes, cumsum(sizes))
  )
}

# Finds the rows of another `table`'s `keys` in the key table `known`. Gives each row's `index`,
# which is missing if a key is, and the `keys` of the known rows followed by any new ones.
extend_keys <- function(known, keys, table) {
  keys <- aligned_keys(keys, known, table)
  complete <- which(!is_incomplete(keys, nrow(keys)))
  if (length(complete) == 0) {
    return(list(keys = known, index = rep(NA_integer_, nrow(keys))))
  }
  frames <- rlang::set_names(list(known, take_rows(keys, complete)), c("known keys", table))
  both <- index_keys(frames, settled = TRUE)
  order <- union(both$index[[1]], seq_len(nrow(both$keys)))
  list(
    keys = take_rows(both$keys, order),
    index = spread_rows(match(both$index[[2]], order), complete, nrow(keys))
  )
}

# The row of `known` that each row of `keys` names, if any.
match_keys <- function(keys, known, table) {
  index <- extend_keys(known, keys, table)$index
  replace(index, index > nrow(known), NA)
}

# The same for an argument, all of whose `keys` must be known.
chosen_keys <- function(keys, known, name, noun = "areas") {
  found <- if (length(keys)) match_keys(keys, known, name)
  if (anyNA(found) || length(found) == 0) {
    choices <- paste("among the", noun, listing(key_labels(known), most = 12))
    stop_argument(name, choices, keys[is.na(found)])
  }
  found
}

# A vector or a list of `keys` with the columns of `known`: by name, and the rest in order. Text
# such as "37:001" stands for several columns.
aligned_keys <- function(keys, known, table) {
  if (is.data.frame(keys) && length(keys) + length(known) == 0) {
    return(keys)
  }
  keys <- lapply(if (is.list(keys)) keys else list(keys), as_key)
  rows <- length(keys[[1]])
  named <- if (length(keys) > 1) intersect(names(keys), names(known))
  rest <- keys[!rlang::names2(keys) %in% named]
  wanted <- setdiff(names(known), named)
  if (length(rest) == 0 && length(wanted)) {
    stop_saefuse("column", "`", table, "` has no column ", code(wanted), ".")
  }
  if (length(rest) != length(wanted)) {
    rest <- split_keys(replace(paste_keys(rest), is_incomplete(rest, rows), NA), known[wanted])
  }
  as_frame(c(keys[named], rlang::set_names(rest, wanted))[names(known)], rows)
}

# Joined keys as columns. Where a key has a colon of its own, `known` shows how the text divides.
split_keys <- function(text, known) {
  parts <- strsplit(text, ":", fixed = TRUE)
  divides <- lengths(parts) == length(known)
  lapply(seq_along(known), function(k) {
    column <- ifelse(divides, vapply(parts, `[`, "", k), text)
    row <- match(text[!divides], key_labels(known))
    column[!divides][!is.na(row)] <- shown_keys(known[[k]])[row[!is.na(row)]]
    as_key(column)
  })
}

# The text that results and messages show for each row of a key table.
key_labels <- function(keys) {
  if (length(keys)) make.unique(paste_keys(keys)) else rep("all", nrow(keys))
}
