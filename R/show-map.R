#' Map the estimates
#'
#' Draws a choropleth, and warns with the names of any areas that the map and the
#' fit do not share. Shapes without an estimate are grey.
#'
#' @inheritParams estimates
#' @param map An sf object with a shape for each area.
#' @param area `NULL` for the fit's own area column, or a one-sided formula or strings: the key
#'   columns of `map`.
#' @param fill A string: the column of [estimates()] to show, such as `"estimate"` or `"cv"`.
#' @param ... Further arguments of [estimates()].
#' @param uncertainty `NULL`, or a string for a second map beside the first: `"cv"`, `"sd"` or
#'   `"width"`, the interval's. Its scale is the plot's colour scale.
#' @return A ggplot.
#' @examplesIf requireNamespace("sf", quietly = TRUE)
#' square <- sf::st_as_sfc(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 6, ymax = 4)))
#' map <- sf::st_sf(county = 1:24, geometry = sf::st_make_grid(square, n = c(6, 4)))
#' fit <- sae_unit(bmi ~ 1, county_survey, ~county, ~weight, nonprob = county_panel)
#' plot_map(fit, map, uncertainty = "cv")
#' @export
plot_map <- function(fit, map, area = NULL, fill = "estimate", ..., uncertainty = NULL) {
  fit <- check_fit(fit)
  check_map(map)
  check_choice(fill, "fill", estimate_columns[-1])
  if (!is.null(uncertainty)) {
    check_choice(uncertainty, "uncertainty", c("cv", "sd", "width"))
  }
  label <- statistic_label(fit, chosen_statistic(fit, list(...)))
  table <- estimates(fit, ...)
  shapes <- matched_shapes(fit, table, domain_parts(fit, list(...)[["by"]]), map, area)
  draw_map(shapes, table, label, fill, uncertainty)
}

check_map <- function(map) {
  check_installed("sf", "to draw a map")
  if (!inherits(map, "sf")) {
    stop_argument("map", "an sf object", map)
  }
}

# The shapes, once for each `.period`, with the `.row` of `table` that each one shows.
matched_shapes <- function(fit, table, parts, map, area) {
  time <- fit_periods(fit)$name
  index <- if (any(names(parts) %in% time)) period_index(parts, fit_periods(fit))
  period <- index$period %||% rep(1L, nrow(table))
  first <- which(!duplicated(table$area))
  labels <- table$area[first]
  parts <- take_rows(parts[!names(parts) %in% time], first)
  shapes <- read_table(map, "map")
  area <- key_formulas(area, "area")
  variables <- if (length(area)) {
    lapply(area, freeze_variable, shapes)
  } else {
    fit$reading$area[!names(fit$reading$area) %in% time]
  }
  keys <- key_frame(variables, shapes, seq_len(shapes$rows))
  row <- match_keys(keys, labels, names(keys), "map", parts)
  keys <- paste_keys(keys)
  if (all(is.na(row))) {
    stop_saefuse(
      "keys", "No area of the fit (", listing(table$area, most = 3), ") is in `map` (",
      listing(keys, most = 3), ").",
      remedy = "Name the map's key column in `area`."
    )
  }
  unmatched <- list(
    "Areas with no shape in `map`: " = setdiff(labels, labels[row]),
    "Shapes with no estimate: " = keys[is.na(row)]
  )
  unmatched <- unmatched[lengths(unmatched) > 0]
  if (length(unmatched)) {
    warn_saefuse(
      "map",
      paste0(names(unmatched), vapply(unmatched, listing, "", most = 20), ".", collapse = " ")
    )
  }
  shown <- rep(seq_len(max(period)), each = nrow(map))
  if (!is.null(index)) {
    map <- map[rep(seq_len(nrow(map)), max(period)), ]
    map$.period <- factor(index$labels[shown], index$labels)
  }
  map$.row <- match(paste(row, shown), paste(match(table$area, labels), period))
  map
}

draw_map <- function(shapes, table, label, fill, uncertainty) {
  table$width <- table$upper - table$lower
  shapes$.value <- table[[fill]][shapes$.row]
  edge <- if (nrow(shapes) > 500 * max(nlevels(shapes[[".period"]]), 1)) NA else "white"
  periods <- if (!is.null(shapes[[".period"]])) ggplot2::vars(.data$.period)
  title <- if (fill == "estimate") label else paste0(label, ": ", tolower(column_titles[[fill]]))
  if (!is.null(uncertainty)) {
    panels <- make.unique(column_titles[c(fill, uncertainty)], " ")
    shapes$.panel <- factor(panels[1], panels)
  }
  plot <- ggplot2::ggplot(shapes) +
    ggplot2::geom_sf(ggplot2::aes(fill = .data$.value), colour = edge, linewidth = 0.15) +
    ggplot2::scale_fill_viridis_c(wrapped(title, 24), na.value = "grey80", labels = scale_labels) +
    ggplot2::theme_void() +
    ggplot2::theme(
      plot.margin = ggplot2::margin(8, 8, 8, 8),
      strip.text = ggplot2::element_text(size = 11, margin = ggplot2::margin(4, 4, 4, 4))
    )
  if (is.null(uncertainty)) {
    return(plot + if (!is.null(periods)) ggplot2::facet_wrap(periods))
  }
  shapes$.panel[] <- panels[2]
  shapes$.value <- table[[uncertainty]][shapes$.row]
  plot + uncertainty_layers(shapes, uncertainty, edge) +
    ggplot2::facet_grid(periods, ggplot2::vars(.data$.panel))
}

# A plot has one scale for fills, so the second map is filled from the scale for colours.
uncertainty_layers <- function(shapes, uncertainty, edge) {
  bar <- function(order) ggplot2::guide_colourbar(order = order, title.position = "top")
  list(
    ggplot2::geom_sf(
      ggplot2::aes(colour = .data$.value, fill = ggplot2::after_scale(.data$colour)), shapes,
      linewidth = 0
    ),
    if (!is.na(edge)) ggplot2::geom_sf(data = shapes, fill = NA, colour = edge, linewidth = 0.15),
    ggplot2::scale_colour_viridis_c(
      column_titles[[uncertainty]], option = "magma", direction = -1, begin = 0.15, end = 0.95,
      na.value = "grey80", n.breaks = 4,
      labels = if (uncertainty == "cv") function(x) paste0(100 * x, "%") else scale_labels
    ),
    ggplot2::guides(fill = bar(1), colour = bar(2)),
    ggplot2::theme(
      legend.position = "bottom", legend.key.width = ggplot2::unit(2.2, "lines"),
      legend.box.just = "bottom", legend.margin = ggplot2::margin(4, 24, 0, 24)
    )
  )
}
