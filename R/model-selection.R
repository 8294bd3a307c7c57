# The model of sae_selection(). Its `problem` is the engine's request.

# Its `positives` and `sizes` have a column for each split of any categories.
selection_problem <- function(inputs, method, pooled, bins, prior) {
  sample <- inputs$data
  areas <- inputs$count
  order <- inputs$outcome$order
  shares <- as.matrix(outcome_columns(sample, length(order)))
  with_share <- function(k) replace(sample, "y", list(shares[, k]))
  own <- if (length(order) > 2) order else c(order, 1)[1]
  effects <- each_once(lapply(own, function(k) clustering_effect(with_share(k), areas)))
  counted <- sample$trials / (Reduce(`+`, effects) / length(own))[sample$area]
  splits <- lapply(split_numbers(inputs$outcome), split_sample, sample = sample, order = order)
  sums <- function(values) {
    each <- lapply(if (length(order)) splits else list(sample), function(split) {
      group_sums(counted * (split[["at_risk"]] %||% 1) * values(split), sample$area, areas)
    })
    do.call(cbind, each)
  }
  problem <- list(
    positives = sums(function(split) split$y), sizes = sums(function(split) 1), order = order,
    pooled = pooled, added = 0.5, concentration = if (prior == "weak") 1,
    weighted = method != "ignorable", counted = counted
  )
  if (pooled) {
    note_few_selection_areas(sum(problem$sizes[, 1] > 0))
  }
  if (!problem$weighted) {
    return(problem)
  }
  cut <- function(own) {
    selection_bins(own, areas, bins, counted, method == "homogeneous", prior != "weak")
  }
  problem <- c(problem, cut(sample))
  if (length(order)) {
    # The engine's first outcome is the chain's last.
    outcomes <- lapply(rev(order), function(k) cut(with_share(k))$bins$positive)
    problem$bins <- c(problem$bins["set"], outcomes)
  }
  problem
}

# The engine's `bins`, whose probabilities are relative to `unit`, and the set of bins that each
# area uses. An area without a sample has none, which the engine reads as a number past the last.
selection_bins <- function(sample, areas, bins, counted = NULL, shared = FALSE, midpoints = FALSE) {
  trials <- sample$trials
  probability <- trials / sample$weight
  unit <- stats::weighted.mean(probability, trials)
  area_set <- if (shared) {
    rep(1L, areas)
  } else {
    match(seq_len(areas), sort(unique(sample$area)), .Machine$integer.max)
  }
  request <- list(
    probability = probability / unit, y = sample$y, trials = trials, counted = counted %||% trials,
    set = area_set[sample$area], bins = as.double(bins), midpoints = midpoints
  )
  list(bins = engine("selection_bins", request), unit = unit, area_set = area_set)
}

note_few_selection_areas <- function(sampled) {
  if (sampled < 4) {
    note(
      "With ", count_of(sampled, "sampled area"), ", `mu` and `tau_1` rest mostly on their priors."
    )
  }
}

selection_posterior <- function(result, problem, learned, outcome, control) {
  ratios <- matrix(result$ratio, draw_count(control))
  posteriors <- Map(result$splits, seq_along(result$splits), f = function(own, j) {
    logits <- stats::qlogis(pmin(pmax(own$sampled, 1e-300), 1 - 1e-15))
    parameters <- cbind(
      mu = if (problem$pooled) own$mean else rowMeans(own$sampled),
      tau_1 = if (problem$pooled) own$concentration,
      tau_0 = if (learned && j == 1 && length(result$bin_concentration)) result$bin_concentration,
      selection_ratio = if (length(ratios)) ratios[, ncol(ratios) + 1 - j]
    )
    effects <- new_effects("binomial", matrix(0, nrow(logits), 0), logits)
    new_posterior("bins", parameters, 1, control, effects, independent = TRUE)
  })
  several <- length(outcome$levels) > 0
  posterior <- if (several) chain_posterior(posteriors, outcome, FALSE) else posteriors[[1]]
  replace(posterior, "details", list(problem))
}
