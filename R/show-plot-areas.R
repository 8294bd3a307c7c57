# Plots of the areas' estimates.

plot_densities <- function(fits, options, shared, label, unit, most = 24) {
  options <- options[names(options) %in% names(formals(area_draws))]
  draws <- unlist(unname(Map(fits, shared$labels, names(fits), f = function(fit, labels, name) {
    found <- do.call(domain_draws, c(list(fit), options))
    levels <- unlist(lapply(found, function(own) own$statistic[["level"]]))
    lead <- if (length(fits) > 1) paste0(name, ": ")
    names <- if (length(found) == 1) name else paste0(lead, levels)
    rlang::set_names(lapply(pluck_each(found, "draws"), `colnames<-`, labels), names)
  })), recursive = FALSE)
  labels <- colnames(draws[[1]])
  shown <- shared$chosen %||% labels
  thinned <- is.null(shared$chosen) && length(labels) > most
  if (thinned) {
    shown <- labels[order(colMeans(draws[[1]]))[round(seq(1, length(labels), length.out = most))]]
  }
  curves <- lapply(names(draws), function(name) {
    lapply(intersect(shown, colnames(draws[[name]])), function(area) {
      values <- draws[[name]][, area]
      limits <- stats::quantile(values, c(0.001, 0.999), names = FALSE)
      # Draws for a small population take few values, which the bandwidth must span.
      gap <- if (limits[2] > limits[1]) min(diff(sort(unique(values)))) else 0
      curve <- stats::density(
        values,
        max(1.3 * stats::bw.nrd0(values), gap),
        n = 128,
        from = limits[1],
        to = limits[2]
      )
      data.frame(fit = name, area = area, value = curve$x, density = curve$y)
    })
  })
  curves <- do.call(rbind, unlist(curves, recursive = FALSE))
  curves$fit <- factor(curves$fit, names(draws))
  curves$area <- factor(curves$area, unique(shown))
  new_plot(curves, .data$value, .data$density, colour = .data$fit, linetype = .data$fit) +
    ggplot2::geom_line() +
    named_panels(curves$area, "area", scales = "free_y") +
    ggplot2::scale_x_continuous(
      n.breaks = 4, labels = unit_labels(unit), guide = ggplot2::guide_axis(check.overlap = TRUE)
    ) +
    ggplot2::scale_y_continuous(breaks = NULL) +
    ggplot2::labs(
      x = label,
      y = "Posterior density",
      linetype = NULL,
      caption = if (thinned) {
        paste(
          most, "of", big(length(labels)),
          "areas, from the lowest estimate to the highest."
        )
      }
    ) +
    ggplot2::theme(panel.spacing.x = ggplot2::unit(1.2, "lines")) +
    legend_for(curves$fit)
}

has_sizes <- function(table) {
  any(table$n > 0, na.rm = TRUE)
}

# A standard error of zero comes from a count of zero or a sample that is all alike, and measures
# nothing.
has_direct_error <- function(table) {
  (table$direct_se > 1e-9 * abs(table$direct)) %in% TRUE
}

