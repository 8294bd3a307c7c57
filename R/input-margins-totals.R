# Whether an area's margins agree with each other.

# Margins may differ by this share without a word, as rounded ones do. Totals that differ by more
# than `other_universe` probably count other people. Categories that still differ by `unmet_share`
# after scaling cannot be met, unless that is fewer than `rounding_units` units.
rounding_share <- 0.01
other_universe <- 0.1
# One area's total that is this far off has probably lost a row.
lost_rows <- 0.2
unmet_share <- 0.05
rounding_units <- 10

# The `tables` with any that hold shares last, since the first one sets each area's total.
counts_first <- function(tables, size) {
  holds_shares <- function(table) {
    sizes <- read_numbers(named_column(size), table, table$kept)
    isTRUE(are_shares(group_sums(sizes, table$area, max(table$area))))
  }
  tables[order(suppressWarnings(vapply(tables, holds_shares, NA)))]
}

# Categories by areas.
margin_totals <- function(table, category, size, keys) {
  sizes <- read_numbers(named_column(size), table, table$kept)
  check_values(sizes, is.finite(sizes) & sizes >= 0, size, table$name, "sizes of zero or more")
  cell <- (table$area - 1L) * category$levels + category$rows
  matrix(group_sums(sizes, cell, category$levels * nrow(keys)), category$levels)
}

# Each margin's `totals`, scaled to the first one's in each area.
scaled_totals <- function(totals, names, keys) {
  first <- colSums(totals[[1]])
  for (k in seq_along(totals)[-1]) {
    own <- colSums(totals[[k]])
    if (any(own == 0 & first > 0)) {
      stop_saefuse(
        "margins", "`", names[[k]], "` has nobody in ",
        listing(key_labels(keys)[own == 0 & first > 0]),
        ", where `", names[[1]], "` has residents.",
        remedy = "Correct one, or leave those areas out."
      )
    }
    tell_scaled(own, first, unlist(names[c(k, 1)]), keys)
    totals[[k]] <- sweep(totals[[k]], 2, ifelse(own > 0, first / own, 0), `*`)
  }
  totals
}

tell_scaled <- function(own, first, names, keys) {
  gap <- ifelse(first > 0, abs(own / first - 1), 0)
  if (max(gap) <= rounding_share) {
    return(invisible())
  }
  if (are_shares(own[first > 0])) {
    return(
      note("`", names[1], "` holds shares, which are scaled to the totals of `", names[2], "`.")
    )
  }
  worst <- which.max(gap)
  text <- paste0(
    "The totals of `", names[1], "` differ from those of `", names[2], "` in ",
    count_of(sum(gap > rounding_share), "area"), ", most in ", listing(key_labels(keys)[worst]),
    ": ",
    big(signif(own[worst], 6)), " against ", big(signif(first[worst], 6)),
    ". They are scaled to the first table's."
  )
  lost <- any(gap > lost_rows & gap * first > rounding_units)
  if (lost || abs(sum(own) / sum(first) - 1) > other_universe) {
    warn_saefuse(
      "margins", text, remedy = "Check that both count the same people once, and lack no rows."
    )
  } else {
    note(text)
  }
}

# `misfit` is margins by areas, whose units are `sizes`.
check_margins_met <- function(misfit, sizes, tables, categories, keys) {
  units <- sweep(misfit, 2, sizes, `*`)
  unmet <- misfit > unmet_share & (units > rounding_units | misfit > 0.5)
  if (max(misfit) <= rounding_share) {
    return(invisible())
  }
  worst <- arrayInd(which.max(misfit + unmet), dim(misfit))
  own <- categories[[worst[1]]]
  shared <- intersect(own, unlist(categories[-worst[1]]))
  text <- paste0(
    "In ", listing(key_labels(keys)[worst[2]]), ", ", signif(100 * misfit[worst], 2), "% of `",
    tables[[worst[1]]]$name, "` conflicts with the other margins' counts by ",
    code(if (length(shared)) shared else own), "."
  )
  if (any(unmet)) {
    stop_saefuse(
      "margins", "No table of cells has these margins in ",
      count_of(sum(colSums(unmet) > 0), "area"),
      ". ", text,
      remedy = "Make the margins agree on the columns that they share, or leave one out."
    )
  }
  note("The margins cannot all be met exactly, so the first one holds. ", text)
}
