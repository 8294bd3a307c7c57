# Maps, in the forms that sf and sp give them.

is_shapes <- function(x) {
  inherits(x, c("sf", "sfc", "Spatial")) || (is.data.frame(x) && any(vapply(x, is_geometry, NA)))
}

# dplyr, merge() and data.table can leave a table of shapes, or its column, without its class.
is_geometry <- function(column) {
  inherits(column, "sfc") || (is.list(column) && inherits(column[[1]], "sfg"))
}

# Any of those as an sf object. Curves and surfaces become polygons, which is all that GEOS reads.
read_shapes <- function(x, name) {
  if (!is_shapes(x)) {
    stop_argument(name, "an sf object", x)
  }
  check_installed("sf", "to read polygons")
  if (is.data.frame(x)) {
    columns <- names(Filter(is_geometry, as.list(x)))
    column <- c(intersect(attr(x, "sf_column"), columns), columns)[1]
    table <- as_frame(as.list(x)[setdiff(names(x), columns)], nrow(x))
    geometry <- x[[column]]
    table[[column]] <- if (inherits(geometry, "sfc")) geometry else sf::st_sfc(unclass(geometry))
    x <- table
  }
  shapes <- sf::st_as_sf(x)
  curved <- sf::st_geometry_type(shapes) %in% c("MULTISURFACE", "CURVEPOLYGON")
  if (any(curved)) {
    geometry <- sf::st_geometry(shapes)
    geometry[curved] <- lapply(geometry[curved], as_multipolygon)
    sf::st_geometry(shapes) <- sf::st_sfc(unclass(geometry), crs = sf::st_crs(shapes))
  }
  shapes
}

as_multipolygon <- function(shape) {
  surface <- if (inherits(shape, "MULTISURFACE")) {
    shape
  } else {
    structure(list(shape), class = c(class(shape)[1], "MULTISURFACE", "sfg"))
  }
  sf::st_cast(surface, "MULTIPOLYGON")
}

# Polygons are neighbours if they come within this share of a typical one's width.
sliver_share <- 1e-3

# The positions of each shape's neighbours, with its own.
touching_shapes <- function(shapes) {
  # Touching needs no projection, and the plane forgives what the sphere calls invalid.
  shapes <- sf::st_set_crs(sf::st_zm(sf::st_geometry(shapes)), NA)
  if (!all(sf::st_dimension(shapes) %in% c(2, NA))) {
    stop_saefuse(
      "argument", "`neighbours` must hold polygons.",
      remedy = "For points, give an `nb` from `spdep::knn2nb()`."
    )
  }
  invalid <- which(!sf::st_is_valid(shapes) %in% TRUE)
  if (length(invalid)) {
    shapes[invalid] <- sf::st_make_valid(shapes[invalid])
  }
  area <- sf::st_area(shapes)
  reach <- sliver_share * sqrt(stats::median(area[area > 0]))
  sf::st_intersects(sf::st_buffer(shapes, reach, nQuadSegs = 1), shapes)
}
