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
  values <- lapply(values, function(x) replace(x, !is.finite(x), NA))
  means <- unname(colMeans(draws))
  if (!all(is.finite(means))) {
    stop_saefuse(
      "numerical", "The draws of ", code(colnames(draws)[!is.finite(means)]), " are not finite."
    )
  }
  own <- list(parameter = colnames(draws), mean = means, sd = unname(apply(draws, 2, stats::sd)))
  as_frame(c(own, values), ncol(draws))
}

# What is wrong with the chains, if anything.
convergence_problems <- function(fit) {
  table <- fit$diagnostics
  draws <- draw_count(fit$control)
  apart <- which(table$rhat > 1.01 + 20 / draws)
  slow <- which(pmin(table$ess_bulk, table$ess_tail) < 100 | (is.na(table$ess_bulk) & table$sd > 0))
  if (!fit$independent) {
    c(
      if (length(apart)) {
        paste0(
          "R-hat is up to ", round(max(table$rhat[apart]), 3), " for ",
          code(table$parameter[apart], 3), "."
        )
      },
      if (length(slow)) {
        paste0("There are under 100 effective draws of ", code(table$parameter[slow], 3), ".")
      },
      if (fit$divergences > 0.01 * draws) {
        paste0(big(fit$divergences), " of ", big(draws), " trajectories diverged.")
      }
    )
  }
}

warn_if_unconverged <- function(fit) {
  problems <- convergence_problems(fit)
  if (length(problems)) {
    warn_saefuse(
      "convergence", "The fit has not converged. ", paste(problems, collapse = " "),
      remedy = "Ask for more `draws`, and see `?diagnostics`."
    )
  }
}
