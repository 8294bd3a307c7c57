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
#'   counts, which allow only the ignorable model.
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
  threads = getOption("saefuse.threads", 2), progress = interactive()
) {
  check_required()
  control <- new_control(draws, chains, seed, threads, progress)
  check_choice(method, "method", c("heterogeneous", "homogeneous", "ignorable"))
  check_choice(prior, "prior", c("weak", "published"))
  check_count(bins, "bins", most = 100)
  inputs <- read_selection_inputs(formula, data, area, weights, population)
  sample <- inputs$data
  areas <- area_table(inputs)
  check_draws_size(nrow(areas), control)
  if (
    method != "ignorable" &&
      diff(range(sample$weight / sample$trials)) <= 1e-9 * max(sample$weight / sample$trials)
  ) {
    note(
      "Without unequal weights there is no selection effect to estimate, ",
      "so the model is the ignorable one."
    )
    method <- "ignorable"
  }
  counted <- sample$trials / clustering_effect(sample, nrow(areas))[sample$area]
  problem <- list(
    positives = group_sums(counted * sample$y, sample$area, nrow(areas)),
    sizes = group_sums(counted, sample$area, nrow(areas)),
    pooled = check_flag(pooled, "pooled"),
    added = 0.5,
    concentration = if (prior == "weak") 1
  )
  if (method != "ignorable") {
    problem <- c(
      problem,
      selection_bins(
        sample,
        counted,
        nrow(areas),
        bins,
        method == "homogeneous",
        prior == "published"
      )
    )
  }
  if (pooled) {
    note_few_selection_areas(sum(areas$n > 0))
  }
  result <- run_selection(problem, areas$size, control)
  parameters <- cbind(
    mu = if (pooled) result$mean else rowMeans(result$sampled),
    tau_1 = if (pooled) result$concentration,
    tau_0 = if (prior == "published" && length(result$bin_concentration)) result$bin_concentration,
    selection_ratio = if (length(result$ratio)) result$ratio
  )
  logits <- stats::qlogis(pmin(pmax(result$sampled, 1e-300), 1 - 1e-15))
  model <- list(
    parameters = parameters,
    coefficient_count = 1,
    effects = new_effects("binomial", matrix(0, nrow(logits), 0), logits),
    x = matrix(0, length(sample$y), 0),
    precision = sample$trials,
    details = list(problem = problem),
    independent = TRUE
  )
  fit <- new_fit(
    "selection", method, inputs, areas, model, control, match.call(), formula, "binomial"
  )
  fit$draws <- result$draws
  finish_fit(fit, NULL)
}

note_few_selection_areas <- function(sampled) {
  if (sampled < 4) {
    note(
      "With ", count_of(sampled, "sampled area"), ", `mu` and `tau_1` rest mostly on their priors."
    )
  }
}

run_selection <- function(problem, sizes, control) {
  extend <- function(values, fill) c(values, rep(fill, length(sizes) - length(values)))
  problem[c("positives", "sizes")] <- lapply(problem[c("positives", "sizes")], extend, 0)
  problem$area_pair <- extend(problem$area_pair, .Machine$integer.max)
  engine("selection", c(problem, list(population = sizes)), control)
}

populate_selection <- function(fit, population) {
  if (!is.null(population)) {
    fit$draws <- run_selection(fit$details$problem, fit$areas$size, fit$control)$draws
  }
  fit
}

# Reads unit records or counts. Each row of the sample is a share `y` of `trials` units.
read_selection_inputs <- function(formula, data, area, weights, population) {
  if (!identical(check_formula(formula, "formula", sides = 2)[[3]], 1)) {
    stop_saefuse(
      "formula", "This model takes no covariates.",
      remedy = "Write `y ~ 1`, or use `sae_cells()`."
    )
  }
  counts <- rlang::is_call(formula[[2]], "cbind", n = 2)
  table <- read_sample(data, weights)
  inputs <- read_inputs(
    formula, table, area, list(population = population), "binomial",
    outcome = if (counts) "columns" else "values"
  )
  sample <- inputs$data
  sample$trials <- rep(1, length(sample$area))
  if (counts) {
    if (length(table$weight_name)) {
      stop_saefuse("argument", "Counts cannot have `weights`.", remedy = "Give unit records.")
    }
    sides <- lapply(formula[[2]][-1], function(side) {
      read_outcome(side, list(data = sample$response), "poisson", environment(formula))
    })
    trials <- sides[[1]]$values$data + sides[[2]]$values$data
    rows <- which(trials > 0)
    if (length(rows) == 0) {
      stop_saefuse("empty", "All counts in `data` are zero.")
    }
    sample <- list(
      y = (sides[[1]]$values$data / trials)[rows],
      trials = trials[rows],
      weight = trials[rows],
      area = sample$area[rows],
      frame = take_rows(sample$frame, rows),
      design = list(type = "counts")
    )
    inputs$outcome <- list(name = sides[[1]]$name)
  }
  replace(inputs, "data", list(sample))
}
