#' How estimates move with the selection bias
#'
#' When the outcome is in a non-probability sample alone, nothing in the data shows whether joining
#' depends on the outcome itself. This gives the estimates under each of several biases, without
#' fitting again. To carry a doubt into the intervals, use `sae_prior(selection_bias = )`.
#'
#' @param fit A fit of [sae_unit()] whose outcome is in `nonprob` alone.
#' @param bias Numbers: how far the weighted sample's outcome lies above the population's, at the
#'   same covariates, in residual standard deviations. Each replaces the fit's own prior.
#' @param by,... Arguments of [estimates()]. For `plot()`, `...` is not used.
#' @param x A result of `sensitivity()`.
#' @return The table of [estimates()] for each `bias`, with that column first. `plot()` gives a
#'   ggplot, with a panel for each of the first 12 domains.
#' @examples
#' fit <- sae_unit(bmi ~ age + sex, data = NULL, area = ~county, nonprob = county_panel,
#'                 population = county_population)
#' sensitivity(fit)
#' plot(sensitivity(fit, by = ~region))
#' @export
sensitivity <- function(fit, bias = seq(-0.3, 0.3, by = 0.1), by = ~1, ...) {
  fit <- check_fit(fit)
  if (is.null(fit[["opt_in"]])) {
    stop_saefuse(
      "argument", "`fit` has its outcome in a probability sample, so it assumes no such thing.",
      remedy = "To allow for a biased survey, see `benchmark()`."
    )
  }
  if (is_benchmarked(fit)) {
    stop_saefuse("argument", "A benchmark fixes the level. Use the fit before `benchmark()`.")
  }
  if (!is.numeric(bias) || length(bias) == 0 || !all(is.finite(bias))) {
    stop_argument("bias", "finite numbers", bias)
  }
  options <- list(by = by, ...)
  one <- function(value) {
    fit$opt_in$prior <- c(value, 0)
    fit$opt_in$bias[] <- value
    cbind(bias = value, do.call(estimates, c(list(with_area_draws(fit)), options)))
  }
  bias <- zapsmall(unique(bias))
  tables <- c(list(one(bias[1])), suppressMessages(lapply(bias[-1], one)))
  several <- any(c("statistic", "prob", "threshold") %in% names(tables[[1]])) &&
    anyDuplicated(tables[[1]]$area)
  structure(
    do.call(rbind, tables), class = c("saefuse_sensitivity", "data.frame"),
    label = if (!several) statistic_label(fit, chosen_statistic(fit, options))
  )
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
