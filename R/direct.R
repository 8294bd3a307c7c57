#' Direct estimates of area means
#'
#' The survey-weighted mean of each area and its design-based variance, as
#' `survey::svyby()` gives them. The result is ready for [sae_area()], or as
#' `area_data` for [sae_cells()].
#'
#' @param formula A formula that names the outcome: `y ~ 1` or `~y`. With
#'   `nonprob`, its right side holds the covariates of the propensity weights.
#' @inheritParams sae_unit
#' @return A data frame with one row for each area: `area`, the sample size `n`,
#'   the effective size `n_eff` (allowing for unequal weights and clustering),
#'   `estimate` and `variance`. Crossed areas add the columns that were crossed.
#'   `nonprob` adds the same four columns with the prefix `nonprob_`, and the
#'   area's estimated size `N` if the weights give one.
#' @examples
#' direct_estimates(bmi ~ 1, county_survey, area = ~county, weights = ~weight)
#'
#' # Both samples, in domains crossed from two columns.
#' direct_estimates(obese ~ age, county_survey, ~region + sex, ~weight, nonprob = county_panel)
#' @export
direct_estimates <- function(
  formula, data, area, weights = NULL, nonprob = NULL, nonprob_weights = "propensity"
) {
  check_required()
  if (inherits(formula, "formula") && length(formula) == 2) {
    formula[[3]] <- 1
  }
  inputs <- read_inputs(formula, read_sample(data, weights), area, list(nonprob = nonprob))
  areas <- length(inputs$labels)
  result <- data.frame(area = inputs$labels, direct_table(inputs$data, areas))
  if (!is.null(nonprob)) {
    sample <- inputs$nonprob
    sample$weight <- nonprob_sample_weights(inputs, nonprob_weights)
    sample$design <- design_summary(NULL, sample$area)
    other <- direct_table(sample, areas)
    result[paste0("nonprob_", names(other))] <- other
    if (!inputs$relative) result$N <- estimated_sizes(inputs$data, sample, areas)
  }
  with_key_columns(result, inputs$keys)
}

# Adds the columns that crossed keys are made of.
with_key_columns <- function(table, keys) {
  if (ncol(keys) > 1) {
    table[setdiff(names(keys), names(table))] <- keys[setdiff(names(keys), names(table))]
  }
  table
}

direct_table <- function(sample, areas) {
  data.frame(
    n = tabulate(sample$area, areas),
    n_eff = group_sums(effective_weights(sample, areas), sample$area, areas),
    direct_means(sample, sample$y, sample$area, areas)
  )
}

# The sum of the weights in each area, from the other sample where the first has none.
estimated_sizes <- function(prob, nonprob, areas) {
  sizes <- group_sums(prob$weight, prob$area, areas)
  if (!is.null(nonprob)) {
    other <- group_sums(nonprob$weight, nonprob$area, areas)
    shared <- sum(other[sizes > 0])
    if (shared > 0) sizes[sizes == 0] <- other[sizes == 0] * sum(sizes) / shared
  }
  replace(sizes, sizes == 0, NA)
}

# The weighted mean of y in each domain and its variance; missing for an empty domain.
direct_means <- function(sample, y, domain, domains) {
  totals <- group_sums(sample$weight, domain, domains)
  estimate <- group_sums(sample$weight * y, domain, domains) / totals
  influence <- (y - estimate[domain]) / totals[domain]
  design <- sample$design
  variance <- switch(
    design$type,
    linear = linearised_variance(sample$weight * influence, design, domain, domains),
    counts = estimate * (1 - estimate) / totals,
    replicate = replicate_variance(y - estimate[domain], design, domain, domains),
    survey = survey_variance(influence, design, domain, domains)
  )
  list(
    estimate = replace(estimate, totals == 0, NA),
    variance = replace(pmax(variance, 0), totals == 0, NA)
  )
}

# The variance of a total under stratified sampling of clusters.
linearised_variance <- function(values, design, domain, domains) {
  stratum <- design$stratum %||% rep(1L, length(values))
  if (!is.null(design$cluster)) {
    piece <- group_index(list(domain, design$cluster))
    first <- first_rows(piece, max(piece))
    values <- group_sums(values, piece, max(piece))
    stratum <- stratum[first]
    domain <- domain[first]
  }
  cell <- if (is.null(design$stratum)) domain else group_index(list(domain, stratum))
  first <- first_rows(cell, max(cell))
  units <- design$units[stratum[first]]
  squares <- group_sums(values^2, cell, max(cell)) - group_sums(values, cell, max(cell))^2 / units
  parts <- (1 - design$fraction[stratum[first]]) * squares * units / pmax(units - 1, 1)
  group_sums(parts[!is.na(first)], domain[first[!is.na(first)]], domains)
}

replicate_variance <- function(residual, design, domain, domains) {
  shifts <- group_sums(design$replicates * residual, domain, domains) /
    group_sums(design$replicates, domain, domains)
  if (design$centred) {
    shifts <- shifts - rowMeans(shifts[, design$scales > 0, drop = FALSE], na.rm = TRUE)
  }
  colSums(t(shifts^2) * design$scales, na.rm = TRUE)
}

survey_variance <- function(influence, design, domain, domains) {
  check_installed("survey", "for this design's variances")
  if (getOption("survey.lonely.psu", "fail") == "fail") {
    rlang::local_options(survey.lonely.psu = "adjust")
  }
  blocks <- split(seq_len(domains), (seq_len(domains) - 1) %/% 25)
  unlist(lapply(unname(blocks), function(block) {
    values <- matrix(0, design$size, length(block))
    inside <- which(domain %in% block)
    values[cbind(design$rows[inside], domain[inside] - block[1] + 1)] <- influence[inside]
    unname(diag(as.matrix(stats::vcov(survey::svytotal(values, design$object)))))
  }))
}
