# Each probability's bin and the bins' midpoints. Tied values always share a bin.
cut_probabilities <- function(probability, bins) {
  probability <- signif(probability, 10)
  sorted <- sort.int(probability, method = "quick")
  tops <- unique(sorted)
  if (length(tops) > bins) {
    tops <- unique(sorted[ceiling(length(sorted) * seq_len(bins) / bins - 1e-9)])
  }
  lowest <- sorted[findInterval(c(-Inf, tops[-length(tops)]), sorted) + 1]
  bottoms <- ifelse(lowest == tops, tops, c(sorted[1], tops[-length(tops)]))
  list(
    bin = findInterval(probability, tops, left.open = TRUE) + 1L,
    midpoints = (bottoms + tops) / 2
  )
}

# The engine's table of bins, with probabilities relative to the mean probability.
selection_bins <- function(sample, counted, areas, bins, shared, midpoints) {
  probability <- 1 / sample$weight
  unit <- mean(probability)
  members <- if (shared) {
    list(seq_along(probability))
  } else {
    split(seq_along(probability), sample$area)
  }
  cuts <- lapply(unname(members), function(rows) cut_probabilities(probability[rows] / unit, bins))
  sizes <- vapply(cuts, function(cut) length(cut$midpoints), 1L)
  rows <- unlist(members, use.names = FALSE)
  bin <- unlist(Map(function(cut, start) cut$bin + start, cuts, cumsum(sizes) - sizes))
  weight <- unit / probability[rows]
  moments <- function(counts) group_sums(counts * cbind(1, weight, weight^2), bin, sum(sizes))
  both <- moments(rep(1, length(rows)))
  variance <- pmax(both[, 3] - both[, 2]^2 / both[, 1], 0) / pmax(both[, 1] - 1, 1)
  columns <- lapply(0:1, function(outcome) {
    own <- moments((counted * abs(1 - outcome - sample$y))[rows])
    if (midpoints) {
      return(cbind(unlist(lapply(cuts, `[[`, "midpoints")), own[, 1], 0))
    }
    cbind(ifelse(own[, 1] > 0, own[, 1] / own[, 2], both[, 1] / both[, 2]), own[, 1], variance)
  })
  list(
    bins = do.call(cbind, columns),
    bin_pair = rep(seq_along(sizes), sizes),
    unit = unit,
    area_pair = if (shared) {
      rep(1L, areas)
    } else {
      match(seq_len(areas), names(members), nomatch = .Machine$integer.max)
    }
  )
}
