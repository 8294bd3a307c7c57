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
#' as one more. An area's unsampled sub-areas beyond 2,048, or 50 times its sampled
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
sae_subarea <- function(formula, data, area, subarea = NULL, weights = NULL, population = NULL,
                        method = "exact", prior = sae_prior(), draws = 4000, chains = 4, seed = NULL,
                        threads = getOption("saefuse.threads", 2), progress = interactive()) {
  control <- new_control(draws, chains, seed, threads, progress)
  check_choice(method, "method", c("exact", "inna"))
  subarea <- column_names(subarea, "subarea")
  size_column <- if (length(subarea) == 0 && !"subareas" %in% names(population)) "N" else "subareas"
  inputs <- read_inputs(formula, read_sample(data, weights), area, list(population = population), "binomial", keys = subarea, size_column = size_column)
  count <- length(inputs$labels)
  check_draws_size(count, control)
  sample <- inputs$data
  basis <- design_basis(inputs$formulas$model, input_frames(inputs, "data"))
  rows <- list(x = design_matrix(basis, sample$frame, "data"), y = sample$y, area = sample$area)
  details <- list(subarea = subarea, size_column = size_column)
  if (length(subarea)) {
    index <- index_keys(list(data = as_frame(c(list(.area = sample$area), sample$frame[subarea]), length(sample$area))))
    rows$group <- index$index$data
    details$subarea_keys <- index$parts[-1]
    # Clusters that are the sub-areas are already in the model.
    cluster <- sample$design$cluster
    if (!is.null(cluster) && max(group_index(list(cluster, rows$group))) == max(group_index(list(cluster, sample$area)))) sample$design$cluster <- NULL
  }
  rows$weight <- adjusted_weights(sample$weight, rep(1L, length(sample$y)), 1) / clustering_effect(sample, count, x = rows$x)[sample$area]
  model <- sample_nested(rows, count, "binomial", inputs$outcome$name, "sd_subarea", check_prior(prior), control, sd_prior("shrinkage"), method == "inna")
  model <- c(model, list(basis = basis, x = rows$x, group = rows$group, details = details))
  areas <- area_table(inputs[names(inputs) != "population"])
  finish_fit(new_fit("subarea", method, inputs, areas, model, control, match.call(), formula, "binomial"), inputs$population)
}

# The sample as donors for the bootstrap. In the one-fold model each person is one.
donor_rows <- function(fit) {
  rows <- fit$sample[c("x", "area", "weight")]
  rows$group <- fit$sample$group %||% seq_along(rows$area)
  rows
}

# Draws of the positives and people in `counts` unsampled sub-areas of each area.
simulate_unsampled <- function(fit, counts, control = fit$control) {
  check_draws_size(2 * length(counts), control)
  both <- engine("unsampled", list(effects = fit$effects, rows = donor_rows(fit), counts = as.double(counts)), control)
  first <- seq_len(draw_count(control))
  list(positives = both[first, , drop = FALSE], people = both[-first, , drop = FALSE])
}

#' @export
populate.saefuse_subarea <- function(fit, population) {
  areas <- fit$areas
  donors <- donor_rows(fit)
  sampled <- tabulate(donors$area[!duplicated(donors$group)], nrow(areas))
  by_draw <- function(values) rep(values, each = draw_count(fit$control))
  rows <- fit$sample
  if (is.null(population)) {
    fit$draws <- domain_means(fit, rows, sizes = rep(Inf, nrow(areas)))
    if (any(sampled == 0)) {
      fresh <- simulate_unsampled(fit, (sampled == 0) * ceiling(mean(sampled[sampled > 0])))
      fit$draws[, sampled == 0] <- (fresh$positives / fresh$people)[, sampled == 0]
    }
    return(fit)
  }
  column <- fit$details$size_column
  check_one_row_each(population$area, areas$area, "population")
  if (!population$counted) stop_missing_column(list(name = "population", columns = c(population$frame, population$others)), column)
  listed <- sort(population$area)
  population$area <- match(population$area, listed)
  total <- replace(sampled, listed, area_sizes(population, sampled[listed], areas$area[listed], column, if (length(fit$details$subarea)) "sub-area" else "unit"))
  unsampled <- round(total - sampled)
  simulated <- pmin(unsampled, pmax(2048, 50 * sampled))
  fresh <- simulate_unsampled(fit, simulated)
  factor <- by_draw(unsampled / pmax(simulated, 1))
  rows$weight <- rep(1, length(rows$area))
  people <- fresh$people * factor + by_draw(areas$n)
  fit$draws <- (domain_means(fit, rows, sizes = rep(Inf, nrow(areas))) * by_draw(areas$n) + fresh$positives * factor) / people
  fit$details[c("unsampled", "people")] <- list(unsampled, people)
  fit$areas <- with_sizes(areas, colMeans(people), TRUE)
  fit
}

# The estimates of every sub-area, summarised one at a time. An area's unsampled
# sub-areas all have the same posterior, so one stands for them.
subarea_estimates <- function(fit, summary) {
  sample <- fit$sample
  groups <- max(sample$group)
  area <- sample$area[first_rows(sample$group, groups)]
  values <- domain_means(fit, sample, sample$group, rep(Inf, groups), summary)
  keys <- fit$details$subarea_keys
  direct <- direct_means(sample, sample$y, sample$group, groups)
  n <- tabulate(sample$group, groups)
  unsampled <- fit$details$unsampled %||% 0
  if (any(unsampled > 0)) {
    check_size(sum(unsampled), 20, "The table of sub-areas", "Use `predict()` with fewer areas")
    one <- simulate_unsampled(fit, rep(1, length(unsampled)), branch_control(fit$control, "subareas"))
    extra <- rep(seq_along(unsampled), unsampled)
    values <- rbind(values, summarise_draws(one$positives / one$people, fit$control, summary)[extra, , drop = FALSE])
    keys <- as_frame(lapply(keys, c, paste0("unsampled_", seq_along(extra))), nrow(values))
    direct <- lapply(direct, c, rep(NA, length(extra)))
    n <- c(n, integer(length(extra)))
    area <- c(area, extra)
  }
  labels <- do.call(paste, c(unname(keys), sep = ":"))
  if (anyDuplicated(labels)) labels <- paste(fit$areas$area[area], labels, sep = ":")
  table <- estimate_table(labels, n, values, direct)
  parts <- c(take_rows(fit$keys, area), keys)
  names(parts)[names(parts) %in% names(table)] <- paste0("in_", names(parts)[names(parts) %in% names(table)])
  table[names(parts)] <- parts
  structure(take_rows(table, order(area)), owner = sort(area))
}
