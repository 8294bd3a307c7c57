# Each model's method in a reader's words. A citation here needs its entry in `references`.

likelihood_names <- c(
  gaussian = "linear", binomial = "logistic", poisson = "Poisson log-linear",
  gamma = "gamma log-linear", negative_binomial = "negative binomial log-linear"
)

# The samples' names in a legend, when there are `others` than the survey.
sample_names <- function(others) {
  if (others == 1) "both samples" else if (others > 1) paste(others + 1, "samples")
}

other_samples <- function(fit) {
  any <- !is.null(fit[["nonprob"]]) || !is.null(fit$areas[["n_nonprob"]])
  if (any) max(ncol(fit[["nonprob"]][["panel_sizes"]]), 1) else 0
}

calibrated_bias_text <- function(others, opt_in = FALSE) {
  paste(
    if (opt_in) {
      "Each non-probability sample but the one taken as ignorable"
    } else if (others > 1) {
      "Each non-probability sample"
    } else {
      "The non-probability sample"
    },
    "has its own bias in the model, with the terms that the table of parameters lists."
  )
}

pseudo_likelihood_text <- function(fit) {
  sample <- fit$sample
  each <- sample$weight / (sample[["trials"]] %||% 1)
  weighted <- diff(range(each)) > 1e-9 * max(each)
  if (weighted || length(sample$design)) {
    paste(
      if (weighted) "The weights enter" else "The survey design enters",
      "through a pseudo-likelihood, scaled to each area's effective sample size."
    )
  } else {
    "All sampled units have the same weight."
  }
}

narrow_intervals <- "This is the published method, whose intervals are known to be too narrow."

unbiased_survey <- "The probability sample is unbiased, once it is weighted."

#' @export
describe_method.saefuse_unit <- function(fit) {
  opt_in <- !is.null(fit[["opt_in"]])
  others <- other_samples(fit)
  calibrated <- fit$method == "calibrated"
  weighting <- c(
    propensity = "weighted by estimated propensities, after Chen, Li and Wu (2020)",
    calibration = "weighted by calibration to the covariates' means",
    given = "given the weights that were supplied", none = "not weighted"
  )[fit[["weighting"]]]
  list(
    name = published_unit_methods[[fit$method]][1] %||% "calibrated",
    samples = if (opt_in) "outcome in the opt-in sample" else sample_names(others),
    text = c(
      paste(
        "The estimates come from a unit-level", likelihood_names[[fit$family]], "model",
        if (nrow(fit$areas) == 1 || (calibrated && !"sd_area" %in% fit$diagnostics$parameter)) {
          "for one area, after"
        } else {
          "with a random effect for each area, after Battese, Harter and Fuller (1988) and"
        },
        "Nandram and Rao (2024)."
      ),
      if (calibrated) pseudo_likelihood_text(fit),
      if (length(weighting)) {
        paste0("The non-probability data were ", paste(weighting, collapse = ", or "), ".")
      },
      if (opt_in) {
        paste(
          "Only the non-probability data have the outcome. The area effects were moved so that the",
          "weighted residuals sum to zero, within their design variance."
        )
      },
      if (others && calibrated) calibrated_bias_text(others, opt_in),
      if (others && !calibrated) {
        paste("The non-probability data", published_unit_methods[[fit$method]][2])
      }
    ),
    assumes = c(
      if (!opt_in) unbiased_survey,
      if (opt_in) {
        paste0(
          capitalised(describe_opt_in(fit$opt_in)[["Assumes"]]), ". The data cannot test this."
        )
      },
      if (!calibrated) narrow_intervals
    )
  )
}

published_unit_methods <- list(
  power = c("power prior", "enter through a power prior, with a discount for each area."),
  power_size = c(
    "power prior by size",
    "enter through a power prior, whose discount depends on their number in each area."
  ),
  pooled = c("pooled samples", "are pooled with the survey, without a discount."),
  structural = c("structural error", "have a linear bias, and a discount for each area."),
  mixture = c(
    "mixture of errors", "have one discount, and the errors are a mixture of three normals."
  )
)

