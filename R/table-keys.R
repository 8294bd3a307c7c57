# One column of keys: its spelling, labels and order, and how it matches another table's.

key_text <- function(x) {
  if (inherits(x, "POSIXct")) {
    return(sub(" 00:00:00$", "", format(x, "%Y-%m-%d %H:%M:%S")))
  }
  if (is.object(x) && !is.numeric(x)) {
    return(clean_text(as.character(x)))
  }
  x <- without_class(x)
  if (is.numeric(x)) {
    whole <- which(x == round(x) & abs(x) < 1e17)
    text <- rep(NA_character_, length(x))
    text[whole] <- sprintf("%.0f", x[whole] + 0)
    rest <- which(is.na(text) & !is.na(x))
    return(replace(text, rest, as.character(x[rest])))
  }
  # R turns 100000 into "1e+05" when it makes text or a factor.
  text <- clean_text(x)
  scientific <- grep("^[0-9.]+e[+][0-9]+$", text)
  replace(text, scientific, key_text(as_number(text[scientific])))
}

# A key is a factor whose levels are clean text. The levels of labelled codes are named by
# their labels.
as_key <- function(x) {
  if (inherits(x, "saefuse_key")) {
    return(x)
  }
  labels <- value_labels(x)
  if (!is.null(labels) || is.matrix(x)) {
    x <- without_class(x)
  }
  distinct <- if (is.factor(x)) levels(x) else unique(x)
  position <- if (is.factor(x)) as.integer(x) else match(without_class(x), without_class(distinct))
  text <- key_text(distinct)
  levels <- unique(text[!is.na(text)])
  if (!is.null(labels)) {
    names(levels) <- clean_text(names(labels))[match(levels, key_text(unname(labels)))]
  }
  new_key(if (length(levels) == length(text)) position else match(text, levels)[position], levels)
}

# Labels as a key again, given the `codes` that they name.
with_codes <- function(labels, codes) {
  if (length(codes) && is.character(labels) && all(labels %in% names(codes))) {
    new_key(match(labels, names(codes)), codes)
  } else {
    labels
  }
}

# Keys as results show them: by their labels, if each has its own.
shown_keys <- function(key) {
  labels <- names(levels(key))
  usable <- !is.null(labels) && !anyNA(labels) && !anyDuplicated(labels)
  unname(if (usable) labels else levels(key))[key]
}

coded_keys <- function(key) {
  unname(levels(key))[key]
}

paste_keys <- function(keys) {
  do.call(paste, c(unname(lapply(keys, shown_keys)), sep = ":"))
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

# Where each of `keys` is among the codes `labelled`, by its own label or else as a label. A
# repeated or blank label identifies nothing, and a number is a code unless all keys are labels.
find_labels <- function(keys, labelled) {
  distinct <- function(labels) replace(tolower(labels), labels %in% labels[duplicated(labels)], NA)
  found <- match(distinct(names(keys) %||% keys), distinct(names(labelled)), incomparables = NA)
  if (is.null(names(keys)) && (anyNA(found) || all(keys %in% labelled))) {
    found[is_number_like(keys) | keys %in% labelled] <- NA
  }
  found
}

# One table's `keys` as the codes that `labelled` gives their labels.
recode_labels <- function(keys, labelled, column, table) {
  found <- find_labels(keys, labelled)
  recoded <- replace(keys, !is.na(found), labelled[found[!is.na(found)]])
  if (anyDuplicated(recoded)) {
    stop_saefuse(
      "keys", column_label(column, table), " labels the codes ",
      listing(recoded[duplicated(recoded)]), " differently from the other tables.",
      remedy = "Convert it with `haven::as_factor()` in every table."
    )
  }
  recoded
}

# One column from several tables as keys with the same levels, all of them in use. If the first
# table is `settled`, the others take its spelling.
common_keys <- function(columns, column, settled = FALSE) {
  columns <- lapply(columns, as_key)
  used <- lapply(columns, function(x) which(tabulate(x, nlevels(x)) > 0))
  keys <- Map(function(x, used) levels(x)[used], columns, used)
  if (any(vapply(keys, function(keys) all(keys %in% 0:1) && length(keys) > 0, NA))) {
    keys <- lapply(keys, function(keys) {
      if (all(keys %in% c(FALSE, TRUE))) as.character(as.integer(as.logical(keys))) else keys
    })
  }
  labelled <- Find(function(keys) !is.null(names(keys)), keys)
  # Keys that still have their leading zeros set the spelling.
  padded <- vapply(keys, function(keys) any(grepl("^0[0-9]", keys)), NA)
  known <- character()
  for (table in names(keys)[order(!(padded | settled))]) {
    if (!is.null(labelled)) {
      keys[[table]] <- recode_labels(keys[[table]], labelled, column, table)
    }
    keys[[table]][] <- respell(keys[[table]], known, column, table)
    known <- union(known, keys[[table]])
  }
  every <- unlist(unname(keys))
  if (!is.null(labelled)) {
    every <- every[order(names(every) %in% c(NA, ""))]
    names(every)[names(every) %in% ""] <- NA
  }
  levels <- every[!duplicated(every)]
  Map(
    function(x, used, keys) {
      codes <- replace(integer(nlevels(x)), used, match(keys, levels))
      new_key(codes[x], levels)
    },
    columns, used, keys
  )
}

new_key <- function(codes, levels) {
  new_factor(codes, levels, "saefuse_key")
}
