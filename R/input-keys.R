# Matches area keys and categories between tables.

key_text <- function(x) {
  if (!is.numeric(x)) {
    return(as.character(x))
  }
  ifelse(x == round(x) & abs(x) < 1e17, sprintf("%.0f", x), as.character(x))
}

# A key without letter case or leading zeros.
fold_key <- function(text) {
  sub("^0+(?=[0-9])", "", tolower(text), perl = TRUE)
}

# An order that does not depend on a key's type, spelling or locale.
key_rank <- function(text) {
  folded <- fold_key(text)
  order(order(suppressWarnings(as.numeric(folded)), folded, text, method = "radix"))
}

# Respells `keys` as in `known` where only case or leading zeros differ.
respell <- function(keys, known, column, table) {
  new <- !keys %in% known
  loose <- which(new & fold_key(keys) %in% fold_key(known))
  if (length(loose) == 0) {
    return(keys)
  }
  repeated <- function(text) fold_key(text)[duplicated(fold_key(text))]
  unclear <- loose[fold_key(keys[loose]) %in% c(repeated(known), repeated(keys))]
  if (length(unclear)) {
    rivals <- c(keys, known)[fold_key(c(keys, known)) %in% fold_key(keys[unclear])]
    stop_saefuse(
      "keys", column_label(column, table), " cannot be matched to the other tables: ",
      listing(sort(rivals)), " differ only in letter case or leading zeros.",
      remedy = "Spell each one the same way in every table."
    )
  }
  spelled <- known[match(fold_key(keys[loose]), fold_key(known))]
  note(
    column_label(column, table), ": matched ", listing(keys[loose], most = 3), " to ",
    listing(spelled, most = 3), ", ignoring letter case and leading zeros."
  )
  # Codes that match nothing get back the zeros that the matched ones had lost.
  width <- unique(nchar(known))
  if (length(width) == 1 && all(grepl("^[0-9]+$", c(keys, known)))) {
    padded <- paste0(strrep("0", pmax(width - nchar(keys), 0)), keys)
    if (!anyDuplicated(padded)) keys <- padded
  }
  replace(keys, loose, spelled)
}

# One column from several tables as factors with the same levels, all of them in use.
common_factors <- function(columns, column) {
  ordered <- is.ordered(columns[[1]])
  coded <- lapply(columns, function(x) {
    distinct <- if (is.factor(x)) which(tabulate(x, nlevels(x)) > 0) else sort(unique(x))
    keys <- if (is.factor(x)) levels(x)[distinct] else key_text(distinct)
    list(
      keys = keys,
      codes = if (is.factor(x)) match(seq_len(nlevels(x)), distinct)[x] else match(x, distinct)
    )
  })
  # Text comes first, because it still has its leading zeros.
  known <- character()
  for (table in names(columns)[order(!vapply(columns, is.factor, NA))]) {
    coded[[table]]$keys <- respell(coded[[table]]$keys, known, column, table)
    known <- union(known, coded[[table]]$keys)
  }
  levels <- unique(unlist(lapply(coded, `[[`, "keys"), use.names = FALSE))
  lapply(coded, function(x) {
    structure(
      match(x$keys, levels)[x$codes],
      levels = levels,
      class = c(if (ordered) "ordered", "factor")
    )
  })
}

# Numbers the distinct combinations of some vectors in order of appearance.
group_index <- function(columns) {
  index <- NULL
  for (x in columns) {
    x <- unclass(x)
    if (!is.null(index)) {
      distinct <- unique(x)
      x <- (index - 1) * as.double(length(distinct)) + match(x, distinct)
    }
    index <- match(x, unique(x))
  }
  index
}

first_rows <- function(index, count) {
  rows <- rep(NA_integer_, count)
  backwards <- length(index) + 1L - seq_along(index)
  rows[index[backwards]] <- backwards
  rows
}

# Numbers the combinations of key columns over several tables, in sorted order.
# `frames` is a named list of data frames with the same columns and no missing keys.
index_keys <- function(frames) {
  sizes <- vapply(frames, nrow, 1L)
  if (ncol(frames[[1]]) == 0) {
    return(list(labels = "all", parts = as_frame(list(), 1L), index = lapply(sizes, rep, x = 1L)))
  }
  parts <- lapply(rlang::set_names(names(frames[[1]])), function(column) {
    factors <- common_factors(lapply(frames, `[[`, column), column)
    list(levels = levels(factors[[1]]), codes = unlist(lapply(factors, unclass), use.names = FALSE))
  })
  index <- if (length(parts) == 1) parts[[1]]$codes else group_index(lapply(parts, `[[`, "codes"))
  first <- first_rows(index, max(index))
  sorted <- do.call(
    order,
    unname(lapply(parts, function(part) key_rank(part$levels)[part$codes[first]]))
  )
  index <- order(sorted)[index]
  parts <- as_frame(
    lapply(parts, function(part) part$levels[part$codes[first[sorted]]]),
    length(first)
  )
  starts <- cumsum(sizes) - sizes
  list(
    labels = make.unique(do.call(paste, c(unname(parts), sep = ":"))),
    parts = parts,
    index = Map(function(size, start) index[start + seq_len(size)], sizes, starts)
  )
}

# Keys in one table that are probably one area typed two ways.
note_near_duplicates <- function(labels) {
  folded <- fold_key(labels)
  if (anyDuplicated(folded)) {
    note(
      "Treating ", listing(labels[folded %in% folded[duplicated(folded)]]),
      " as different areas, though they differ only in letter case or leading zeros."
    )
  }
}

# Where each of `keys` is among `known`, by the rules for area keys.
match_keys <- function(keys, known, column, table) {
  keys <- plain_column(keys)
  text <- key_text(keys)
  distinct <- unique(text[!is.na(keys)])
  match(respell(distinct, known, column, table), known)[match(text, distinct)]
}