#' @export
describe_method.saefuse_area <- function(fit) {
  others <- if (fit$method == "covariate") 1 else other_samples(fit)
  second <- "Non-probability estimates were added after Ganesh et al. (2017)"
  names <- c(
    fay_herriot = "Fay-Herriot", calibrated = "calibrated", bivariate = "bivariate",
    covariate = "second sample as a covariate"
  )
  list(
    name = names[[fit$method]], samples = sample_names(others),
    text = c(
      "The estimates come from an area-level model of direct estimates (Fay and Herriot 1979).",
      switch(
        fit$method,
        calibrated = c(paste0(second, "."), calibrated_bias_text(others)),
        bivariate = paste0(second, ", as a second outcome with a bias."),
        covariate = paste0(
          second, ", as covariates. Where their variances were given, they count as measured with ",
          "error (Ybarra and Lohr 2008)."
        )
      ),
      if (isTRUE(fit[["smoothed"]])) "The sampling variances were smoothed by their sample sizes.",
      if (isFALSE(fit[["smoothed"]])) "The sampling variances were taken as known, where usable.",
      if (!is.null(fit[["selected"]])) {
        paste0("Terms were eliminated backwards, until each had p < ", fit$selected, ".")
      }
    ),
    assumes = c(
      paste(
        "The direct estimates are unbiased, and their sampling errors are independent. If they",
        "come from a non-probability sample, that needs its selection to be ignorable."
      ),
      if (!is.null(fit[["selected"]])) "The intervals ignore that the terms were selected."
    )
  )
}

#' @export
describe_method.saefuse_cells <- function(fit) {
  synthetic <- fit$method == "synthetic"
  as_covariate <- any(grepl("(weight)", colnames(fit$sample$x), fixed = TRUE))
  # An older fit has only its call, where the choice may be a variable's name.
  weight_term <- fit[["weight_term"]] %||% fit$call[["weight_term"]] %||% if (!synthetic) "powers"
  list(
    name = if (synthetic) "synthetic cells" else "calibrated",
    text = c(
      paste(
        "The estimates come from a", likelihood_names[[fit$family]], "model with random effects",
        "for areas and for the demographic cells in them, averaged over the population's cells,",
        "after Das and Lahiri (n.d.)."
      ),
      if (as_covariate) {
        "A function of the survey weight is a covariate."
      } else if (identical(weight_term, "none")) {
        "The model ignores any survey weights."
      } else if (identical(weight_term, "powers")) {
        pseudo_likelihood_text(fit)
      },
      if (synthetic) "A cell with no sample in an area takes its mean over the other areas."
    ),
    assumes = c(
      "Within a cell, and given any weights, the sampled units are like the others.",
      if (synthetic) narrow_intervals
    )
  )
}

#' @export
describe_method.saefuse_subarea <- function(fit) {
  inna <- fit$method == "inna"
  list(
    name = if (inna) "normal approximation" else "exact",
    text = c(
      paste0(
        "The estimates come from a logistic model with random effects for areas",
        if (!is.null(fit$sample[["group"]])) " and the sub-areas in them",
        ", after Chen and Nandram (2023)."
      ),
      if (inna) "Their normal approximation was used." else pseudo_likelihood_text(fit),
      if (is.null(fit$size_draws)) {
        "The estimates describe the sampled people only."
      } else {
        "The unsampled part of each area takes its covariates from the sample, by a bootstrap."
      }
    ),
    assumes = c(unbiased_survey, if (inna) "The approximation is biased when sub-areas are small.")
  )
}

#' @export
describe_method.saefuse_selection <- function(fit) {
  relation <- c(
    heterogeneous = "Each area has its own relation between the outcome and selection.",
    homogeneous = "All areas share one relation between the outcome and selection.",
    ignorable = "The outcome is taken as unrelated to selection."
  )
  list(
    name = paste(fit$method, "selection"),
    text = c(
      "The estimates come from the model for proportions of Choi, Nandram and Kim (2021).",
      relation[[fit$method]],
      if (isFALSE(fit$problem$pooled)) "Areas' sample proportions are not pooled."
    ),
    assumes = if (fit$method == "ignorable") {
      "The sample is unbiased without weights."
    } else {
      "Each weight is one over its unit's probability of selection."
    }
  )
}
