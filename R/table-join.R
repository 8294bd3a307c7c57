# Key tables. A row of key columns identifies an area, a cell, a group or a level of a term. Tables
# meet here, column by column, and after that a row is known by its number alone.

# Numbers the combinations of key columns over several tables, in sorted order.
# `frames` is a named list of data frames with the same columns and no missing keys.
index_keys <- function(frames) {
  sizes <- vapply(frames, nrow, 1L)
  if (ncol(frames[[1]]) == 0) {
    return(list(labels = "all", parts = as_frame(list(), 1L), index = lapply(sizes, rep, x = 1L)))
  }
  parts <- lapply(rlang::set_names(names(frames[[1]])), function(column) {
    keys <- common_keys(lapply(frames, `[[`, column), column)
    new_factor(
      unlist(lapply(keys, as.integer), use.names = FALSE), levels(keys[[1]]), "saefuse_key"
    )
  })
  index <- if (length(parts) == 1) as.integer(parts[[1]]) else group_index(parts)
  first <- first_rows(index, max(index))
  ranks <- lapply(unname(parts), function(key) key_rank(unname(levels(key)))[key[first]])
  sorted <- do.call(order, ranks)
  index <- order(sorted)[index]
  parts <- as_frame(lapply(parts, `[`, first[sorted]), length(first))
  list(
    labels = make.unique(paste_keys(parts)),
    parts = parts,
    index = Map(function(size, end) index[end - size + seq_len(size)], sizes, cumsum(sizes))
  )
}

# Where each row of the key columns `keys` is among the `labels` of some domains, by the rules
# for area keys. Labelled domains answer to the codes in their `parts` too.
match_keys <- function(keys, labels, column, table, parts = NULL) {
  keys <- lapply(if (is.list(keys)) keys else list(keys), as_key)
  find <- function(text, known) {
    text[is_incomplete(keys, length(text))] <- NA
    distinct <- unique(text[!is.na(text)])
    match(respell(distinct, known, column, table), known)[match(text, distinct)]
  }
  found <- find(paste_keys(keys), labels)
  if (anyNA(found)) {
    codes <- if (length(parts)) paste_keys(parts, coded_keys) else labels
    by_code <- suppressMessages(find(paste_keys(keys, coded_keys), codes))
    found[is.na(found)] <- by_code[is.na(found)]
  }
  found
}
