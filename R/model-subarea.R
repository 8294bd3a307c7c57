#' Proportions for areas and the sub-areas inside them
#'
#' Fits a logistic model with effects for areas and sub-areas, such as wards and
#' households, after Chen and Nandram (2023).
#'
#' A sampled sub-area's proportion is the mean of its people's probabilities.
#' With `population`, the unsampled sub-areas are simulated: each copies the size
#' and covariates of a sampled one, chosen by the Bayesian bootstrap, and gets a
#' fresh effect and outcomes. An area's proportion divides by its number of people.
#' Without `population`, it describes the area's sampled people only.
#' `estimates(fit, by = )` with the sub-area's column lists every sub-area.
#'
#' The bootstrap draws on the area's own sub-areas, with the whole sample counting
#' as one more. An area's unsampled sub-areas beyond 500, or 40 times its sampled
#' ones if that is more, are represented by that many.
#'
#' Survey weights are scaled to sum to the effective sample size, as in the
#' paper's section 5, and are the powers of a pseudo-likelihood.
#'
#' `"inna"` is the paper's normal approximation. It is biased when sub-areas are
#' small; `vignette("chen-nandram")` measures its error against the exact fit.
#'
#' @inheritParams sae_unit
#' @param subarea `NULL` for the one-fold model, or a one-sided formula or strings:
#'   the columns that identify sub-areas. Their values may restart in every area.
#' @param population `NULL` or a data frame with one row for each area and its number
#'   of sub-areas in a column `subareas`. For the one-fold model that column, or `N`, counts people.
#' @param method A string: `"exact"` or `"inna"`.
#' @inherit sae_unit return
#' @references Chen, L. and Nandram, B. (2023). Bayesian logistic regression model for sub-areas.
#' @examples
#' homes <- data.frame(county = unique(county_survey$county), subareas = 200)
#' fit <- sae_subarea(obese ~ age + sex, county_survey, area = ~county, subarea = ~household,
#'                    population = homes)
#' fit
#' head(estimates(fit, by = ~household))
#' @export
sae_subarea <- function(
  formula, data, area, subarea = NULL, weights = NULL, population = NULL, method = "exact",
  prior = sae_prior(), draws = 4000, chains = 4, seed = NULL,
  threads = getOption("saefuse.threads", 2), progress = interactive()
) {
  check_required()
  control <- new_control(draws, chains, seed, threads, progress)
  check_choice(method, "method", c("exact", "inna"))
  subarea <- column_names(subarea, "subarea")
  size_column <- if (length(subarea) == 0 && !"subareas" %in% names(population)) "N" else "subareas"
  inputs <- read_inputs(
    formula, read_sample(data, weights), area, list(population = population), "binomial",
    keys = subarea, size_column = size_column
  )
  count <- length(inputs$labels)
  check_draws_size(count, control)
  sample <- inputs$data
  basis <- design_basis(inputs$formulas$model, input_frames(inputs, "data"))
  rows <- list(x = design_matrix(basis, sample$frame, "data"), y = sample$y, area = sample$area)
  details <- list(subarea = subarea, size_column = size_column)
  if (length(subarea)) {
    index <- index_keys(list(
      data = as_frame(c(list(.area = sample$area), sample$frame[subarea]), length(sample$area))
    ))
    rows$group <- index$index$data
    details$subarea_keys <- index$parts[-1]
    # Clusters that are the sub-areas are already in the model.
    cluster <- sample$design$cluster
    if (
      !is.null(cluster) &&
        max(group_index(list(cluster, rows$group))) == max(group_index(list(cluster, sample$area)))
    ) {
      sample$design$cluster <- NULL
    }
  }
  rows$weight <- adjusted_weights(sample$weight, rep(1L, length(sample$y)), 1) /
    clustering_effect(sample, count, x = rows$x)[sample$area]
  model <- sample_nested(
    rows, count, "binomial", inputs$outcome$name, "sd_subarea", check_prior(prior), control,
    sd_prior("shrinkage"), method == "inna"
  )
  model <- c(model, list(basis = basis, x = rows$x, group = rows$group, details = details))
  areas <- area_table(inputs[names(inputs) != "population"])
  finish_fit(
    new_fit("subarea", method, inputs, areas, model, control, match.call(), formula, "binomial"),
    inputs$population
  )
}
