#' Map the estimates
#'
#' Draws a choropleth, and warns with the names of any areas that the map and the
#' fit do not share. Shapes without an estimate are grey. A multinomial or ordinal fit gets a map
#' for each category, on one scale; `category` gives one of them a scale of its own.
#'
#' @inheritParams estimates
#' @param map An sf or sp object with a shape for each area.
#' @param area `NULL` for the fit's own area columns, or those in `by`. Or a one-sided formula or
#'   strings: the key columns of `map`.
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
  map <- read_shapes(map, "map")
  check_choice(fill, "fill", estimate_columns[-1])
  if (!is.null(uncertainty)) {
    check_choice(uncertainty, "uncertainty", c("cv", "sd", "width"))
  }
  statistic <- chosen_statistic(fit, list(...))
  table <- estimates(fit, ...)
  shapes <- matched_shapes(fit, domain_keys(fit, list(...)[["by"]]), map, area)
  if (is_every_category(fit, statistic)) {
    shapes <- shapes_for_categories(shapes, table$category)
  }
  draw_map(shapes, table, indicator_label(fit, statistic), fill, uncertainty)
}

# The shapes once more for each `.category`. `category` is that of each row of the estimates.
shapes_for_categories <- function(shapes, category) {
  levels <- unique(category)
  each <- rep(seq_along(levels), each = nrow(shapes))
  shapes <- shapes[rep(seq_len(nrow(shapes)), length(levels)), ]
  shapes$.row <- shapes$.row + (each - 1) * length(category) / length(levels)
  shapes$.category <- new_factor(each, make.unique(wrapped(levels, 24), " "))
  shapes
}

# The shapes, once for each `.period`, with the `.row` of the estimates' `keys` that each one shows.
matched_shapes <- function(fit, keys, map, area) {
  periods <- fit$areas$periods
  index <- period_index(keys, periods)
  places <- take_rows(place_keys(keys, periods), first_rows(index$place, max(index$place)))
  own <- shape_keys(fit, read_table(map, "map"), area, names(places))
  place <- if (length(places)) match_keys(own, places, "map") else NA
  if (all(is.na(place))) {
    stop_saefuse(
      "keys", "No area of the fit (", listing(key_labels(places), most = 3), ") is in `map` (",
      listing(paste_keys(own), most = 3), ").", remedy = "Name the map's key column in `area`."
    )
  }
  unmatched <- Filter(length, list(
    "Areas with no shape in `map`: " = key_labels(places)[!seq_len(nrow(places)) %in% place],
    "Shapes with no estimate: " = paste_keys(own)[is.na(place)]
  ))
  if (length(unmatched)) {
    warn_saefuse(
      "map",
      paste0(names(unmatched), vapply(unmatched, listing, "", most = 20), ".", collapse = " ")
    )
  }
  shown <- rep(seq_along(index$times), each = nrow(map))
  if (has_periods(periods, keys)) {
    map <- map[rep(seq_len(nrow(map)), length(index$times)), ]
    map$.period <- factor(index$labels[shown], index$labels)
  }
  map$.row <- match(paste(place, shown), paste(index$place, index$period))
  map
}

draw_map <- function(shapes, table, label, fill, uncertainty) {
  table$width <- table$upper - table$lower
  shapes$.value <- table[[fill]][shapes$.row]
  repeats <- intersect(c(".category", ".period"), names(shapes))
  copies <- prod(vapply(repeats, function(name) nlevels(shapes[[name]]), 1L))
  edge <- if (nrow(shapes) > 500 * copies) NA else "white"
  facets <- if (length(repeats)) ggplot2::vars(!!!rlang::syms(repeats))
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
    return(plot + switch(
      length(repeats) + 1, NULL, ggplot2::facet_wrap(facets),
      ggplot2::facet_grid(facets[1], facets[2])
    ))
  }
  shapes$.panel[] <- panels[2]
  shapes$.value <- table[[uncertainty]][shapes$.row]
  plot + uncertainty_layers(shapes, uncertainty, edge) +
    ggplot2::facet_grid(facets, ggplot2::vars(.data$.panel))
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

# Unless `area` names others, shapes are keyed by the `columns` that key the estimates. So an area's
# own key is never taken for that of a group of areas.
shape_keys <- function(fit, shapes, area, columns) {
  variables <- lapply(key_formulas(area, "area"), freeze_variable, shapes)
  for (name in if (length(variables) == 0) columns) {
    variables[[name]] <- fit$blueprint$reading$area[[name]] %||% bare_variable(name)
  }
  key_frame(variables, shapes, seq_len(shapes$rows))
}
