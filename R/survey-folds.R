# Splits a sample, or a table of direct estimates, into folds for cross-validation. A split has an
# element for each fold in:
#
#   share   the part of each area's weight that the fold holds out
#   held    that part's direct estimates, as areas by categories

# Each row's fold, or 0 if it is never held out. Rows that any of the `links` join stay together.
# Folds are dealt in turn within areas and strata, and only from the areas that are `open`.
deal_folds <- function(area, stratum, links, open, folds) {
  cluster <- joined_rows(links, length(area))
  first <- first_rows(cluster, max(cluster))
  pieces <- !duplicated(group_index(list(area, cluster)))
  open <- open & tabulate(area[pieces], length(open)) > 1
  dealt <- unique(cluster[open[area]])
  turn <- order(area[first][dealt], stratum[first][dealt], stats::runif(length(dealt)))
  fold <- integer(length(first))
  fold[dealt[turn]] <- rep_len(sample.int(folds), length(dealt))
  fold[cluster]
}

# The groups of `rows` that no index among the `links` cuts across.
joined_rows <- function(links, rows) {
  label <- seq_len(rows)
  repeat {
    before <- label
    for (index in links) {
      rising <- order(label)
      label <- label[rising][match(index, index[rising])]
    }
    if (identical(label, before)) {
      return(group_index(list(label)))
    }
  }
}

# The units that each fold takes from a matrix of `counts`, as evenly as each row's sum allows.
deal_counts <- function(counts, folds) {
  dealt <- vector("list", folds)
  for (k in seq_len(folds)) {
    left <- rowSums(counts)
    wanted <- floor(left / (folds - k + 1) + stats::runif(nrow(counts)))
    own <- 0 * counts
    for (j in seq_len(ncol(counts))) {
      left <- left - counts[, j]
      own[, j] <- stats::rhyper(nrow(counts), counts[, j], left, wanted)
      wanted <- wanted - own[, j]
    }
    counts <- counts - own
    dealt[[k]] <- own
  }
  dealt
}

# The split of a sample's outcomes `y` by each row's `fold`, with each fold's `factors` on the
# weights. What it holds is what the kept rows' estimates lack of the whole sample's.
split_of_rows <- function(sample, y, fold, folds, areas) {
  means <- function(factor) group_means(y, NULL, sample$weight * factor, sample$area, areas)$x
  raised <- lapply(seq_len(folds), function(k) stratum_factors(sample$design, fold == k))
  share <- lapply(raised, held_shares, sample = sample, areas = areas)
  factors <- lapply(raised, recalibrated_factors, sample$design[["whole"]])
  whole <- means(1)
  held <- function(factor, share) whole + (whole - means(factor)) * (1 / share - 1)
  list(share = share, held = Map(held, factors, share), factors = factors)
}

# The same for rows of `counts`, which are dealt unit by unit in the areas that are `open`. It has
# the `counts` that each fold leaves.
split_of_counts <- function(sample, counts, columns, open, folds) {
  areas <- length(open)
  dealt <- deal_counts(counts * open[sample$area], folds)
  means <- lapply(dealt, function(own) {
    taken <- rowSums(own)
    y <- take_columns(own, seq_len(columns)) / pmax(taken, 1)
    group_means(y, NULL, sample$weight * taken / sample$trials, sample$area, areas)
  })
  whole <- group_sums(sample$weight, sample$area, areas)
  list(
    share = lapply(means, function(own) own$weight / whole), held = pluck_each(means, "x"),
    factors = lapply(dealt, function(own) 1 * (rowSums(own) < sample$trials)),
    counts = lapply(dealt, function(own) counts - own)
  )
}

# Shares are split as the units of their effective `size` would be.
thin_shares <- function(shares, size, folds) {
  units <- ifelse(is.finite(size * rowSums(shares)) & size >= 1.5, round(size), 0)
  edges <- round(units * shares %*% upper.tri(diag(ncol(shares)), diag = TRUE))
  counts <- edges - cbind(0, take_columns(edges, -ncol(edges)))
  counts[is.na(counts)] <- 0
  dealt <- deal_counts(counts, folds)
  list(
    share = lapply(dealt, function(own) rowSums(own) / pmax(units, 1)),
    held = lapply(dealt, function(own) own / rowSums(own) + shares - counts / units)
  )
}

# Estimates become independent parts with `folds` times their `variance`, which are normal, or else
# gamma to stay `positive`.
thin_estimates <- function(y, variance, folds, positive) {
  open <- (is.finite(y * variance) & variance > 0) %in% TRUE
  y[!open] <- variance[!open] <- 1
  count <- length(y) * folds
  held <- if (positive) {
    parts <- matrix(stats::rgamma(count, y^2 / variance / folds), ncol = folds) + 1e-100
    y * parts / rowMeans(parts)
  } else {
    noise <- matrix(stats::rnorm(count), ncol = folds)
    y + sqrt(folds * variance) * (noise - rowMeans(noise))
  }
  list(
    share = rep(list(open / folds), folds), held = lapply(seq_len(folds), take_columns, x = held)
  )
}

# Poisson counts fall into the folds at random, and each fold has its part of the `exposure`.
thin_rates <- function(count, exposure, folds) {
  open <- is.finite(count / exposure)
  left <- replace(count, !open, 0)
  held <- vector("list", folds)
  for (k in seq_len(folds)) {
    own <- stats::rbinom(length(left), left, 1 / (folds - k + 1))
    left <- left - own
    held[[k]] <- as.matrix(folds * own / exposure)
  }
  list(share = rep(list(open / folds), folds), held = held)
}
