#' Proportions for areas and the sub-areas inside them
#'
#' Fits a logistic model with effects for areas and sub-areas, such as wards and
#' households, after Chen and Nandram (2023).
#'
#' A sampled sub-area's proportion is the mean of its people's probabilities. With `population`,
#' an area keeps its sampled people's outcomes, and its unsampled sub-areas are simulated:
#' each copies the size
#' and covariates of a sampled one, chosen by the Bayesian bootstrap, and gets a
#' fresh effect and outcomes. An area's proportion divides by its number of people.
#' Without `population`, it describes the area's sampled people only.
#' `estimates(fit, by = )` with the sub-area's column lists every sub-area.
#'
#' The bootstrap draws on the area's own sub-areas, with the whole sample counting
#' as one more. An area's unsampled sub-areas beyond 500, or 40 times its sampled
#' ones if that is more, are represented by that many.
#'
#' Survey weights are the powers of a pseudo-likelihood, scaled to each area's effective sample
#' size. `"inna"` scales them over the whole sample, as in the paper's section 5.
#'
#' `"inna"` is the paper's normal approximation. It is biased when sub-areas are
#' small; `vignette("chen-nandram")` measures its error against the exact fit.
#'
#' @inheritParams sae_unit
#' @param formula A formula: the binary outcome, or counts `cbind(yes, no)`, and its covariates.
#' @param subarea `NULL` for the one-fold model, or a one-sided formula or strings:
#'   the columns that identify sub-areas. Their values may restart in every area.
#' @param population `NULL` or a data frame with one row for each area and its number
#'   of sub-areas in a column `subareas`. For the one-fold model that column, or `N`, counts people.
#' @param size `NULL`, or a one-sided formula or a string in place of the column `subareas`.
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
  threads = getOption("saefuse.threads", 2), progress = interactive(), ..., size = NULL,
  subset = NULL, neighbours = NULL
) {
  check_required()
  check_no_dots(...)
  call <- match.call()
  keeping_notes({
    control <- new_control(draws, chains, seed, threads, progress)
    check_choice(method, "method", c("exact", "inna"))
    subarea <- key_formulas(subarea, "subarea")
    two_fold <- length(subarea) > 0
    inputs <- read_inputs(
      formula, read_sample(data, weights), area, list(population = population), "binomial",
      keys = subarea, subset = subset_formula(rlang::enquo(subset)),
      sizing = size_rule(size, population, c("subareas", if (!two_fold) "N"), required = TRUE),
      layout = if (!is.null(neighbours)) list(neighbours = neighbours)
    )
    if (method == "inna") {
      refuse_structure(inputs, "`method = \"inna\"`", "Use `method = \"exact\"`.")
    }
    count <- length(inputs$labels)
    check_draws_size(count, control)
    sample <- inputs$data
    x <- design_matrix(check_no_offset(inputs$basis), sample$frame, "data")
    group <- if (two_fold) {
      keys <- as_frame(c(list(.area = sample$area), sample$keys), nrow(x))
      index_keys(list(data = keys))$index$data
    }
    rows <- list(x = x, y = sample$y, area = sample$area, group = group)
    # The paper scales over the whole sample, which makes a large area's few units count for many.
    scaled_in <- if (method == "inna") rep(1L, nrow(x)) else sample$area
    rows$weight <- adjusted_weights(sample, scaled_in, count) /
      subarea_clustering(sample, rows, count)[sample$area]
    if (method == "exact") {
      rows$weight <- rows$weight / weighting_effect(sample, count, x)
    }
    model <- sample_groups(
      rows, inputs, "binomial", "sd_subarea", check_prior(prior), control,
      sd_prior("shrinkage"), method == "inna"
    )
    model$finite <- TRUE
    model$own$donor_effect <- donor_effect(sample, rows, model$effects, count)
    model$rows <- list(x = x, group = group, power = rows$weight)
    # Unsampled people take their covariates from the sample, so a population needs only its sizes.
    inputs$reading$keys <- list()
    fit <- new_fit(
      "subarea", method, inputs, area_table(inputs), model, control, call, formula, "binomial"
    )
    finish_fit(fit, inputs$population %||% sample_population(inputs))
  })
}

# How many donors count as one in each area's bootstrap. It allows for the clustering of their
# covariates, and gives back the two degrees of freedom that the Bayesian bootstrap's variance
# lacks.
donor_effect <- function(sample, rows, effects, areas) {
  sample$y <- stats::plogis(drop(rows$x %*% colMeans(effects$coefficients)))
  sample$trials <- NULL
  effect <- suppressMessages(subarea_clustering(sample, rows["group"], areas))
  if (!is.null(rows$group)) {
    return(effect)
  }
  size <- group_sums(rows$weight, rows$area, areas) / effect
  effect * size / pmax(size - 2, size / 2, 1e-9)
}
