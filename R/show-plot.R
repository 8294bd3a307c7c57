#' Plot fits
#'
#' Each plot is a ggplot, so you can add layers, scales and themes to it. Colours
#' are safe for colour-blind readers. Long names are wrapped, or shortened in the middle. The legend
#' says what differs between the fits, unless you name them.
#'
#' | `type` | Shows |
#' |---|---|
#' | `"density"` | Posterior densities, one panel an area, for up to 24 areas |
#' | `"intervals"` | Intervals beside the direct estimates, in order of sample size |
#' | `"direct"` | The estimates and their intervals against the direct estimates |
#' | `"se_ratio"` | The direct standard error over the model's, against sample size |
#' | `"difference"` | The direct estimate less the model's, against sample size |
#' | `"scatter"` | One fit's `estimate`, `sd` and `cv` against another's |
#' | `"trend"` | Estimates and intervals through `time`, one panel an area, for up to 12 areas |
#' | `"qq"` | Standardised residuals against normal quantiles |
#' | `"predictive"` | The observed outcomes beside data replicated from the model |
#' | `"trace"`, `"autocorrelation"` | The parameters' chains |
#'
#' @param x A fit from saefuse.
#' @param ... Further fits to overlay, named if you like, and arguments of
#'   [estimates()] such as `statistic` and `by`. The last four types take one fit.
#' @param type A string from the table.
#' @param areas `NULL`, or the keys of the areas to show.
#' @param parameters `NULL` for the first 12, or the names of the parameters to show.
#' @param labels `NULL`, or a string for each fit.
#' @return A ggplot.
#' @seealso [plot_map()]
#' @examples
#' both <- sae_unit(bmi ~ age + sex, county_survey, ~county, ~weight, nonprob = county_panel)
#' alone <- sae_unit(bmi ~ 1, county_survey, ~county, ~weight)
#' plot(both, alone, labels = c("Both samples", "Survey alone"))
#' plot(both, type = "intervals") + ggplot2::labs(y = "Mean BMI")
#' @export
plot.saefuse_fit <- function(
  x, ..., type = "density", areas = NULL, parameters = NULL, labels = NULL
) {
  single <- c("qq", "predictive", "trace", "autocorrelation")
  check_choice(
    type, "type",
    c("density", "intervals", "direct", "se_ratio", "difference", "scatter", "trend", single)
  )
  dots <- list(...)
  is_option <- rlang::names2(dots) %in% names(formals(estimates))
  fits <- named_fits(c(if (!missing(x)) list(x), dots[!is_option]), legend_labels)
  if (!is.null(labels)) {
    if (!is.character(labels) || length(labels) != length(fits) || anyDuplicated(labels)) {
      stop_argument("labels", "a different string for each fit", labels)
    }
    names(fits) <- labels
  }
  if (type %in% single && length(fits) > 1) {
    stop_saefuse("argument", "`type = \"", type, "\"` plots one fit.")
  }
  options <- dots[is_option]
  label <- statistic_label(fits[[1]], chosen_statistic(fits[[1]], options))
  if (!is.null(areas) && !type %in% c(single, "trend")) {
    areas <- chosen_areas(areas, fits, options[["by"]])
  }
  plot <- switch(
    type,
    density = plot_densities(fits, options, areas, label),
    trend = plot_trends(stacked_trends(fits, options), areas, label),
    qq = plot_qq(fits[[1]]),
    predictive = plot_predictive(fits[[1]]),
    trace = ,
    autocorrelation = plot_chains(fits[[1]], parameters, type),
    {
      table <- stacked_estimates(fits, options, areas)
      switch(
        type,
        intervals = plot_intervals(table, label),
        direct = plot_against_direct(table) + ggplot2::ggtitle(label),
        scatter = plot_scatter(table) + title_for(fits[[1]], label),
        plot_against_size(table, type) + title_for(fits[[1]], label)
      )
    }
  )
  plot + legend_layout(names(fits))
}

# Plots whose axes do not name the statistic have it as their title, unless it is the mean.
title_for <- function(fit, label) {
  if (label != fit$outcome$name) ggplot2::ggtitle(label)
}

# The labels of the chosen `areas`, which any of the fits may have.
chosen_areas <- function(areas, fits, by) {
  chosen <- rep(NA_character_, length(areas))
  known <- character()
  for (fit in fits) {
    domains <- suppressMessages(suppressWarnings(find_domains(fit, by)))
    found <- domains$labels[match_keys(areas, domains$labels, "areas", "fit", domains$parts)]
    chosen[is.na(chosen)] <- found[is.na(chosen)]
    known <- c(known, domains$labels)
  }
  if (anyNA(chosen) || length(chosen) == 0) {
    stop_argument("areas", paste("among", listing(known)), areas[is.na(chosen)])
  }
  chosen
}

stacked_estimates <- function(fits, options, areas) {
  tables <- lapply(fits, function(fit) labelled_estimates(fit, options)[estimate_columns])
  table <- do.call(rbind, unname(tables))
  table$fit <- factor(rep(names(fits), vapply(tables, nrow, 1L)), names(fits))
  if (is.null(areas)) table else table[table$area %in% areas, ]
}
