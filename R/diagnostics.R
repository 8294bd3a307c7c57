#' Convergence diagnostics
#'
#' Rank-normalised split R-hat and effective sample sizes (Vehtari et al. 2021), the
#' Monte Carlo error of each mean, and Geweke's test. A model warns when an R-hat
#' exceeds 1.01 + 20 / `draws`, an effective size is under 100, or more than 1% of
#' the nested sampler's trajectories diverge.
#'
#' @section If a fit has not converged:
#' First ask for more `draws`. If that does not help, the data usually say too
#' little about some parameter. Look at `plot(fit, type = "trace")`, and then merge
#' sparse categories, drop terms, or give a tighter prior with [sae_prior()].
#'
#' @inheritParams estimates
#' @return A data frame with one row for each parameter: its `mean`, `sd`, `rhat`,
#'   `ess_bulk`, `ess_tail`, `mcse`, `geweke_z` and `geweke_p`. Geweke's score compares a
#'   chain's first tenth with its last half; the chains' scores are summed and
#'   divided by the root of their number. A constant has missing diagnostics.
#' @examples
#' diagnostics(sae_unit(bmi ~ 1, county_survey, ~county, ~weight, nonprob = county_panel))
#' @export
diagnostics <- function(fit) {
  check_fit(fit)$diagnostics
}

convergence_table <- function(draws, control) {
  values <- engine("convergence", list(draws = draws), control)
  values[!is.finite(values)] <- NA
  means <- unname(colMeans(draws))
  if (!all(is.finite(means))) stop_saefuse("numerical", "The draws of ", code(colnames(draws)[!is.finite(means)]), " are not finite.")
  as_frame(list(
    parameter = colnames(draws), mean = means, sd = unname(apply(draws, 2, stats::sd)), rhat = values[, 1], ess_bulk = values[, 2],
    ess_tail = values[, 3], mcse = values[, 4], geweke_z = values[, 5], geweke_p = 2 * stats::pnorm(-abs(values[, 5]))
  ), ncol(draws))
}

# What is wrong with the chains, if anything.
convergence_problems <- function(fit) {
  table <- fit$diagnostics
  draws <- draw_count(fit$control)
  apart <- which(table$rhat > 1.01 + 20 / draws)
  slow <- which(pmin(table$ess_bulk, table$ess_tail) < 100 | (is.na(table$ess_bulk) & table$sd > 0))
  if (!fit$independent) {
    c(
      if (length(apart)) paste0("R-hat is up to ", round(max(table$rhat[apart]), 3), " for ", code(table$parameter[apart], 3), "."),
      if (length(slow)) paste0("There are under 100 effective draws of ", code(table$parameter[slow], 3), "."),
      if (fit$divergences > 0.01 * draws) paste0(big(fit$divergences), " of ", big(draws), " trajectories diverged.")
    )
  }
}

warn_if_unconverged <- function(fit) {
  problems <- convergence_problems(fit)
  if (length(problems)) {
    warn_saefuse("convergence", "The fit has not converged. ", paste(problems, collapse = " "), remedy = "Ask for more `draws`, and see `?diagnostics`.")
  }
}

#' How much each area discounts the non-probability sample
#'
#' A discount of 1 counts the non-probability sample in full, and 0 ignores it, as
#' in Table 3 of Nandram and Rao (2024). For the calibrated method it is implied:
#' the sampling variance of the area's non-probability mean, over that plus `sd_bias` squared.
#'
#' @param fit A fit with a non-probability sample from [sae_unit()], or from
#'   [sae_area()] with the calibrated or bivariate method.
#' @inheritParams estimates
#' @return A data frame of the areas with a non-probability sample: both sample
#'   sizes, and the discount's summaries as in [estimates()].
#' @examples
#' discounts(sae_unit(bmi ~ age, county_survey, ~county, ~weight, nonprob = county_panel,
#'                    method = "power"))
#' @export
discounts <- function(fit, level = 0.95, interval = "hdi") {
  fit <- check_fit(fit, c("unit", "area"))
  size <- fit$details[["nonprob"]]$size %||% fit$areas$n_nonprob
  if (is.null(size)) stop_saefuse("argument", "`fit` has no non-probability sample to discount.")
  areas <- which(size > 0)
  parameters <- parameter_matrix(fit)
  column <- function(name, otherwise) if (name %in% colnames(parameters)) parameters[, name] else rep(otherwise, nrow(parameters))
  own <- startsWith(colnames(parameters), "discount[")
  draws <- if (any(own)) {
    parameters[, own, drop = FALSE]
  } else if (fit$method == "power_size") {
    stats::plogis(column("discount_intercept") + outer(column("discount_slope"), log(size[areas])))
  } else {
    information <- if (fit$family == "binomial") colMeans(fit$draws * (1 - fit$draws))[areas] else 1
    column("discount", 1) / (1 + outer((column("sd_bias", 0) / column("sigma_nonprob", 1))^2, size[areas] * information))
  }
  values <- summarise_draws(draws, fit$control, summary_request(level, interval))
  data.frame(area = fit$areas$area[areas], n_nonprob = fit$areas$n_nonprob[areas] %||% NA, n = fit$areas$n[areas], summary_columns(values))
}
