# The survey that some fits share, and its folds. A split, as in `survey-folds.R`, also has:
#
#   keys, direct   the areas and their whole direct estimates, as areas by categories
#   fraction       the share of each area that was sampled, where its variance does not allow for it
#   rows           for unit records: each fold's training rows, as `input-training.R` reads them

# The fit whose sample judges all `fits`: that with the most unit records.
judging_fit <- function(fits) {
  sizes <- vapply(fits, function(fit) length(unit_records(fit)$y), 1)
  judge <- which.max(sizes)
  for (k in seq_along(fits)[-judge]) {
    check_same_survey(fits[[k]], fits[[judge]], names(fits)[c(k, judge)])
  }
  fits[[judge]]
}

check_same_survey <- function(fit, judge, names) {
  pair <- paste(listing(names[1]), "and", listing(names[2]))
  same <- function(a, b) isTRUE(all.equal(a, b, tolerance = 1e-6, check.attributes = FALSE))
  area <- judged_areas(fit, judge$areas$keys)
  own <- unit_records(fit)
  theirs <- unit_records(judge)
  levels <- judge$request$outcome$levels
  agrees <- setequal(fit$request$outcome$levels, levels) && if (is.null(own)) {
    direct <- take(direct_matrix(fit, levels), area)
    both <- !is.na(direct + direct_matrix(judge))
    any(both) && same(direct[both], direct_matrix(judge)[both])
  } else {
    rows <- match(own$rows, theirs$rows)
    shared <- which(!is.na(rows))
    parts <- function(one, sample, rows, area) {
      weight <- sample$weight[rows]
      list(take(outcome_matrix(one, sample, levels), rows), weight / sum(weight), area)
    }
    length(shared) > 0 && same(
      parts(fit, own, shared, own$area[shared]),
      parts(judge, theirs, rows[shared], area[theirs$area[rows[shared]]])
    )
  }
  if (!agrees) {
    stop_saefuse(
      "validation", pair, " are not fits of the same outcome, areas and weights in one survey.",
      remedy = "Give unit records with the same rows in the same order, or their direct estimates."
    )
  }
  if (length(own) && !identical(own$rows, theirs$rows)) {
    note(pair, " use different rows. Both are judged on those of the second.")
  }
}

# The fit's area for each of some `keys`.
judged_areas <- function(fit, keys) {
  own <- fit$areas$keys
  if (length(own) != length(keys)) {
    return(match(key_labels(keys), key_labels(own)))
  }
  suppressMessages(
    match_keys(if (setequal(names(own), names(keys))) keys[names(own)] else keys, own, "...")
  )
}

# A sample's outcomes, with a column for each of some `levels` if the fit has categories.
outcome_matrix <- function(fit, sample, levels = own) {
  own <- fit$request$outcome$levels
  y <- as.matrix(outcome_columns(sample, length(own)))
  if (length(own)) take_columns(y, match(levels, own)) else y
}

direct_matrix <- function(fit, levels = fit$request$outcome$levels) {
  sample <- unit_records(fit)
  if (!is.null(sample)) {
    y <- outcome_matrix(fit, sample, levels)
    return(group_means(y, NULL, sample$weight, sample$area, area_count(fit))$x)
  }
  if (length(levels) == 0) {
    return(as.matrix(fit$areas$direct))
  }
  take(outcome_matrix(fit, fit$sample, levels), match(seq_len(area_count(fit)), fit$sample$area))
}

# So many more deals leave a tenth of the first one's noise.
spare_deals <- 10

# The split to refit on, and then the spare ones, which have no training rows.
split_often <- function(judge, fits, rows, folds) {
  first <- split_survey(judge, fits, rows, folds)
  spare <- lapply(seq_len(spare_deals), function(deal) {
    split <- suppressWarnings(suppressMessages(split_survey(judge, fits, rows, folds)))
    split[c("share", "held", "fraction", "direct")]
  })
  c(list(first), spare)
}

