#' Direct estimates of area means
#'
#' The survey-weighted mean of each area and its design-based variance, as
#' `survey::svyby()` gives them. The result is ready for [sae_area()], or as
#' `area_data` for [sae_cells()].
#'
#' @param formula A formula that names the outcome: `y ~ 1` or `~y`. With
#'   `nonprob`, its right side holds the covariates of the propensity weights.
#' @inheritParams sae_unit
#' @return A data frame with one row for each area: `area`, the sample size `n`, the effective
#'   size `n_eff`, `estimate`, `variance` and its degrees of freedom `df`. `n_eff` allows for
#'   unequal weights, clustering and the design's finite population correction, so it is infinite
#'   for a fully enumerated area. As in the survey package, one unit or one cluster gives a
#'   variance of zero; its `df` is zero too. Crossed areas add the columns that were crossed.
#'   `nonprob` adds the same five columns with the prefix `nonprob_`, and the area's estimated
#'   size `N` and its `N_variance` if the weights give one.
#' @examples
#' direct_estimates(bmi ~ 1, county_survey, area = ~county, weights = ~weight)
#'
#' # Both samples, in domains crossed from two columns.
#' direct_estimates(obese ~ age, county_survey, ~region + sex, ~weight, nonprob = county_panel)
#' @export
direct_estimates <- function(
  formula, data, area, weights = NULL, nonprob = NULL, nonprob_weights = "propensity", ...,
  subset = NULL
) {
  check_required()
  check_no_dots(...)
  if (inherits(formula, "formula") && length(formula) == 2) {
    formula[[3]] <- 1
  }
  inputs <- read_inputs(
    formula, read_sample(data, weights), area, list(nonprob = nonprob),
    subset = subset_formula(rlang::enquo(subset))
  )
  note_direct_formula(inputs)
  areas <- length(inputs$labels)
  result <- data.frame(area = inputs$labels, direct_table(inputs$data, areas))
  if (!is.null(nonprob)) {
    sample <- inputs$nonprob
    sample$weight <- nonprob_sample_weights(inputs, nonprob_weights)
    other <- direct_table(sample, areas)
    result[paste0("nonprob_", names(other))] <- other
    if (!inputs$relative) {
      result$N <- estimated_sizes(inputs$data, sample, areas)
      result$N_variance <- area_size_variance(inputs$data, result$N, other$n)
    }
  }
  codes <- if (length(inputs$keys) == 1) coded_keys(inputs$keys[[1]])
  if (length(codes) && !identical(codes, inputs$labels)) {
    attr(result, "area_codes") <- rlang::set_names(codes, inputs$labels)
  }
  result <- with_columns(result, key_columns(inputs$keys))
  # Programs may rely on the positions of the other columns.
  later <- names(result) %in% c("df", "nonprob_df", "N_variance")
  structure(result[order(later)], area_codes = attr(result, "area_codes"))
}

note_direct_formula <- function(inputs) {
  terms <- names(variables_by_term(check_no_offset(inputs$basis)))
  if (length(terms) && is.null(inputs[["nonprob"]])) {
    note(
      "Without `nonprob`, ", code(terms), " is not used. For estimates by group, name it in `area`."
    )
  }
  if (!is.null(inputs$data[["trials"]])) {
    note("Estimating the share of ", code(inputs$outcome$name), " among both counts.")
  }
}

direct_table <- function(sample, areas) {
  clustering <- measure_clustering(sample, areas)
  kish <- group_sums(adjusted_weights(sample, sample$area, areas), sample$area, areas)
  direct <- direct_means(sample, sample$y, sample$area, areas)
  data.frame(
    n = sample_sizes(sample, sample$area, areas),
    n_eff = kish / clustering$effect / (1 - sampling_fraction(sample, sample$area, areas)),
    direct[c("estimate", "variance")], df = clustering$df
  )
}

sample_sizes <- function(sample, domain, domains) {
  if (is.null(sample[["trials"]])) {
    return(tabulate(domain, domains))
  }
  sizes <- group_sums(sample$trials, domain, domains)
  if (sum(sizes) <= .Machine$integer.max) as.integer(sizes) else sizes
}
