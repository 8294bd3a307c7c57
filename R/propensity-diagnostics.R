#' Balance, overlap and effective size of propensity weights
#'
#' @param object,x A result of [propensity_weights()].
#' @param type A string: `"balance"` plots each covariate's standardised
#'   difference before and after weighting, and `"overlap"` the two samples'
#'   distributions of the estimated propensity.
#' @param ... Not used.
#' @return `summary()` gives a list that prints as a table. `balance` is a data frame of each
#'   covariate's mean in the weighted probability sample (`target`) and in the other sample
#'   `before` and `after` weighting, with the differences in standard deviations.
#'   `overlap` is the share of the population whose propensity lies within the
#'   range of the non-probability sample's. `n`, `n_eff` and `largest` are that
#'   sample's size, its effective size, and its largest weight over its mean weight.
#'   `plot()` gives a ggplot.
#' @name propensity_diagnostics
#' @examples
#' propensity <- propensity_weights(~age + sex, county_survey, county_panel, ~weight, trim = 3)
#' summary(propensity)
#' plot(propensity)
#' plot(propensity, type = "overlap")
NULL

propensity_checks <- function(fit, each, reference, units) {
  weights <- each * units
  x <- lapply(fit$x, function(x) x[, -1, drop = FALSE])
  found <- engine("balance", list(
    sample = list(x = x[[2]], weight = weights, trials = units),
    reference = list(x = x[[1]], weight = reference$weight), areas = 1,
    yardstick = if (reference$averaged) "sample_around_target" else "reference"
  ))
  scores <- engine("overlap", list(
    reference = list(inverse = fit$reference, units = reference$weight),
    sample = list(inverse = fit$weights, units = units)
  ))
  samples <- c("Probability, weighted", "Non-probability")
  list(
    balance = data.frame(term = as.character(colnames(x[[1]])), lapply(found$means, nan_to_na)),
    overlap = if (reference$averaged) NA else scores$overlap,
    n = as.integer(sum(units)), n_eff = found$n_eff, largest = found$largest, total = sum(weights),
    histogram = data.frame(
      sample = rep(samples, each = length(scores$propensity)), scores[c("propensity", "share")]
    )
  )
}

#' @rdname propensity_diagnostics
#' @export
summary.saefuse_propensity <- function(object, ...) {
  structure(
    object$diagnostics[c("balance", "overlap", "n", "n_eff", "largest")],
    trimmed = !is.null(object$trim), class = c("saefuse_propensity_summary", "list")
  )
}

#' @export
print.saefuse_propensity_summary <- function(x, ...) {
  cat(
    "Effective size ", big(round(x$n_eff)), " of ", big(x$n),
    "; the largest weight is ", signif(x$largest, 3), " times the mean",
    if (attr(x, "trimmed")) " after trimming", "\n",
    if (!is.na(x$overlap)) c("Overlap: ", round(100 * x$overlap, 1), "% of the population\n"),
    "\nMeans, and their differences from the target in standard deviations\n", sep = ""
  )
  balance <- x$balance
  balance[2:4] <- lapply(balance[2:4], each_formatted)
  balance[5:6] <- round(balance[5:6], 3)
  print(balance, row.names = FALSE)
  invisible(x)
}

#' @rdname propensity_diagnostics
#' @export
print.saefuse_propensity <- function(x, ...) {
  checks <- summary(x)
  cat(
    "Propensity weights (", x$link, ") for ", count_of(checks$n, "unit"), ", summing to ",
    big(round(x$diagnostics[["total"]] %||% sum(x$weights, na.rm = TRUE))), "\n", sep = ""
  )
  print(checks)
  cat(sprintf("\n%s See balance().\n", describe_balance(x[["by_area"]]) %||% character()))
  invisible(x)
}

#' @rdname propensity_diagnostics
#' @export
plot.saefuse_propensity <- function(x, type = "balance", ...) {
  if (check_choice(type, "type", c("balance", "overlap")) == "overlap") {
    return(
      new_plot(x$diagnostics$histogram, .data$propensity, .data$share, colour = .data$sample) +
        ggplot2::geom_step(direction = "mid") +
        ggplot2::scale_x_log10() +
        ggplot2::labs(x = "Estimated propensity", y = "Share of the sample")
    )
  }
  balance <- x$diagnostics$balance
  long <- data.frame(
    term = factor(rep(balance$term, 2), rev(balance$term)),
    difference = c(balance$difference_before, balance$difference_after),
    weights = factor(rep(1:2, each = nrow(balance)), 1:2, c("Before weighting", "After weighting"))
  )
  new_plot(long, .data$difference, .data$term, colour = .data$weights) +
    ggplot2::geom_vline(xintercept = c(-0.1, 0, 0.1), linetype = c(3, 1, 3), colour = "grey50") +
    ggplot2::geom_point(ggplot2::aes(shape = .data$weights), size = 2, na.rm = TRUE) +
    ggplot2::labs(
      x = "Difference from the probability sample, in standard deviations",
      y = NULL,
      shape = NULL
    )
}