# `fits` are all that the `judge` judges, and `rows` is the number in its `data`.
split_survey <- function(judge, fits, rows, folds) {
  direct <- direct_matrix(judge)
  split <- if (is.null(unit_records(judge))) {
    c(split_table(judge, fits, direct, folds), list(fraction = 0))
  } else {
    split_records(judge, fits, rows, folds)
  }
  c(split, list(keys = judge$areas$keys, direct = direct))
}

split_table <- function(judge, fits, direct, folds) {
  if (any(vapply(fits, function(fit) is_correlated(fit$sample$correlation), NA))) {
    stop_saefuse(
      "validation", "Direct estimates whose errors are correlated between periods cannot be split.",
      remedy = "Fit the unit records, with a design whose clusters are the recurring people."
    )
  }
  y <- direct[, 1]
  se <- judge$areas$direct_se
  if (inherits(judge$posterior, "saefuse_counts")) {
    count <- spread_rows(judge$sample$y, judge$sample$area, length(y))
    return(thin_rates(count, ifelse(count > 0, count / y, judge$population$sizes), folds))
  }
  if (!any(vapply(fits, outcome_range, "") == "proportion")) {
    logged <- any(vapply(fits, function(fit) fit$blueprint$transform == "log", NA))
    return(thin_estimates(y, se^2, folds, logged && all(y > 0, na.rm = TRUE)))
  }
  sizes <- table_sizes(judge, area_domains(judge, seq_along(y)))
  if (ncol(direct) > 1) {
    return(thin_shares(direct, sizes$n_eff, folds))
  }
  split <- thin_shares(cbind(y, 1 - y), share_law(y, se, sizes)$size, folds)
  replace(split, "held", list(lapply(split$held, take_columns, 1)))
}

split_records <- function(judge, fits, rows, folds) {
  sample <- unit_records(judge)
  areas <- area_count(judge)
  y <- outcome_matrix(judge, sample)
  fraction <- sampled_fraction(judge, fits)
  links <- record_links(judge, fits)
  split <- if (sample$counts && length(links) == 0) {
    counts <- round(sample$trials * if (ncol(y) == 1) cbind(y, 1 - y) else y)
    open <- fraction < 1 & sample_sizes(sample, sample$area, areas) > 1
    split_of_counts(sample, counts, ncol(y), open, folds)
  } else {
    strata <- sample$design[["strata"]]
    stratum <- strata$stratum[strata$cluster] %||% sample$area
    fold <- deal_folds(sample$area, stratum, links, fraction < 1, folds)
    split_of_rows(sample, y, fold, folds, areas)
  }
  training <- lapply(seq_len(folds), function(k) {
    training_rows(sample, split$factors[[k]], split[["counts"]][[k]], rows, 1 - 1 / folds)
  })
  c(split[c("share", "held")], list(fraction = fraction, rows = training, sample = sample))
}

# What a fold leaves of the `rows` of `data`, by a `factor` on the weights and any `counts`.
# Each area keeps its sum of weights, unless they never stood for a population.
training_rows <- function(sample, factor, counts, rows, fraction) {
  left <- if (is.null(counts)) factor > 0 else rowSums(counts) / sample$trials
  total <- function(x) group_sums(sample$weight * x, sample$area, max(sample$area))
  wanted <- total(if (has_relative_weights(sample)) left else 1)
  raised <- wanted / pmax(total(left * factor), 1e-300)
  list(
    factor = replace(rep(1, rows), sample$rows, factor * raised[sample$area]), fraction = fraction,
    counts = if (!is.null(counts)) take(counts, match(seq_len(rows), sample$rows))
  )
}

# By the design, or by the first fit that knows the areas' sizes.
sampled_fraction <- function(judge, fits) {
  sample <- unit_records(judge)
  areas <- area_count(judge)
  fraction <- sampling_fraction(sample, sample$area, areas)
  sized <- Find(function(fit) any(is.finite(fit$prediction$size)), fits)
  if (!is.null(sized)) {
    people <- group_sums(sample$trials * sample$people, sample$area, areas)
    size <- sized$prediction$size[judged_areas(sized, judge$areas$keys)]
    fraction <- pmax(fraction, people / size, na.rm = TRUE)
  }
  ifelse(is.na(fraction), 0, ifelse(fraction > 1 - 1e-9, 1, fraction))
}

