# The model of sae_selection(). Its `problem` is the engine's request.

selection_problem <- function(sample, areas, method, pooled, bins, prior) {
  counted <- sample$trials / clustering_effect(sample, areas)[sample$area]
  problem <- list(
    positives = group_sums(counted * sample$y, sample$area, areas),
    sizes = group_sums(counted, sample$area, areas), pooled = pooled, added = 0.5,
    concentration = if (prior == "weak") 1, weighted = method != "ignorable", counted = counted
  )
  if (pooled) {
    note_few_selection_areas(sum(problem$sizes > 0))
  }
  c(problem, if (problem$weighted) {
    selection_bins(sample, areas, bins, counted, method == "homogeneous", prior != "weak")
  })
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

selection_posterior <- function(result, problem, learned, control) {
  logits <- stats::qlogis(pmin(pmax(result$sampled, 1e-300), 1 - 1e-15))
  parameters <- cbind(
    mu = if (problem$pooled) result$mean else rowMeans(result$sampled),
    tau_1 = if (problem$pooled) result$concentration,
    tau_0 = if (learned && length(result$bin_concentration)) result$bin_concentration,
    selection_ratio = if (length(result$ratio)) result$ratio
  )
  new_posterior(
    "bins", parameters, 1, control, new_effects("binomial", matrix(0, nrow(logits), 0), logits),
    independent = TRUE, details = problem
  )
}
