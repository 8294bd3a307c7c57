# Reads an outcome with several categories from each sample, and puts them in the chain's order.

most_categories <- 50

# As read_outcome(), with the outcome's `levels`, their `order` in the chain, any `codes`, and each
# sample's `categories`. A sample's `y` is that of the first split.
read_categories <- function(written, values, family) {
  name <- deparse1(written, backtick = FALSE)
  read <- if (NCOL(values[[1]]) > 1) read_category_counts else read_category_levels
  found <- read(written, values, family)
  count <- check_category_count(length(found$levels), name)
  sizes <- lapply(found$samples, function(own) {
    colSums((own[["trials"]] %||% 1) * outcome_columns(own, count))
  })
  note_empty_categories(sizes, found$levels, name)
  order <- chain_order(sizes[[1]], found$levels, family)
  samples <- lapply(found$samples, function(own) c(own, list(y = category_share(own, order[1]))))
  list(
    name = name, positive = NULL, levels = found$levels, codes = found[["codes"]], order = order,
    samples = samples
  )
}

# An ordinal chain runs down the levels. A multinomial one starts with the rarest category, whatever
# the levels' order. Two levels are split as a binary outcome is.
chain_order <- function(sizes, levels, family) {
  if (family == "ordinal" || length(levels) == 2) {
    return(rev(seq_along(levels)))
  }
  order(signif(sizes, 9), key_rank(levels))
}

check_category_count <- function(count, name) {
  if (count > most_categories) {
    stop_saefuse(
      "limit", "The outcome ", code(name), " has ", big(count), " categories. The most is ",
      most_categories, ".",
      remedy = "Merge the rare ones. For a measurement or a count, use another `family`."
    )
  }
  if (count < 2) {
    stop_saefuse("outcome", "The outcome ", code(name), " has only one category.")
  }
  count
}

# The names of the columns of `cbind(a, b, c)`, or of a matrix.
column_levels <- function(written, values) {
  levels <- colnames(values) %||% character(ncol(values))
  parts <- if (rlang::is_call(written, "cbind", n = ncol(values))) as.list(written)[-1]
  others <- vapply(parts %||% as.double(seq_along(levels)), deparse1, "", backtick = FALSE)
  levels <- unname(ifelse(nzchar(levels), levels, others))
  if (anyDuplicated(levels)) {
    stop_saefuse(
      "outcome", "The outcome ", code(deparse1(written)), " has ",
      listing(levels[duplicated(levels)]), " twice."
    )
  }
  levels
}

read_category_counts <- function(written, values, family) {
  check_category_count(ncol(values[[1]]), deparse1(written))
  levels <- column_levels(written, values[[1]])
  one <- function(counts, table) {
    columns <- match(levels, column_levels(written, counts))
    if (anyNA(columns) || ncol(counts) != length(levels)) {
      stop_saefuse(
        "outcome", column_label(deparse1(written), table), " must have the columns ",
        listing(levels, most = 12), "."
      )
    }
    counts <- do.call(cbind, Map(columns, levels, f = function(k, level) {
      check_outcome(as_numbers(counts[, k], level, table), level, table, "poisson")
    }))
    list(categories = unname(counts / rowSums(counts)), trials = unname(rowSums(counts)))
  }
  warn_total_column(values[[1]], levels)
  list(levels = levels, samples = Map(one, values, names(values)))
}

warn_total_column <- function(counts, levels) {
  others <- rowSums(counts) - counts
  is_total <- colSums(abs(counts - others) > 1e-3 * counts, na.rm = TRUE) == 0
  named <- grepl("^(n|all|size|total|trials)$", levels, ignore.case = TRUE)
  for (level in levels[is_total | (named & colSums(counts < others, na.rm = TRUE) == 0)][1]) {
    if (!is.na(level) && (length(levels) > 2 || any(named))) {
      warn_saefuse(
        "outcome", code(level), " is taken as one more category, but looks like their total.",
        remedy = "Give `cbind()` one column for each category, and no others."
      )
    }
  }
}

