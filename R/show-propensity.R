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

#' Balance of a non-probability sample in each area
#'
#' Propensity weights balance a sample over all areas at once, and can leave any one area far from
#' its own population. That biases the area's propensity-weighted mean. [sae_unit()] corrects for
#' it through its outcome model, so the areas named here are those that rest most on that model.
#'
#' @param object A result of [propensity_weights()] with `area`, or a fit of [sae_unit()] whose
#'   outcome is in `nonprob` alone.
#' @param x A result of `balance()`.
#' @param ... Not used.
#' @return A data frame with a row for each `area` and `term`: the sample's size `n`, the term's
#'   mean in the survey or population (`target`), and in the sample `before` and `after` weighting.
#'   `difference` is what is left, in the whole sample's standard deviations, and `se` is roughly
#'   what chance would leave. `unbalanced` marks differences over 0.25. `plot()` gives a ggplot.
#' @examples
#' propensity <- propensity_weights(~age + sex, county_survey, county_panel, ~weight,
#'                                  area = ~region)
#' head(balance(propensity))
#' plot(balance(propensity))
#' @export
balance <- function(object) {
  check_required()
  table <- if (inherits(object, "saefuse_propensity")) {
    object[["by_area"]]
  } else {
    check_fit(object, name = "object")$sample$weighting[["balance"]]
  }
  if (is.null(table)) {
    stop_saefuse(
      "argument", "`object` has no covariates to compare area by area.",
      remedy = "It takes `propensity_weights(..., area = )`, against a survey or a table."
    )
  }
  structure(table, class = c("saefuse_balance", "data.frame"))
}

#' @rdname balance
#' @export
plot.saefuse_balance <- function(x, ...) {
  x <- as.data.frame(x)
  x$term <- factor(x$term, rev(unique(x$term)))
  x$kind <- factor(x$unbalanced, c(FALSE, TRUE), c("An area", "An unbalanced area"))
  named <- x[utils::head(order(!x$unbalanced, -abs(x$difference)), 8), ]
  new_plot(x, .data$difference, .data$term, colour = .data$kind) +
    ggplot2::geom_vline(
      xintercept = c(-1, 0, 1) * balance_limit, linetype = c(3, 1, 3), colour = "grey50"
    ) +
    ggplot2::geom_point(alpha = 0.7, na.rm = TRUE) +
    ggplot2::geom_text(
      ggplot2::aes(label = shortened(.data$area, 26)), named, vjust = -0.7, size = 3,
      check_overlap = TRUE, show.legend = FALSE
    ) +
    ggplot2::labs(x = "Difference left after weighting, in standard deviations", y = NULL)
}

#' @rdname sensitivity
#' @export
plot.saefuse_sensitivity <- function(x, ...) {
  table <- as.data.frame(x)
  # Domains, periods and statistics come in the same order under every bias.
  place <- stats::ave(table$bias, table$bias, FUN = seq_along)
  parts <- table[setdiff(names(table), c("bias", "threshold", estimate_columns[-1]))]
  text <- function(x) ifelse(is.na(x), "", as.character(x))
  titles <- do.call(paste, lapply(unname(parts), text))
  table$panel <- factor(place, labels = make.unique(trimws(titles[!duplicated(place)]), " "))
  shown <- table[place <= 12, ]
  scales <- if (is.null(attr(x, "label"))) "free_y" else "fixed"
  new_plot(shown, .data$bias, .data$estimate, ymin = .data$lower, ymax = .data$upper) +
    ggplot2::geom_vline(xintercept = 0, colour = "grey50") +
    ggplot2::geom_ribbon(fill = plot_colours[1], alpha = 0.2) +
    ggplot2::geom_line(colour = plot_colours[1]) +
    named_panels(shown$panel, "panel", scales = scales) +
    ggplot2::labs(x = "Selection bias, in residual standard deviations", y = attr(x, "label"))
}
