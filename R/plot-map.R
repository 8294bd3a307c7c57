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
  table <- estimates(fit, ...)
  if (!inherits(map, "sf")) {
    stop_argument("map", "an sf object", map)
  }
  if (anyDuplicated(table$area)) {
    stop_saefuse("argument", "A map shows one number for each area, so give one of `probs`.")
  }
  check_choice(fill, "fill", names(table)[2:10])
  shapes <- read_table(map, "map")
  area <- key_formulas(area, "area")
  variables <- if (length(area)) lapply(area, freeze_variable, shapes) else fit$reading$area
  keys <- key_frame(variables, shapes, seq_len(shapes$rows))
  row <- match_keys(keys, table$area, names(keys), "map", domain_parts(fit, list(...)[["by"]]))
  keys <- paste_keys(keys)
  if (all(is.na(row))) {
    stop_saefuse(
      "keys", "No area of the fit (", listing(table$area, most = 3), ") is in `map` (",
      listing(keys, most = 3), ").",
      remedy = "Name the map's key column in `area`."
    )
  }
  unmatched <- list(
    "Areas with no shape in `map`: " = setdiff(table$area, table$area[row]),
    "Shapes with no estimate: " = keys[is.na(row)]
  )
  unmatched <- unmatched[lengths(unmatched) > 0]
  if (length(unmatched)) {
    warn_saefuse(
      "map",
      paste0(names(unmatched), vapply(unmatched, listing, "", most = 20), ".", collapse = " ")
    )
  }
  map$.value <- table[[fill]][row]
  ggplot2::ggplot(map) +
    ggplot2::geom_sf(
      ggplot2::aes(fill = .data$.value),
      colour = if (nrow(map) > 500) NA else "white",
      linewidth = 0.15
    ) +
    ggplot2::scale_fill_viridis_c(
      if (fill == "estimate") fit$outcome$name else fill,
      na.value = "grey80"
    ) +
    ggplot2::theme_void()
}