# The samples' values are matched as keys are: by code or label, whatever their case.
read_category_levels <- function(written, values, family) {
  name <- deparse1(written, backtick = FALSE)
  for (y in values) {
    check_category_count(max(length(unique(without_class(y))), 2), name)
  }
  frames <- lapply(values, function(y) as_frame(rlang::set_names(list(y), name), length(y)))
  found <- index_keys(frames)
  used <- shown_keys(found$keys[[1]])
  declared <- declared_levels(values[[1]], found$keys)
  check_same_levels(lapply(found$index, function(index) used[unique(index)]), declared, name)
  levels <- union(declared, used)
  if (family == "ordinal" && length(levels) > 2 && is_text(values[[1]])) {
    levels <- rising_levels(levels, declared, is.ordered(values[[1]]), name)
  }
  samples <- lapply(found$index, function(index) list(categories = match(used, levels)[index]))
  list(levels = levels, codes = coded_keys(found$keys[[1]])[match(levels, used)], samples = samples)
}

# A factor's levels, as the outcome's `keys` spell them. Unused ones count unless they are many.
declared_levels <- function(y, keys) {
  if (is.factor(y)) {
    own <- levels(as_clean_factor(if (nlevels(y) > most_categories) droplevels(y) else y))
    found <- suppressMessages(match_keys(own, keys, "levels"))
    ifelse(is.na(found), own, shown_keys(keys[[1]])[found])
  }
}

# `used` has the levels in each sample, and the first has `declared` some.
check_same_levels <- function(used, declared, name) {
  first <- names(used)[1]
  for (table in names(used)[-1]) {
    extra <- setdiff(used[[table]], c(used[[1]], declared))
    lacking <- setdiff(used[[1]], used[[table]])
    if (length(extra) && length(lacking)) {
      stop_saefuse(
        "keys", "The outcome ", code(name), " has ", listing(lacking), " only in `", first,
        "`, and ", listing(extra), " only in `", table, "`.",
        remedy = paste0(
          "Spell each category alike in both. If these do differ, give `", first, "` a factor ",
          "with all of them as its levels."
        )
      )
    }
  }
  levels <- unique(unlist(used))
  folded <- fold_key(levels)
  if (anyDuplicated(folded)) {
    warn_saefuse(
      "keys", "The outcome ", code(name), " has the categories ",
      listing(levels[folded %in% folded[duplicated(folded)]]),
      ", which differ only in letter case or leading zeros.", remedy = "Spell each one way."
    )
  }
}

# The `levels` of text or a factor, from the lowest up. An alphabetical order that is not `ordered`
# may be no one's choice.
rising_levels <- function(levels, declared, ordered, name) {
  if (length(declared) && length(levels) > length(declared)) {
    stop_saefuse(
      "outcome", listing(setdiff(levels, declared)), " has no place among the ordered levels of ",
      code(name), ".", remedy = "Add it to the factor's levels, or leave those rows out."
    )
  }
  # Labels such as those of `cut()` begin with numbers that rise.
  leading <- suppressWarnings(as.double(sub("^[[(]?(-?[0-9.]+).*", "\\1", levels)))
  numbered <- isFALSE(is.unsorted(leading, strictly = TRUE))
  chosen <- length(declared) > 0 && (numbered || !identical(levels, sort(levels)))
  numbers <- suppressWarnings(as.double(levels))
  if (!chosen && !ordered && !anyNA(numbers)) {
    return(levels[order(numbers)])
  }
  jumbled <- isTRUE(is.unsorted(numbers) && is.unsorted(-numbers))
  if (!chosen && (!ordered || jumbled)) {
    warn_saefuse(
      "outcome", "The levels of ", code(name), " are taken to rise in alphabetical order: ",
      listing(levels, most = 12), ".", remedy = "Make it an ordered factor, with its `levels`."
    )
  }
  levels
}

# `sizes` has each sample's units in each category.
note_empty_categories <- function(sizes, levels, name) {
  first <- names(sizes)[1]
  empty <- sizes[[1]] == 0
  elsewhere <- Reduce(`+`, sizes) > 0
  if (any(empty & elsewhere)) {
    warn_saefuse(
      "categories", "Nobody in `", first, "` has ", listing(levels[empty & elsewhere]), " in ",
      code(name), ". That sample sets each category's level, so this share is estimated near zero.",
      remedy = "If its respondents could not give that answer, leave it out of every sample."
    )
  }
  if (!all(elsewhere)) {
    note(
      "No sampled unit has ", listing(levels[!elsewhere]), " in ", code(name), ", so its share is ",
      "estimated near zero. If nobody can have it, drop it from the outcome."
    )
  }
  for (table in names(sizes)[-1]) {
    for (lacking in Filter(length, list(levels[sizes[[table]] == 0 & !empty]))) {
      note("Nobody in `", table, "` has ", listing(lacking), " in ", code(name), ".")
    }
  }
}
