# Reads `neighbours` into a graph: its nodes' `labels`, the links `from` and `to`, each once, and
# each place's `node`.

# `places` holds the places' keys, and `variables` read those keys from a table. `data` may be
# `unsorted`, and then a graph without names might follow its rows and not its keys.
read_neighbours <- function(neighbours, places, variables, unsorted) {
  if (length(places) == 0 || nrow(places) < 2) {
    stop_saefuse("argument", "`neighbours` needs several areas.", remedy = "Name them in `area`.")
  }
  given <- given_links(neighbours, variables)
  labels <- paste_keys(places)
  place <- match_keys(given$keys, labels, names(places), "neighbours", places)
  spelled <- paste_keys(lapply(given$keys, as_key))
  check_graph_keys(given, place, spelled, labels, unsorted)
  others <- unique(spelled[is.na(place)])
  node <- ifelse(is.na(place), length(labels) + match(spelled, others), place)
  links <- distinct_links(node[given$from], node[given$to], c(labels, others), given$directed)
  note_islands(links, labels, place)
  near_nodes(links, c(labels, others), length(labels))
}

# The `keys` of a graph's entries, and links as their positions.
given_links <- function(x, variables) {
  if (inherits(x, "listw")) {
    x <- x$neighbours
  }
  if (inherits(x, "Spatial")) {
    check_installed("sf", "to read polygons")
    x <- sf::st_as_sf(x)
  }
  if (inherits(x, "sf")) {
    return(polygon_links(x, variables))
  }
  if (inherits(x, c("nb", "sgbp"))) {
    to <- unlist(x, use.names = FALSE)
    check_values(to, to %in% 0:length(x), "nb", "neighbours", "positions of areas")
    return(listed_links(
      attr(x, "region.id"), length(x), rep(seq_along(x), lengths(unclass(x)))[to > 0], to[to > 0]
    ))
  }
  if (length(dim(x)) != 2 || (ncol(x) != 2 && nrow(x) != ncol(x))) {
    stop_argument(
      "neighbours",
      "sf polygons, an spdep `nb`, a square adjacency matrix, or two columns of area keys", x
    )
  }
  if (ncol(x) == 2 && (nrow(x) != 2 || is.data.frame(x) || is.character(x))) {
    pair_links(x)
  } else {
    matrix_links(x)
  }
}

listed_links <- function(names, count, from, to) {
  numbered <- is.null(names) || identical(as.character(names), as.character(seq_len(count)))
  list(
    keys = list(names %||% seq_len(count)), from = from, to = to, directed = TRUE,
    numbered = numbered
  )
}

pair_links <- function(x) {
  table <- read_table(as.data.frame(x), "neighbours")
  ends <- common_keys(
    list(
      neighbours = usable_column(table$columns[[1]]),
      "neighbours " = usable_column(table$columns[[2]])
    ),
    names(table$columns)[2]
  )
  both <- which(!is.na(ends[[1]]) & !is.na(ends[[2]]))
  list(
    keys = list(levels(ends[[1]])), from = as.integer(ends[[1]])[both],
    to = as.integer(ends[[2]])[both], directed = TRUE
  )
}

# The matrix with its columns in the order of its rows, which have any names.
aligned_matrix <- function(x) {
  if (inherits(x, "units")) {
    x <- unclass(x)
  }
  if (is.data.frame(x)) {
    # read.csv() respells column names, and numbers rows that have no names.
    names <- if (.row_names_info(x) > 0) {
      rownames(x)
    } else if (!all(grepl("^V[0-9]+$", names(x)))) {
      sub("^X(?=[0-9])", "", names(x), perl = TRUE)
    }
    order <- match(make.names(names), make.names(names(x)))
    x <- as.matrix(if (length(order) && !anyNA(order)) x[order] else x)
    dimnames(x) <- list(names, NULL)
  }
  names <- rownames(x) %||% colnames(x)
  if (!is.null(colnames(x)) && !identical(colnames(x), names)) {
    order <- match(make.names(names), make.names(colnames(x)))
    if (anyNA(order) || anyDuplicated(order)) {
      stop_saefuse("keys", "The rows and columns of `neighbours` have different names.")
    }
    x <- x[, order]
  }
  rownames(x) <- names
  x
}

