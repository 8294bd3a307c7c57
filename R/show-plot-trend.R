# Each area's estimates through time.

stacked_trends <- function(fits, options) {
  lapply(fits, require_periods)
  one <- function(fit, name) {
    own <- replace(options, "by", list(by_period(fit, options[["by"]])))
    rows <- trend_rows(fit, do.call(estimates, c(list(fit), own)), domain_parts(fit, own$by))
    data.frame(rows, fit = factor(name, names(fits)))
  }
  do.call(rbind, unname(Map(one, fits, names(fits))))
}

# Estimates with the place as their `area`, and their `period`, whose name is `time`.
trend_rows <- function(fit, table, parts) {
  periods <- fit_periods(fit)
  index <- period_index(parts, periods)
  period <- shown_periods(fit, parts[[periods$name]])
  if (is_text(period)) {
    period <- factor(index$labels[index$period], index$labels)
  }
  table$area <- place_labels(parts, periods)
  data.frame(table[estimate_columns], period = period, time = periods$name)
}

plot_trends <- function(table, areas, label, most = 12) {
  labels <- unique(table$area)
  shown <- labels[if (is.null(areas)) TRUE else match_keys(areas, labels, "areas", "fit")]
  if (anyNA(shown) || length(shown) == 0) {
    stop_argument("areas", paste("among", listing(labels)), areas[is.na(shown)])
  }
  thinned <- is.null(areas) && length(labels) > most
  if (thinned) {
    level <- tapply(table$estimate, table$area, mean)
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
    ggplot2::geom_point(
      ggplot2::aes(y = .data$direct, shape = "Direct estimate"), colour = "grey25", na.rm = TRUE
    ) +
    ggplot2::scale_shape_manual(values = 4, name = NULL) +
    ggplot2::scale_fill_manual(values = rep_len(plot_colours, 64)) +
    (if (is.numeric(table$period)) ggplot2::scale_x_continuous(breaks = whole)) +
    ggplot2::guides(x = ggplot2::guide_axis(check.overlap = TRUE)) +
    named_panels(table$area, "area") +
    ggplot2::labs(
      x = table$time[1], y = label,
      caption = if (thinned) {
        paste(
          most, "of", big(length(labels)),
          "areas, from the lowest to the highest. Choose others with `areas`."
        )
      }
    ) +
    legend_for(table$fit)
}
