#' Direct estimates for areas
#'
#' The survey-weighted mean of each area and its design-based variance, as
#' `survey::svyby()` gives them. The result is ready for [sae_area()], or as
#' `area_data` for [sae_cells()]. `statistic` gives percentiles, and measures of poverty and
#' inequality instead: see [saefuse_poverty].
#'
#' If only `nonprob` has the outcome, the estimates are its propensity-weighted means, and their
#' variances carry the error of the weights. See [saefuse_samples].
#'
#' @param formula A formula that names the outcome: `y ~ 1` or `~y`. With
#'   `nonprob`, its right side holds the covariates of the propensity weights.
#' @inheritParams sae_unit
#' @inheritParams estimates
#' @param population `NULL`, or with `data = NULL` the table or named totals that the weights of
#'   `nonprob` should match.
#' @return A data frame with one row for each area: `area`, the sample size `n`, the effective
#'   size `n_eff`, `estimate`, `variance` and its degrees of freedom `df`. `n_eff` allows for
#'   unequal weights, clustering and the design's finite population correction, so it is infinite
#'   for a fully enumerated area. As in the survey package, one unit or one cluster gives a
#'   variance of zero; its `df` is zero too. The columns that identify the areas come last,
#'   under their own names, so the table meets shapes and populations as the survey does.
#'   `nonprob` adds the same five columns with the prefix `nonprob_`, or `nonprob_a_` for a
#'   sample `a` in a list, and the area's estimated
#'   size `N` and its `N_variance` if the weights give one. Other statistics than the mean
#'   have no variance from one unit or cluster. They add the same columns as in
#'   [estimates()], and a relative line is that of a whole sample, with all its periods.
#' @examples
#' direct_estimates(bmi ~ 1, county_survey, area = ~county, weights = ~weight)
#'
#' # Both samples, in domains crossed from two columns.
#' direct_estimates(obese ~ age, county_survey, ~region + sex, ~weight, nonprob = county_panel)
#'
#' direct_estimates(bmi ~ 1, county_survey, ~region, ~weight, statistic = c("below", "gini"),
#'                  threshold = relative_line(0.8))
#' @export
direct_estimates <- function(
  formula, data = NULL, area, weights = NULL, nonprob = NULL, nonprob_weights = "propensity", ...,
  subset = NULL, statistic = "mean", probs = NULL, threshold = NULL, people = NULL,
  population = NULL, size = NULL
) {
  check_required()
  check_no_dots(...)
  statistics <- read_statistics(statistic, probs, threshold)
  if (inherits(formula, "formula") && length(formula) == 2) {
    formula[[3]] <- 1
  }
  sources <- read_sources(formula, data, weights, nonprob, population)
  if (!is.null(population) && !is.null(data)) {
    stop_saefuse("argument", "`population` takes the place of `data` here, so give only one.")
  }
  inputs <- read_inputs(sources, new_layout(
    formula, area, rlang::enquo(subset), size_rule(size, population), people = people,
    effects = FALSE
  ))
  note_direct_formula(inputs, nonprob)
  check_direct_statistics(inputs, statistics)
  note_unweighted(statistics, inputs$data)
  warn_rescaled_outcome(formula[[2]], statistics)
  inputs <- with_people(with_sample_weights(inputs, nonprob_weights))
  if (inputs$opt_in) {
    note_ignorable(inputs)
    for (text in describe_balance(inputs$weighting$balance)) {
      note(text, " `sae_unit()` allows for such differences.")
    }
  }
  note_recurring_clusters(inputs)
  with_key_columns(do.call(rbind, lapply(statistics, direct_rows, statistics, inputs)), inputs)
}

# A table of direct estimates has no place for the correlation of their errors.
note_recurring_clusters <- function(inputs) {
  for (name in utils::head(period_like_keys(inputs$keys), 1)) {
    periods <- new_periods(name, order = levels(inputs$keys[[name]]))
    grid <- area_grid(list(keys = inputs$keys, periods = periods))
    correlation <- measured_correlation(inputs$data, grid)
    if (is_correlated(correlation)) {
      note(
        "The design's clusters recur over ", code(name), ", so the errors are correlated, by ",
        describe_correlation(correlation),
        ". Give `sae_area()` the design itself, or `correlation`."
      )
    }
  }
}

# The rows of one of several `statistics`.
direct_rows <- function(statistic, statistics, inputs) {
  areas <- inputs$count
  result <- data.frame(area = key_labels(inputs$keys), direct_table(inputs$data, areas, statistic))
  for (panel in inputs$panels) {
    other <- direct_table(panel, areas, statistic)
    prefix <- make.names(sub("$", "_", table_name(panel), fixed = TRUE))
    result[paste0(prefix, "_", names(other))] <- other
  }
  if (!inputs$relative && (length(inputs$panels) || inputs$opt_in)) {
    result <- with_columns(result, direct_sizes(inputs))
  }
  result <- with_columns(result, key_columns(inputs$keys))
  # Programs may rely on the positions of the other columns.
  later <- names(result) %in% c("df", "nonprob_df", "N_variance")
  if (!is.null(statistic$line)) {
    statistic$line$draws <- cbind(with_own_line(statistic, inputs$data)$line$direct$base[1])
  }
  with_columns(result[order(later)], statistic_columns(statistic, statistics, NULL))
}

# The areas' sizes `N`, with their variances if they are estimates.
direct_sizes <- function(inputs) {
  if (!is.null(inputs$population)) {
    return(list(N = population_people(inputs$population)))
  }
  samples <- without_nulls(c(list(inputs$reference), outcome_samples(inputs)))
  found <- weighted_sizes(inputs)
  sizes <- replace(found$sizes, found$relative, NA)
  units <- summed_sizes(samples[-1], inputs$count)
  list(N = sizes, N_variance = area_size_variance(samples[[1]], sizes, units))
}

check_direct_statistics <- function(inputs, statistics) {
  names <- vapply(statistics, `[[`, "", "name")
  if (inputs$data$counts && any(names != "mean")) {
    stop_saefuse("argument", "Counts such as `cbind(yes, no)` have only a mean.")
  }
  # sae_area() would smooth the variances of large and small areas' totals towards each other.
  if ("total" %in% names) {
    stop_saefuse(
      "argument", "`direct_estimates()` gives no totals.",
      remedy = "Model the means, and then ask `estimates()` for `\"total\"`."
    )
  }
}

note_direct_formula <- function(inputs, nonprob) {
  terms <- names(variables_by_term(check_no_offset(inputs$basis)))
  if (length(terms) && is.null(nonprob)) {
    note(
      "Without `nonprob`, ", code(terms), " is not used. For estimates by group, name it in `area`."
    )
  }
  if (inputs$data$counts) {
    note("Estimating the share of ", code(inputs$outcome$name), " among both counts.")
  }
}

# The table with the user's own columns that the keys come from. A key that is shown by its labels
# keeps its codes in an attribute, which read_table() reads.
with_key_columns <- function(table, inputs) {
  codes <- without_nulls(lapply(inputs$keys, function(key) {
    own <- rlang::set_names(coded_keys(key), shown_keys(key))[!duplicated(key)]
    if (!identical(names(own), unname(own))) own
  }))
  used <- intersect(variable_columns(inputs$reading$area), names(inputs$columns))
  rows <- rep_len(seq_len(inputs$count), nrow(table))
  table <- with_columns(table, take_rows(inputs$columns[used], rows))
  if (length(codes) && length(inputs$keys) == 1) {
    attr(table, "area_codes") <- codes[[1]]
  } else if (length(codes)) {
    attr(table, "key_codes") <- codes
  }
  table
}
