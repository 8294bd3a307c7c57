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
  prob_weights <- reference$weight
  x <- lapply(fit$x, function(x) x[, -1, drop = FALSE])
  average <- function(x, weights) drop(weights %*% x) / sum(weights)
  target <- average(x[[1]], prob_weights)
  sds <- function(x, weights) sqrt(average(sweep(x, 2, target)^2, weights))
  spread <- if (reference$averaged) sds(x[[2]], weights) else sds(x[[1]], prob_weights)
  spread[spread == 0] <- NA
  balance <- data.frame(
    term = as.character(colnames(x[[1]])),
    target = target,
    before = average(x[[2]], units),
    after = average(x[[2]], weights),
    row.names = NULL
  )
  balance$difference_before <- (balance$before - target) / spread
  balance$difference_after <- (balance$after - target) / spread
  inside <- fit$reference >= min(fit$weights) * (1 - 1e-9) &
    fit$reference <= max(fit$weights) * (1 + 1e-9)
  scores <- list(-log10(fit$reference), -log10(pmax(fit$weights, 1e-300)))
  breaks <- seq(min(unlist(scores)) - 1e-3, max(unlist(scores)) + 1e-3, length.out = 31)
  shares <- Map(
    function(score, w) group_sums(w, findInterval(score, breaks), 30) / sum(w),
    scores,
    list(prob_weights, units)
  )
  list(
    balance = balance,
    overlap = if (reference$averaged) NA else sum(prob_weights[inside]) / sum(prob_weights),
    n = as.integer(sum(units)),
    n_eff = sum(weights)^2 / sum(weights * each),
    largest = max(each) * sum(units) / sum(weights),
    total = sum(weights),
    histogram = data.frame(
      sample = rep(c("Probability, weighted", "Non-probability"), each = 30),
      propensity = 10^(breaks[-1] - diff(breaks) / 2),
      share = unlist(shares)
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
