#' The selection model's bin shares and mean probabilities
#'
#' Summarises the distribution of selection probabilities in the population, for
#' negatives and positives or for each category, as in Tables 4.4 to 4.7 of Choi, Nandram and Kim
#' (2021), and the parameters of their Table 4.8.
#'
#' @param fit A nonignorable fit from [sae_selection()].
#' @inheritParams estimates
#' @return A list of three data frames. Two have rows for each area (or `"all"` for the
#'   homogeneous model) and outcome. `theta` has the population's share in each
#'   bin, with the `probability` that stands for the bin, and `a` the mean selection probability.
#'
#'   `parameters` has a row for each of the paper's `mu`, `rho_0` and `rho_1`, with its `ess_bulk`
#'   and `geweke_p` as in [diagnostics()]. Each rho is 1 / (1 + tau): `rho_1` is the correlation of
#'   two outcomes in one area, and `rho_0` is near zero when the bins' shares keep close to their
#'   prior's centre. Neither is the biserial correlation of [selection_check()]. Only
#'   `prior = "published"` estimates `rho_0`, and an unpooled fit has no rows.
#' @inherit sae_selection references
#' @examples
#' fit <- sae_selection(obese ~ 1, county_survey, ~county, ~weight, method = "homogeneous")
#' selection_summary(fit)
#' @export
selection_summary <- function(fit, level = 0.95, interval = "hdi") {
  fit <- check_fit(fit, "selection")
  problem <- fit$posterior$details
  bins <- problem[["bins"]]
  if (is.null(bins)) {
    stop_saefuse("argument", "The ignorable model has no selection parameters.")
  }
  values <- engine(
    "selection", c(problem, list(summary = summary_request(level, interval))), fit$control
  )
  # For each set and outcome, the engine lists the bins and then their mean.
  outcomes <- bins[names(bins) != "set"]
  sizes <- rep(tabulate(bins$set), each = length(outcomes))
  set <- rep((seq_along(sizes) - 1) %/% length(outcomes) + 1, sizes + 1)
  bin <- sequence(sizes + 1)
  is_mean <- bin > rep(sizes, sizes + 1)
  outcome <- rep(rep_len(seq_along(outcomes), length(sizes)), sizes + 1)
  names <- if (has_categories(fit)) fit$request$outcome$levels[rev(problem$order)] else 0:1
  probability <- do.call(cbind, pluck_each(outcomes, "probability"))
  row <- match(set, bins$set) + bin - 1
  own <- area_labels(fit)[match(set, problem$area_set)]
  table <- data.frame(
    area = if (fit$request$method == "homogeneous") "all" else own, outcome = names[outcome],
    bin = bin, probability = problem$unit * probability[cbind(ifelse(is_mean, 1, row), outcome)],
    summary_columns(lapply(values, `*`, ifelse(is_mean, problem$unit, 1)))
  )
  means <- table[setdiff(names(table), c("bin", "probability"))]
  list(
    theta = take_rows(table, which(!is_mean)), a = take_rows(means, which(is_mean)),
    parameters = selection_parameters(fit, summary_request(level, interval))
  )
}

# The parameters that pool the areas, with each concentration tau as rho = 1 / (1 + tau).
selection_parameters <- function(fit, summary) {
  draws <- fit$posterior$parameters
  # With categories, a name starts with its split.
  kind <- match(sub(".*:", "", colnames(draws)), c("mu", "tau_0", "tau_1"))
  draws <- take_columns(draws, order(kind, na.last = NA))
  is_tau <- sort(kind) > 1
  draws[, is_tau] <- 1 / (1 + draws[, is_tau])
  table <- data.frame(
    parameter = sub("tau_([01])$", "rho_\\1", colnames(draws)),
    summary_columns(summarise_draws(draws, fit$control, summary)),
    convergence_table(draws, fit$control)[c("ess_bulk", "geweke_p")]
  )
  take_rows(table, which(rep(fit$posterior$details$pooled, nrow(table))))
}
