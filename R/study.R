#' Evaluate models by simulation
#'
#' Draws samples from a population again and again, fits each model, and compares
#' the estimates with the truth.
#'
#' Replicates run through the future package if it is installed, so
#' `future::plan(future::multisession)`, a cluster or a batch scheduler spreads them
#' with no other change. Each replicate has its own random stream, so the results
#' are the same under every plan. Workers get the variables and packages that your functions use,
#' and your options. They do not get a variable that is named only in a string, as in `get("n")`,
#' and what a function assigns with `<<-` stays on its worker. A replicate or model that fails is
#' reported and the rest go on, even if it kills its worker.
#'
#' @param population Anything that `sampler` draws from, usually a data frame.
#' @param sampler A function of `population` that returns one sample, in any form.
#' @param models A named list of functions. Each takes the sample (and the population,
#'   if it has a second argument without a default) and returns a fit, or a data frame with
#'   `area`, `estimate`, and `lower` and `upper` or a `variance`.
#' @param truth The areas' true values: a formula such as `y ~ county`, for the means in
#'   `population`, or the `statistic` that is asked for; a named vector; or a function of the sample
#'   that returns one. A formula counts each row once, or `N` times, whatever a model's `people`.
#' @param replicates A whole number: how many samples to draw.
#' @param level A number: the intervals' probability.
#' @param seed `NULL` to take a seed from R's generator, or a whole number.
#' @param checkpoint `NULL`, or the path of a folder that keeps finished replicates.
#'   The same call then resumes, and a larger `replicates` extends the study.
#'   A folder with another population, truth, statistic or seed is refused. If a function has
#'   changed, or a variable that it uses, or if it reads files or options, one saved replicate is
#'   run again and must come out the same. A change that spares that replicate gets only a message.
#' @param progress A logical: whether to show a progress bar.
#' @param x,object A result of `evaluate_design()`.
#' @param by_area A logical: whether to give each area its own rows.
#' @param ... For `evaluate_design()`, arguments of [estimates()] such as `statistic` or `by`.
#'   Otherwise not used.
#' @return An object of class `saefuse_evaluation`. `summary()` gives a data frame with a row
#'   for each model: `bias` (the mean error), `absolute_bias` (the mean absolute
#'   error, as Choi, Nandram and Kim define it), `rmse`, `coverage` and `width`, each
#'   with its Monte Carlo error in a column ending `_mcse`. Its `results` hold every
#'   estimate, and `failures` and `warnings` the messages. `plot()` gives a ggplot.
#' @examples
#' people <- data.frame(county = rep(1:10, 200), y = rnorm(2000) + rnorm(10))
#' study <- evaluate_design(
#'   people,
#'   sampler = function(population) population[sample(nrow(population), 100), ],
#'   models = list(
#'     direct = function(sample) direct_estimates(y ~ 1, sample, ~county),
#'     model = function(sample) sae_unit(y ~ 1, sample, ~county, draws = 1000)
#'   ),
#'   truth = y ~ county, replicates = 10
#' )
#' study
#' plot(study)
#' @export
evaluate_design <- function(
  population, sampler, models, truth, replicates = 100, level = 0.95, seed = NULL,
  checkpoint = NULL, progress = interactive(), ...
) {
  check_required()
  if (!is.function(sampler)) {
    stop_argument("sampler", "a function", sampler)
  }
  if (
    !is.list(models) ||
      !rlang::is_dictionaryish(models) ||
      length(models) == 0 ||
      !all(vapply(models, is.function, NA))
  ) {
    stop_argument("models", "a list of functions with different names", models)
  }
  check_count(replicates, "replicates")
  check_flag(progress, "progress")
  study <- list(
    population = population,
    sampler = sampler,
    models = models,
    truth = read_truth(truth, population, list(...)),
    options = list(level = check_probability(level, "level"), ...)
  )
  seed <- open_checkpoint(checkpoint, seed, study)
  done <- run_replicates(study, replicate_streams(seed, replicates), checkpoint, progress)
  part <- function(name) do.call(rbind, lapply(done, `[[`, name))
  result <- structure(
    list(
      results = part("results"),
      failures = part("failures"),
      warnings = part("warnings"),
      models = names(models),
      replicates = replicates,
      level = level,
      seed = seed
    ),
    class = "saefuse_evaluation"
  )
  report_failures(result)
  result
}

read_truth <- function(truth, population, options) {
  if (rlang::is_formula(options[["statistic"]]) && !rlang::is_formula(truth)) {
    options$statistic <- NULL
  }
  statistic <- chosen_statistic(NULL, options)
  if (inherits(truth, "formula") && length(truth) == 3) {
    return(population_truth(truth, population, statistic))
  }
  if (!is.function(truth) && !(is.numeric(truth) && !is.null(names(truth)))) {
    stop_argument("truth", "a formula, a named vector or a function", truth)
  }
  truth
}

# The areas' values of a statistic in a census or a table of cells.
population_truth <- function(truth, population, statistic) {
  table <- read_table(population, "population")
  counted <- has_column(table, "N") && !"N" %in% all.vars(truth)
  outcome <- rlang::new_formula(truth[[2]], 1, environment(truth))
  layout <- new_layout(outcome, truth[-2], effects = FALSE)
  inputs <- read_inputs(read_sources(outcome, population, if (counted) "N"), layout)
  units <- inputs$data
  areas <- inputs$count
  values <- if (statistic$name == "total") {
    group_sums(units$weight * units$y, units$area, areas)
  } else {
    direct_statistic(units, with_own_line(statistic, units), units$area, areas)$estimate
  }
  structure(values, names = key_labels(inputs$keys), by_row = TRUE)
}

report_failures <- function(result) {
  failures <- result$failures
  if (is.null(result$results)) {
    stop_saefuse("evaluation", "Every replicate failed. The first error: ", failures$message[1])
  }
  if (nrow(failures)) {
    warn_saefuse(
      "evaluation", "Failures in ", count_of(length(unique(failures$replicate)), "replicate"), " (",
      listing(failures$replicate), "). The first: ", failures$message[1],
      remedy = "The other results are kept. See `$failures`."
    )
  }
}
