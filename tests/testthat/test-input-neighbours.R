one_year <- function() {
  data <- small_panel()
  data[data$year == 2001, ]
}

with_graph <- function(neighbours, data = one_year()) {
  fit_panel(data, time = NULL, neighbours = neighbours) |>
    suppressWarnings(classes = "saefuse_warning_keys")
}

squares <- function(gap = 0) {
  skip_if_not_installed("sf")
  corner <- rbind(c(0, 0), c(1, 0), c(1, 1), c(0, 1), c(0, 0)) * (1 - gap)
  shapes <- lapply(c(0:3, 9), function(k) sf::st_polygon(list(corner + rep(c(k, 0), each = 5))))
  sf::st_sf(id = 1:5, geometry = sf::st_sfc(shapes))
}

test_that("every form of a graph gives the same fit", {
  reference <- area_draws(with_graph(small_links))
  order <- c(8:14, 1:7)
  listed <- lapply(order, function(k) c(which(adjacency()[k, order] > 0), 0L[k == 14]))
  forms <- list(
    as.matrix(small_links), small_links[15:1, 2:1],
    data.frame(lapply(small_links, sprintf, fmt = "%03d")), adjacency(),
    adjacency()[order, rev(order)] > 0, adjacency() / pmax(rowSums(adjacency()), 1),
    data.frame(adjacency()[order, order]), unname(adjacency()),
    structure(listed, class = "nb", region.id = order), rlang::set_names(listed, order),
    rlang::set_names(lapply(listed, function(near) as.character(order[near])), order),
    cbind(weight = c(rep(1, 15), 0), rbind(small_links, c(1, 14))[2:1]),
    structure(adjacency(), dimnames = list(0:13, 0:13)), as.data.frame(as.table(adjacency())),
    data.frame(expand.grid(from = 1:14, to = 1:14), adjacent = c(adjacency()) > 0),
    structure(
      data.frame(lapply(small_links, match, order), weights = 1), n = 14, region.id = order,
      class = c("spatial.neighbour", "data.frame")
    )
  )
  if (requireNamespace("Matrix", quietly = TRUE)) {
    forms$sparse <- Matrix::Matrix(adjacency()[order, order], sparse = TRUE)
  }
  for (form in forms) {
    expect_equal(area_draws(with_graph(form)), reference)
  }
})

test_that("polygons are neighbours across slivers, and may be invalid or in pieces", {
  data <- one_year()[1:5, ]
  reference <- area_draws(with_graph(data.frame(a = 1:3, b = 2:4), data))
  twisted <- squares()
  sf::st_geometry(twisted)[[2]] <- sf::st_polygon(list(rbind(
    c(1, 0), c(2, 1), c(2, 0), c(1, 1), c(1, 0)
  )))
  for (shapes in list(
    squares(), squares(1e-5)[5:1, ], twisted, sf::st_set_crs(squares()[c(1:5, 2), ], 4326)
  )) {
    expect_equal(area_draws(with_graph(shapes, data)), reference)
  }
})

test_that("shapes may come from sp, be surfaces, or have lost their class", {
  skip_if_not_installed("sp")
  data <- one_year()[1:5, ]
  shapes <- squares()[c(3, 1, 5, 2, 4), ]
  plain <- data.frame(id = shapes$id)
  plain$geometry <- unclass(sf::st_geometry(shapes))[1:5]
  text <- sub("POLYGON ", "MULTISURFACE(", paste0(sf::st_as_text(shapes$geometry), ")"))
  forms <- list(
    as.data.frame(shapes), plain, sf::as_Spatial(shapes), sf::st_geometry(squares()),
    sf::st_sf(id = shapes$id, geometry = sf::st_as_sfc(text))
  )
  for (form in forms) {
    expect_equal(area_draws(with_graph(form, data)), area_draws(with_graph(shapes, data)))
  }
})

test_that("a blank key continues the row above, and old row numbers are not taken in silence", {
  both <- rbind(small_links, rlang::set_names(small_links[2:1], names(small_links)))
  both <- both[order(both$from), ]
  both$from[duplicated(both$from)] <- NA
  expect_equal(area_draws(with_graph(both)), area_draws(with_graph(small_links)))
  sorted <- sf::st_touches(squares()[c(3, 1, 5, 2, 4), ])
  expect_warning(
    fit_panel(one_year()[1:5, ], time = NULL, neighbours = sorted), "row numbers",
    class = "saefuse_warning_keys"
  )
})

test_that("faults in a graph are named", {
  fit <- function(neighbours, data = one_year()) {
    sae_area(y ~ 1, data, ~id, ~v, neighbours = neighbours, seed = 1)
  }
  said <- function(...) paste(capture_messages(fit(...)), collapse = " ")
  expect_match(said(small_links), "15 one-way links.*lacks 1 area: \"14\"")
  expect_match(said(adjacency()), "no neighbour to 1 area")
  expect_match(said(adjacency(), one_year()[-2, ]), "1 area that no table has: \"2\"")
  expect_error(fit(unname(adjacency()), one_year()[-2, ]), "numbers its areas")
  expect_warning(quietly(fit(small_links[-(1:3), ] + 100 * (small_links[-(1:3), ] == 13))), "lacks")
  expect_error(fit(data.frame(a = "x", b = "y")), "No area", class = "saefuse_error_keys")
  expect_error(fit(unname(adjacency()), transform(one_year(), id = id + 5)), "numbers its areas")
  expect_error(fit(as.matrix(dist(1:14))), "distances", class = "saefuse_error_limit")
  expect_error(fit(pmax(as.matrix(dist(1:14)) - 2, 0)), "distances")
  expect_warning(quietly(fit(unname(adjacency()), one_year()[14:1, ])), "another order")
  expect_warning(quietly(fit(adjacency(), one_year()[14:1, ])), "another order")
  expect_error(fit(expand.grid(from = 1:14, to = 1:14)), "most areas to most others")
  expect_error(fit(-adjacency()), "positive number")
  expect_error(fit(1:14), "sf polygons", class = "saefuse_error_argument")
})

test_that("an area that only the graph has is predicted from its neighbours", {
  data <- one_year()
  unsampled <- with_graph(small_links, transform(data, y = replace(y, 5, NA)))
  absent <- with_graph(small_links, data[-5, ])
  expect_agree(quietly(predict(absent, data[5, c("id", "N")])), estimates(unsampled)[5, ])
})
