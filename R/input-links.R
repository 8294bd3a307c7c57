# The links in each form that `neighbours` may have.

# `keys` name a graph's entries, and `from` and `to` are their positions. The keys' `origin` is
# "keys", "names" of rows, "positions" if the graph has none, or a table's "row names", which may be
# either.
# Only a table of pairs has no way to list its `islands`.
new_links <- function(keys, from, to, origin = "keys", directed = TRUE, islands = TRUE) {
  list(keys = keys, from = from, to = to, origin = origin, directed = directed, islands = islands)
}

# `places` are the areas' keys, and `variables` read them from a table.
given_links <- function(x, places, variables) {
  if (is_lazy_table(x)) {
    stop_argument("neighbours", "in R's memory", x)
  }
  if (inherits(x, "listw")) {
    x <- x$neighbours
  }
  if (is_shapes(x)) {
    polygon_links(x, variables)
  } else if (inherits(x, c("nb", "sgbp"))) {
    # spdep names areas by their table's row names, as sf does, and may ignore `row.names =`.
    names <- attr(x, "region.id")
    position_links(x, names, if (is.character(names)) "row names" else "names")
  } else if (inherits(x, "spatial.neighbour")) {
    near <- split(x$to, factor(x$from, seq_len(attr(x, "n"))))
    given_links(structure(near, class = "nb", region.id = attr(x, "region.id")))
  } else if (is.list(x) && is.null(dim(x))) {
    list_links(x)
  } else if (length(dim(x)) != 2 || ncol(x) < 2) {
    stop_argument(
      "neighbours", "sf polygons, an spdep `nb`, a list, an adjacency matrix, or pairs of keys", x
    )
  } else if (is_pair_table(x)) {
    pair_links(x, places)
  } else {
    matrix_links(x)
  }
}

polygon_links <- function(x, variables) {
  shapes <- read_shapes(x, "neighbours")
  table <- read_table(shapes, "neighbours")
  if (length(table$columns) == 1 && !is.data.frame(x)) {
    names <- if (inherits(x, "Spatial")) row.names(x) else names(x)
    return(position_links(touching_shapes(shapes), names, "row names"))
  }
  keys <- key_frame(variables, table, seq_len(table$rows))
  keyed <- which(!is_incomplete(keys, table$rows))
  near <- touching_shapes(shapes[keyed, ])
  from <- rep(seq_along(near), lengths(near))
  new_links(take_rows(keys, keyed), from, unlist(near), directed = FALSE)
}

# A list with the positions of each entry's neighbours, or zero for none.
position_links <- function(x, names, origin) {
  to <- unlist(x, use.names = FALSE)
  check_values(to, to %in% 0:length(x), "nb", "neighbours", "positions of areas")
  from <- rep(seq_along(x), lengths(unclass(x)))
  origin <- if (is.null(names)) "positions" else origin
  new_links(names %||% seq_along(x), from[to > 0], to[to > 0], origin)
}

# A named list holds each area's neighbours, by their keys or by their positions. Where numbers
# could be either, the right reading is the one in which more links go both ways.
list_links <- function(x) {
  if (!all(vapply(x, function(entry) is.null(entry) || is_simple(entry), NA))) {
    stop_argument("neighbours", "a list of each area's neighbours", x)
  }
  if (is.null(names(x))) {
    return(position_links(x, NULL, "positions"))
  }
  to <- unlist(lapply(unname(x), function(entry) if (is.factor(entry)) key_text(entry) else entry))
  entries <- as_frame(list(neighbours = as_key(names(x))), length(x))
  check_values(names(x), !duplicated(entries[[1]]), "names", "neighbours", "each area once")
  none <- is.na(as_key(to)) | (to %in% 0 & !"0" %in% fold_key(names(x)))
  named <- extend_keys(entries, to[!none], "neighbours")
  by_key <- new_links(named$keys[[1]], rep(seq_along(x), lengths(x))[!none], named$index)
  if (!is.numeric(to) || !all(to %in% 0:length(x))) {
    return(by_key)
  }
  by_position <- position_links(x, names(x), "keys")
  one_way <- function(links) sum(is_one_way(links$from, links$to))
  if (one_way(by_position) < one_way(by_key)) by_position else by_key
}

is_one_way <- function(from, to) {
  width <- as.double(max(from, to, 0))
  !(to * width + from) %in% (from * width + to)
}

# Whether some area's links differ in weight, with a note if so.
note_link_weights <- function(from, weight) {
  unequal <- nrow(unique(cbind(from, signif(weight, 6)))) > length(unique(from))
  if (unequal) {
    note("`neighbours` has unequal weights. Every link counts alike.")
  }
  unequal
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
  from_spdep <- !is.null(attr(x, "call"))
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
  check_sparse(nrow(pairs), nrow(x), note_link_weights(pairs[, 1], x[pairs]))
  origin <- if (is.null(rownames(x))) "positions" else if (from_spdep) "row names" else "names"
  new_links(rownames(x) %||% seq_len(nrow(x)), pairs[, 1], pairs[, 2], origin)
}

check_sparse <- function(links, areas, weighted) {
  force(weighted)
  if (areas > 5 && links > (if (weighted) 0.5 else 0.9) * areas * (areas - 1)) {
    stop_saefuse(
      "limit", "`neighbours` links most areas to most others, as a table of distances would.",
      remedy = "Keep the near pairs, as in `distance < 50`."
    )
  }
}