# Up to `most` areas are named.
plot_intervals <- function(table, label, unit, most = 60) {
  first <- table[!duplicated(table$area), ]
  sized <- has_sizes(first)
  precision <- ifelse(has_direct_error(first), 1 / first$direct_se, 0 * first$direct)
  first <- first[order(if (sized) first$n else precision, na.last = FALSE), ]
  first$position <- seq_len(nrow(first))
  first$fit <- NULL
  fits <- nlevels(table$fit)
  table$position <- match(table$area, first$area) +
    0.6 * (as.integer(table$fit) - (fits + 1) / 2) / fits
  direct <- table[!duplicated(table[intersect(c("area", "category"), names(table))]), ]
  direct[c("position", "fit")] <- list(match(direct$area, first$area), NULL)
  style <- point_style(nrow(direct))
  named <- nrow(first) <= most
  # Long names read across the page.
  across <- named && (max(nchar(first$area, "width")) > 4 || nrow(direct) > min(nrow(first), 60))
  breaks <- if (named) first$position else round(seq(1, nrow(first), length.out = 8))
  new_plot(table, .data$position, .data$estimate) +
    ggplot2::geom_linerange(
      ggplot2::aes(ymin = .data$lower, ymax = .data$upper, colour = .data$fit),
      alpha = if (named) 0.8 else 0.3,
      linewidth = style$size / 3
    ) +
    ggplot2::geom_point(
      ggplot2::aes(y = .data$direct, shape = "Direct estimate"),
      direct,
      colour = "grey25",
      size = style$size,
      alpha = style$alpha,
      na.rm = TRUE
    ) +
    ggplot2::geom_point(ggplot2::aes(colour = .data$fit), size = style$size) +
    ggplot2::scale_shape_manual(values = 4, name = NULL) +
    ggplot2::scale_x_continuous(
      breaks = breaks,
      labels = if (named) {
        shortened(first$area, 26)
      } else {
        signif(if (sized) first$n[breaks] else breaks, 3)
      },
      guide = ggplot2::guide_axis(angle = if (named && !across) 90 else 0),
      expand = if (named) ggplot2::expansion(add = 0.7) else ggplot2::waiver()
    ) +
    ggplot2::scale_y_continuous(labels = unit_labels(unit)) +
    (if (across) across_layout(nrow(first))) +
    ggplot2::labs(
      x = if (!sized) {
        "Areas, from the least precise direct estimate"
      } else if (named) {
        paste("Areas, in order of", size_name(first))
      } else {
        paste0(capitalised(size_name(first)), ", with the areas in that order")
      },
      y = label
    ) +
    (if (!named && fits > 1) ggplot2::facet_wrap(ggplot2::vars(.data$fit), ncol = 1)) +
    category_panels(table)
}

across_layout <- function(count) {
  size <- ggplot2::rel(min(1, 32 / count))
  list(ggplot2::coord_flip(), ggplot2::theme(axis.text.y = ggplot2::element_text(size = size)))
}

# The names of a few areas beside their points, but for any that would overlap.
point_names <- function(table, most = 30) {
  if (nrow(table) %in% seq_len(most) && !anyDuplicated(table$area)) {
    ggplot2::geom_text(
      label = shortened(table$area, 18), colour = "grey25", size = 2.6, vjust = -0.8,
      hjust = "inward", check_overlap = TRUE, na.rm = TRUE
    )
  }
}

unit_axes <- function(unit) {
  list(
    ggplot2::scale_x_continuous(labels = unit_labels(unit)),
    ggplot2::scale_y_continuous(labels = unit_labels(unit))
  )
}

plot_against_direct <- function(table, unit) {
  table <- table[is.finite(table$direct), ]
  style <- point_style(nrow(table))
  new_plot(table, .data$direct, .data$estimate, colour = .data$fit) +
    ggplot2::geom_abline(colour = "grey40") +
    ggplot2::geom_blank(ggplot2::aes(.data$estimate, .data$direct)) +
    ggplot2::geom_linerange(
      ggplot2::aes(ymin = .data$lower, ymax = .data$upper), linewidth = style$size / 4,
      alpha = if (nrow(table) > 500) 0.05 else 0.4, na.rm = TRUE
    ) +
    do.call(ggplot2::geom_point, c(style, na.rm = TRUE)) +
    point_names(table) +
    unit_axes(unit) +
    ggplot2::labs(x = paste0("Direct estimate", unit$per), y = paste0("Model estimate", unit$per)) +
    category_panels(table, scales = "free") +
    legend_for(table$fit)
}

