# Plots of an outcome with several categories.

# Ordered categories, or more than there are distinct colours, run from dark to light.
category_colours <- function(fit, levels) {
  all <- fit$request$outcome$levels
  graded <- identical(fit$request$categories, "ordinal") || length(all) > length(plot_colours)
  colours <- if (graded) grDevices::hcl.colors(length(all)) else plot_colours[c(1:6, 8, 7)]
  rlang::set_names(colours[match(levels, all)], levels)
}

# Stacked bars, for a `table` of stacked_estimates(). Areas are in order of their first category's
# share, or in an ordinal fit of their mean level, unless they were `chosen`.
plot_shares <- function(table, fit, label, chosen = FALSE) {
  if (is.null(table[["category"]])) {
    stop_saefuse(
      "argument", "`type = \"shares\"` shows the categories of a multinomial or ordinal fit."
    )
  }
  levels <- levels(table$category)
  level <- as.integer(table$category)
  score <- if (identical(fit$request$categories, "ordinal")) -level else level == 1
  score <- tapply(score * table$estimate, table$area, sum) / tapply(table$estimate, table$area, sum)
  areas <- if (chosen) rev(unique(table$area)) else names(sort(score))
  table$position <- match(table$area, areas)
  named <- length(areas) <= 60
  across <- if (max(nchar(levels)) > 12) 3 else 6
  shares <- !startsWith(label, "Total")
  new_plot(table, .data$estimate, .data$position, fill = .data$category) +
    ggplot2::geom_col(
      width = if (named) 0.85 else 1, orientation = "y",
      position = ggplot2::position_stack(reverse = TRUE)
    ) +
    ggplot2::scale_fill_manual(
      values = category_colours(fit, levels), name = NULL, labels = shortened(levels, 30)
    ) +
    ggplot2::scale_x_continuous(
      labels = if (shares) unit_labels(percent_unit) else scale_labels,
      expand = ggplot2::expansion(c(0, 0.03))
    ) +
    ggplot2::scale_y_continuous(
      breaks = if (named) seq_along(areas), labels = if (named) shortened(areas, 26),
      expand = c(0, 0)
    ) +
    ggplot2::labs(x = label, y = if (!named) paste(big(length(areas)), "areas")) +
    ggplot2::theme(
      panel.grid.major.y = ggplot2::element_blank(), panel.spacing.x = ggplot2::unit(1.5, "lines"),
      axis.text.y = ggplot2::element_text(size = ggplot2::rel(min(1, 32 / length(areas))))
    ) +
    (if (nlevels(table$fit) > 1) named_panels(table$fit, "fit")) +
    ggplot2::guides(fill = ggplot2::guide_legend(ncol = across, byrow = TRUE))
}

# A panel for each category, if the `table` has several.
category_panels <- function(table, ...) {
  if (nlevels(table[["category"]]) > 1) named_panels(table$category, "category", ...)
}

# The `table` with a curve for each category of each fit, for a plot that has a panel for each area.
with_category_curves <- function(table) {
  if (nlevels(table[["category"]]) > 1) {
    names <- if (nlevels(table$fit) > 1) paste0(table$fit, ": ", table$category) else table$category
    table$fit <- factor(names, unique(names))
  }
  table
}