# Indexes of the judge's rows that must stay together: every fit's clusters, sub-areas and people.
record_links <- function(judge, fits) {
  rows <- unit_records(judge)$rows
  links <- lapply(Filter(function(fit) length(unit_records(fit)), fits), function(fit) {
    sample <- unit_records(fit)
    grid <- period_index(fit$areas$keys, fit$areas$periods)
    if (has_periods(fit$areas$periods)) {
      sample$design <- with_named_clusters(sample, grid)$design
    }
    own <- without_nulls(list(
      sample$design[["strata"]]$cluster, if (fit$model == "subarea") sample$group,
      if (length(sample[["id"]])) group_index(c(list(grid$place[sample$area]), sample$id))
    ))
    warn_hidden_links(fit, sample, any(vapply(own, is_split_by, NA, sample$area)))
    lapply(own, function(index) {
      found <- index[match(rows, sample$rows)]
      ifelse(is.na(found), -seq_along(rows), found)
    })
  })
  Filter(anyDuplicated, unlist(links, recursive = FALSE, use.names = FALSE))
}

warn_hidden_links <- function(fit, sample, recurs) {
  hidden <- if (!is.null(sample$design[["replicates"]])) {
    "Replicate weights do not say which units share a cluster"
  } else if (is_correlated(fit$sample$correlation) && !recurs) {
    "The errors are correlated between periods, but the design does not say who recurs"
  }
  if (!is.null(hidden)) {
    warn_saefuse(
      "validation", hidden, ", so the folds may part them. That flatters the direct estimate, and ",
      "models that stay close to it.",
      remedy = "Give a design with the clusters or people as `ids`."
    )
  }
}

# Whether each area has a sample on both sides of fold `k`.
is_parted <- function(split, k) {
  (split$share[[k]] > 0 & split$share[[k]] < 1 - 1e-9) %in% TRUE
}

# The direct estimates without fold `k`.
kept_direct <- function(split, k) {
  share <- ifelse(is_parted(split, k), split$share[[k]], 0)
  held <- replace(split$held[[k]], share == 0, 0)
  (split$direct - share * held) / (1 - share)
}

# What fold `k` leaves of a fit's data.
fold_training <- function(fit, judge, split, k) {
  if (!is.null(unit_records(fit))) {
    bars <- fit$blueprint$basis$bars
    clusters <- rlang::set_names(pluck_each(bars, "clusters"), vapply(bars, `[[`, "", "name"))
    return(c(split$rows[[k]], list(clusters = clusters)))
  }
  own <- match(seq_len(area_count(fit)), judged_areas(fit, split$keys))
  range <- outcome_ranges[[outcome_range(fit)]]
  kept <- pmin(pmax(kept_direct(split, k), range[1]), range[2])
  levels <- fit$request$outcome$levels
  columns <- if (length(levels)) match(levels, judge$request$outcome$levels) else 1
  share <- ifelse(is_parted(split, k), 1 - split$share[[k]], 1)[own]
  list(
    y = kept[own, columns, drop = FALSE], share = replace(share, is.na(share), 1),
    variance = if (length(split$rows) && length(levels) == 0) kept_variance(fit, split, k, own)
  )
}

# A table that has the records' own variances gets those of the rows that are left.
kept_variance <- function(fit, split, k, own) {
  sample <- split$sample
  variance <- function(sample) {
    direct_means(sample, sample$y, sample$area, nrow(split$keys))$variance
  }
  same <- all.equal(variance(sample)[own], fit$areas$direct_se^2, check.attributes = FALSE)
  if (isTRUE(same) && !sample$counts) {
    sample$at_risk <- split$rows[[k]]$factor[sample$rows]
    sample$design$whole$factor <- if (length(sample$design[["whole"]])) sample$at_risk
    variance(at_risk_part(sample))[own]
  }
}
