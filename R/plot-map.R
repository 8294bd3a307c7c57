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
#' @return A ggplot.
#' @examplesIf requireNamespace("sf", quietly = TRUE)
#' square <- sf::st_as_sfc(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 6, ymax = 4)))
#' map <- sf::st_sf(county = 1:24, geometry = sf::st_make_grid(square, n = c(6, 4)))
#' fit <- sae_unit(bmi ~ 1, county_survey, ~county, ~weight, nonprob = county_panel)
#' plot_map(fit, map)
#' @export
plot_map <- function(fit, map, area = NULL, fill = "estimate", ...) {
  check_installed("sf", "to draw a map")
  fit <- check_fit(fit)
  label <- statistic_label(fit, chosen_statistic(fit, list(...)))
  table <- estimates(fit, ...)
  if (!inherits(map, "sf")) {
    stop_argument("map", "an sf object", map)
  }
  parts <- domain_parts(fit, list(...)[["by"]])
  check_choice(fill, "fill", estimate_columns[-1])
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
  map$.value <- table[[fill]][match(paste(row, shown), paste(match(table$area, labels), period))]
  ggplot2::ggplot(map) +
    ggplot2::geom_sf(
      ggplot2::aes(fill = .data$.value),
      colour = if (nrow(map) > 500) NA else "white",
      linewidth = 0.15
    ) +
    ggplot2::scale_fill_viridis_c(
      map_legend(label, fill, fit$outcome$name),
      na.value = "grey80"
    ) +
    ggplot2::theme_void() +
    if (!is.null(index)) ggplot2::facet_wrap(ggplot2::vars(.data$.period))
}

map_legend <- function(label, fill, outcome) {
  if (fill != "estimate") {
    label <- if (label == outcome) fill else paste0(label, ": ", fill)
  }
  paste(strwrap(label, 24), collapse = "\n")
}