plot_against_size <- function(table, type, unit) {
  ratio <- type == "se_ratio"
  table$value <- if (ratio) table$direct_se / table$sd else table$direct - table$estimate
  unknown <- !has_sizes(table)
  table <- table[has_direct_error(table) | !(ratio || unknown), ]
  table$size <- if (unknown) table$direct_se else table$n
  table <- table[is.finite(table$value) & is.finite(table$size) & table$size > 0, ]
  name <- if (unknown) "direct standard error" else size_name(table)
  alike <- nrow(table) > 0 && max(table$size) < 1.001 * min(table$size)
  if (alike) {
    table$position <- match(table$area, names(sort(tapply(table$value, table$area, mean))))
  }
  along <- if (alike) "position" else "size"
  new_plot(table, .data[[along]], .data$value, colour = .data$fit) +
    ggplot2::geom_hline(yintercept = as.double(ratio), colour = "grey40") +
    do.call(ggplot2::geom_point, point_style(nrow(table))) +
    (if (alike) {
      ranked_axis(table, paste0(name, if (!unknown) paste0(" (", big(round(table$size[1])), ")")))
    } else {
      list(
        point_names(table),
        ggplot2::scale_x_log10(labels = unit_labels(if (unknown) unit else new_unit())),
        ggplot2::labs(x = paste0(capitalised(name), if (unknown) unit$per))
      )
    }) +
    (if (!ratio) ggplot2::scale_y_continuous(labels = unit_labels(unit))) +
    ggplot2::ylab(if (ratio) "Direct standard error / model's" else "Direct estimate - model's") +
    category_panels(table) +
    legend_for(table$fit)
}

# An axis of areas by their `position`, where all have the `same` size. Up to `most` are named.
ranked_axis <- function(table, same, most = 60) {
  first <- table[!duplicated(table$area), ]
  first <- first[order(first$position), ]
  caption <- paste0("All areas have the same ", same, ".")
  if (nrow(first) > most) {
    return(ggplot2::labs(x = "Areas, from the lowest value to the highest", caption = caption))
  }
  list(
    ggplot2::scale_x_continuous(
      breaks = first$position, labels = shortened(first$area, 26),
      expand = ggplot2::expansion(add = 0.7)
    ),
    across_layout(nrow(first)), ggplot2::labs(x = NULL, caption = caption)
  )
}

plot_scatter <- function(table, unit) {
  if (nlevels(table$fit) != 2) {
    stop_saefuse("argument", "`type = \"scatter\"` needs two fits.")
  }
  table$area <- paste(table$area, table[["category"]])
  sides <- split(table, table$fit)
  shared <- intersect(sides[[1]]$area, sides[[2]]$area)
  if (length(shared) == 0) {
    stop_saefuse("keys", "The two fits have no areas in common.")
  }
  measures <- c(estimate = "Estimate", sd = "Standard deviation", cv = "Coefficient of variation")
  # The panels share one scale's labels, so a rate's unit cannot be shown beside the CV.
  labels <- if (identical(unit, percent_unit)) unit_labels(unit) else scale_labels
  values <- lapply(sides, function(side) {
    unlist(side[match(shared, side$area), names(measures)], use.names = FALSE)
  })
  pairs <- data.frame(
    first = values[[1]],
    second = values[[2]],
    measure = factor(rep(measures, each = length(shared)), measures)
  )
  new_plot(pairs, .data$first, .data$second) +
    ggplot2::geom_abline(colour = "grey40") +
    ggplot2::geom_blank(ggplot2::aes(.data$second, .data$first)) +
    do.call(ggplot2::geom_point, c(point_style(length(shared)), colour = plot_colours[1])) +
    ggplot2::facet_wrap(ggplot2::vars(.data$measure), scales = "free") +
    ggplot2::scale_x_continuous(n.breaks = 4, labels = labels) +
    ggplot2::scale_y_continuous(labels = labels) +
    ggplot2::labs(x = names(sides)[1], y = names(sides)[2]) +
    ggplot2::theme(aspect.ratio = 1)
}
