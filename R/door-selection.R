#' Proportions when selection depends on the outcome
#'
#' Corrects area proportions for a relation between a binary outcome and the
#' selection probabilities (one over the weights), after Choi, Nandram and Kim
#' (2021). The probabilities are cut into bins at their quantiles, and the model
#' compares their distribution among positives and negatives. Draws are
#' independent, so there is nothing to tune. Use [selection_check()] first.
#'
#' Tied weights give fewer bins, and equal weights give the ignorable model. An
#' area without a sample borrows the selection effect of a random sampled area.
#' Clustering scales an area's counts down by its design effect.
#'
#' The paper centres the prior on the bins' shares at their own maximum likelihood
#' estimate and learns its weight, which uses the data twice and takes the shares
#' as almost known. `prior = "published"` does that, after adding one half to the
#' counts. `"weak"` gives the prior the weight of one observation. It also represents
#' a bin by its units' mean weight, not its midpoint, and allows for the weights'
#' variation inside bins.
#'
#' @inheritParams sae_unit
#' @param formula A formula: `y ~ 1` for unit records, or `cbind(yes, no) ~ 1` for
#'   counts of units that share a weight.
#' @param population `NULL` or a data frame whose rows give the areas' sizes `N`.
#'   Otherwise an area's size is the sum of its weights.
#' @param method A string: `"heterogeneous"` for a selection effect in each area,
#'   `"homogeneous"` for one in all, or `"ignorable"` for none.
#' @param pooled A logical: whether areas borrow strength from each other. If
#'   `FALSE`, each area's sample proportion has a uniform prior.
#' @param bins A whole number: the most bins of selection probabilities.
#' @param prior A string: `"weak"` or `"published"`.
#' @inherit sae_unit return
#' @references Choi, S., Nandram, B. and Kim, D. (2021). Bayesian predictive
#'   inference of small area proportions under selection bias.
#' @seealso [selection_summary()]
#' @examples
#' sae_selection(obese ~ 1, county_survey, area = ~county, weights = ~weight)
#'
#' sae_selection(cbind(limited, n - limited) ~ 1, activity_limitation, area = ~domain,
#'               method = "ignorable")
#' @export
sae_selection <- function(
  formula, data, area, weights = NULL, population = NULL, method = "heterogeneous", pooled = TRUE,
  bins = 5, prior = "weak", draws = 4000, chains = 4, seed = NULL,
  threads = getOption("saefuse.threads", 2), progress = interactive(), ..., size = NULL,
  subset = NULL
) {
  check_required()
  check_no_dots(...)
  call <- match.call()
  keeping_notes({
    control <- new_control(draws, chains, seed, threads, progress)
    check_choice(method, "method", c("heterogeneous", "homogeneous", "ignorable"))
    check_choice(prior, "prior", c("weak", "published"))
    check_count(bins, "bins", most = 100)
    inputs <- read_selection_inputs(
      formula, data, area, weights, list(population = population),
      subset = subset_formula(rlang::enquo(subset)), sizing = size_rule(size, population)
    )
    sample <- inputs$data
    population <- sample_population(inputs)
    areas <- with_sizes(area_table(inputs), population)
    check_draws_size(nrow(areas), control)
    trials <- sample[["trials"]] %||% rep(1, length(sample$y))
    probability <- trials / sample$weight
    if (method != "ignorable" && diff(range(probability)) <= 1e-9 * max(probability)) {
      note(
        "Without unequal weights there is no selection effect to estimate, ",
        "so the model is the ignorable one."
      )
      method <- "ignorable"
    }
    counted <- trials / clustering_effect(sample, nrow(areas))[sample$area]
    problem <- list(
      positives = group_sums(counted * sample$y, sample$area, nrow(areas)),
      sizes = group_sums(counted, sample$area, nrow(areas)),
      pooled = check_flag(pooled, "pooled"),
      added = 0.5,
      concentration = if (prior == "weak") 1
    )
    if (method != "ignorable") {
      shared <- method == "homogeneous"
      problem <- c(
        problem, selection_bins(sample, nrow(areas), bins, counted, shared, prior == "published")
      )
    }
    if (pooled) {
      note_few_selection_areas(sum(areas$n > 0))
    }
    finite <- prior == "weak"
    problem$weighted <- method != "ignorable"
    result <- run_selection(problem, sample, areas$size, finite, control)
    model <- selection_model(result, problem, counted, prior == "published")
    model$finite <- finite
    fit <- new_fit(
      "selection", method, inputs, areas, model, control, call, formula, "binomial"
    )
    finish_fit(fit, population, result$draws)
  })
}

read_selection_inputs <- function(formula, data, area, weights, ...) {
  if (!identical(check_formula(formula, "formula", sides = 2)[[3]], 1)) {
    stop_saefuse(
      "formula", "This model takes no covariates.",
      remedy = "Write `y ~ 1`, or use `sae_cells()`."
    )
  }
  read_inputs(formula, read_sample(data, weights), area, ..., family = "binomial")
}

# The engine's `bins`, whose probabilities are relative to `unit`, and the set of bins that each
# area uses. An area without a sample has none, which the engine reads as a number past the last.
selection_bins <- function(sample, areas, bins, counted = NULL, shared = FALSE, midpoints = FALSE) {
  trials <- sample[["trials"]] %||% rep(1, length(sample$y))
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

selection_model <- function(result, problem, counted, learned) {
  logits <- stats::qlogis(pmin(pmax(result$sampled, 1e-300), 1 - 1e-15))
  list(
    parameters = cbind(
      mu = if (problem$pooled) result$mean else rowMeans(result$sampled),
      tau_1 = if (problem$pooled) result$concentration,
      tau_0 = if (learned && length(result$bin_concentration)) result$bin_concentration,
      selection_ratio = if (length(result$ratio)) result$ratio
    ),
    coefficient_count = 1,
    effects = new_effects("binomial", matrix(0, nrow(logits), 0), logits),
    rows = list(x = matrix(0, length(counted), 0), power = counted),
    own = list(problem = problem),
    independent = TRUE
  )
}

note_few_selection_areas <- function(sampled) {
  if (sampled < 4) {
    note(
      "With ", count_of(sampled, "sampled area"), ", `mu` and `tau_1` rest mostly on their priors."
    )
  }
}

# `observed` marks the areas whose sampled units are part of these populations.
run_selection <- function(problem, sample, sizes, observed, control) {
  weight <- observed_weights(sample, sizes, isTRUE(problem[["weighted"]]))
  problem$known <- known_part(
    sample$y, weight * rep_len(observed, length(sizes))[sample$area], sample$area, sizes
  )
  extend <- function(values, fill) c(values, rep(fill, length(sizes) - length(values)))
  problem[c("positives", "sizes")] <- lapply(problem[c("positives", "sizes")], extend, 0)
  problem$area_set <- extend(problem$area_set, .Machine$integer.max)
  engine("selection", c(problem, list(population = sizes)), control)
}

# The draws are independent and come from the seed, so a prediction makes them again.
#' @export
predict_domains.saefuse_selection <- function(fit, domains, statistic, summary = NULL) {
  run_selection(
    fit$problem, fit$sample, domains$size, fit$population[["observed"]] %||% FALSE, fit$control
  )$draws
}

#' @export
set_target.saefuse_selection <- function(fit) fit

#' @export
add_area_effects.saefuse_selection <- function(fit, count) fit

#' @export
describe_model.saefuse_selection <- function(fit) {
  replace(NextMethod(), "title", "Selection")
}
