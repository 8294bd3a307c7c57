# Each area's estimates through time.

stacked_trends <- function(fits, options, areas) {
  lapply(fits, require_periods)
  options["by"] <- list(by_period(fits[[1]], options[["by"]]))
  shared <- shared_domains(fits, options$by, areas, by_period = FALSE)
  with_category_curves(stacked_estimates(fits, options, shared, function(fit, table) {
    keys <- domain_keys(fit, options$by)
    trend_rows(fit, table, take_rows(keys, rep_len(seq_len(nrow(keys)), nrow(table))))
  }))
}

# Estimates with the place as their `area`, and their `period`, whose name is `time`.
trend_rows <- function(fit, table, keys) {
  periods <- fit$areas$periods
  index <- period_index(keys, periods)
  period <- shown_periods(keys[[periods$name]], periods)
  if (is_text(period)) {
    period <- factor(index$labels[index$period], index$labels)
  }
  table$area <- place_labels(keys, periods)
  data.frame(table[estimate_columns], period = period, time = periods$name)
}

# Each category's direct estimates are `coloured` as its curve is.
direct_points <- function(coloured) {
  points <- ggplot2::aes(y = .data$direct, shape = "Direct estimate", colour = .data$fit)
  own <- if (!coloured) list(colour = "grey25")
  do.call(ggplot2::geom_point, c(list(points, na.rm = TRUE), own))
}

plot_trends <- function(table, may_thin, label, unit, most = 12) {
  shown <- labels <- unique(table$area)
  thinned <- may_thin && length(labels) > most
  if (thinned) {
    first <- is.null(table[["category"]]) | table$fit == levels(table$fit)[1]
    level <- tapply(table$estimate[first], table$area[first], mean)
    shown <- names(sort(level))[round(seq(1, length(labels), length.out = most))]
  }
  table <- table[table$area %in% shown, ]
  table$area <- factor(table$area, unique(shown))
  whole <- function(limits) {
    Filter(function(x) x %% 1 == 0 || any(table$period %% 1 != 0), pretty(limits, 2))
  }
  new_plot(table, .data$period, .data$estimate, group = .data$fit) +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = .data$lower, ymax = .data$upper, fill = .data$fit), alpha = 0.2,
      show.legend = FALSE
    ) +
    ggplot2::geom_line(ggplot2::aes(colour = .data$fit)) +
    direct_points(nlevels(table[["category"]]) > 1) +
    ggplot2::scale_shape_manual(values = 4, name = NULL) +
    ggplot2::scale_fill_manual(values = rep_len(plot_colours, 64)) +
    (if (is.numeric(table$period)) ggplot2::scale_x_continuous(breaks = whole)) +
    ggplot2::scale_y_continuous(labels = unit_labels(unit)) +
    ggplot2::guides(x = ggplot2::guide_axis(check.overlap = TRUE)) +
    named_panels(table$area, "area") +
    ggplot2::labs(
      x = table$time[1], y = label,
      caption = if (thinned) {
        paste(
          most, "of", big(length(labels)),
          "areas, from the lowest to the highest."
        )
      }
    ) +
    legend_for(table$fit)
}