matrix_links <- function(x) {
  x <- aligned_matrix(x)
  if (is.character(x) || anyNA(x) || min(x) < 0) {
    stop_saefuse(
      "values",
      "The matrix `neighbours` must hold zero for areas that are not neighbours, ",
      "and a positive number for those that are."
    )
  }
  pairs <- if (inherits(x, "Matrix")) {
    Matrix::which(x != 0, arr.ind = TRUE)
  } else {
    which(x != 0, arr.ind = TRUE)
  }
  weighted <- nrow(unique(cbind(pairs[, 1], signif(x[pairs], 6)))) > nrow(x)
  if (nrow(x) > 5 && nrow(pairs) > (if (weighted) 0.5 else 0.9) * nrow(x) * (nrow(x) - 1)) {
    stop_saefuse(
      "limit",
      "`neighbours` links most areas to most others, as a matrix of distances would.",
      remedy = "Keep the near pairs, as in `distance < 50`."
    )
  }
  if (weighted) {
    note("`neighbours` has unequal weights. Every link counts alike.")
  }
  listed_links(rownames(x), nrow(x), pairs[, 1], pairs[, 2])
}

# Polygons are neighbours if they come within this share of a typical one's width.
sliver_share <- 1e-3

polygon_links <- function(shapes, variables) {
  check_installed("sf", "to read polygons")
  table <- read_table(shapes, "neighbours")
  keys <- key_frame(variables, table, seq_len(table$rows))
  keyed <- which(!is_incomplete(keys, table$rows))
  # Touching needs no projection, and the plane forgives what the sphere calls invalid.
  shapes <- sf::st_set_crs(sf::st_zm(sf::st_geometry(shapes)[keyed]), NA)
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
  near <- sf::st_intersects(sf::st_buffer(shapes, reach, nQuadSegs = 1), shapes)
  list(
    keys = take_rows(keys, keyed), from = rep(seq_along(near), lengths(near)), to = unlist(near),
    directed = FALSE
  )
}

check_graph_keys <- function(given, place, spelled, labels, unsorted) {
  remedy <- paste(
    "Name its areas by their keys: `dimnames()` for a matrix, `row.names =` in `spdep::poly2nb()`.",
    "Or give the polygons themselves."
  )
  if (isTRUE(given$numbered)) {
    if (anyNA(place) || length(place) != length(labels)) {
      stop_saefuse(
        "keys", "`neighbours` numbers its areas from 1 to ", length(place), ", but their keys are ",
        listing(labels, most = 3), ".", remedy = remedy
      )
    }
    taken <- "Taking row 1 of `neighbours` as the area with the key 1, and so on"
    if (unsorted) {
      warn_saefuse("keys", taken, ", though `data` is in another order.", remedy = remedy)
    } else {
      note(taken, ".")
    }
  }
  if (all(is.na(place))) {
    stop_saefuse(
      "keys", "No area (", listing(labels, most = 3), ") is in `neighbours` (",
      listing(spelled, most = 3), ").", remedy = remedy
    )
  }
}

distinct_links <- function(from, to, labels, directed) {
  code <- function(a, b) (a - 1) * as.double(length(labels)) + b
  kept <- from != to & !duplicated(code(from, to))
  from <- from[kept]
  to <- to[kept]
  one_way <- !code(to, from) %in% code(from, to)
  if (directed && any(one_way)) {
    note(
      "`neighbours` has ", count_of(sum(one_way), "one-way link"), ", such as from ",
      listing(labels[from[one_way][1]]), " to ", listing(labels[to[one_way][1]]),
      ". Each is taken both ways."
    )
  }
  once <- one_way | from < to
  list(from = as.integer(from[once]), to = as.integer(to[once]))
}

note_islands <- function(links, labels, place) {
  alone <- setdiff(seq_along(labels), c(links$from, links$to))
  if (length(alone) == length(labels)) {
    stop_saefuse("values", "No area has a neighbour in `neighbours`.")
  }
  say <- function(areas, how) {
    if (length(areas)) {
      note(
        "`neighbours` ", how, " ", count_of(length(areas), "area"), ": ", listing(labels[areas]),
        ". An area without neighbours gets an independent effect."
      )
    }
  }
  say(setdiff(alone, place), "lacks")
  say(intersect(alone, place), "gives no neighbour to")
}

# Nodes that are none of the fit's areas stay in the model up to this many links from one. They
# join the areas on either side of them, and predict() can use them.
most_steps <- 3

near_nodes <- function(links, labels, places) {
  near <- seq_along(labels) <= places
  for (step in seq_len(most_steps)) {
    near[c(links$to[near[links$from]], links$from[near[links$to]])] <- TRUE
  }
  if (length(labels) > places) {
    note(
      "`neighbours` has ", count_of(length(labels) - places, "area"), " that no table has: ",
      listing(labels[-seq_len(places)], most = 3), ". They get no estimates."
    )
  }
  kept <- near[links$from] & near[links$to]
  from <- cumsum(near)[links$from[kept]]
  to <- cumsum(near)[links$to[kept]]
  order <- order(pmin(from, to), pmax(from, to))
  list(labels = labels[near], from = pmin(from, to)[order], to = pmax(from, to)[order])
}
