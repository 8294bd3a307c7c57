# Reads `neighbours` into a graph: the `keys` of its nodes, of which the places come first, and the
# links `from` and `to`, each once. Without `neighbours` there are no links.

# `variables` read the `places`' keys from a table. `data` may be `unsorted`, and then a graph
# without names might follow its rows and not its keys.
read_neighbours <- function(neighbours, places, variables, unsorted) {
  if (is.null(neighbours)) {
    return(list(keys = places, from = integer(), to = integer()))
  }
  if (length(places) == 0 || nrow(places) < 2) {
    stop_saefuse("argument", "`neighbours` needs several areas.", remedy = "Name them in `area`.")
  }
  given <- given_links(neighbours, places, variables)
  nodes <- extend_keys(places, node_keys(given, places, unsorted), "neighbours")
  node <- nodes$index
  if (!any(node <= nrow(places), na.rm = TRUE)) {
    stop_saefuse(
      "keys", "No area (", listing(key_labels(places), most = 3), ") is in `neighbours` (",
      listing(key_labels(nodes$keys)[node], most = 3), ").", remedy = naming_remedy
    )
  }
  graph <- distinct_links(nodes$keys, node[given$from], node[given$to], given$directed)
  tell_islands(graph, nrow(places), node, given$islands)
  near_nodes(graph, nrow(places))
}

naming_remedy <- paste(
  "Name its areas by their keys: `dimnames()` of a matrix, or `attr(, \"region.id\")` of an `nb`.",
  "Or give the polygons themselves."
)

# The keys of a graph's entries. Names that only count the rows, from 0 or from 1, are accepted if
# the areas' keys count them too.
node_keys <- function(given, places, unsorted) {
  text <- if (!is.list(given$keys)) key_text(given$keys)
  own <- Filter(function(first) identical(text, key_text(first + seq_along(text) - 1)), 0:1)
  if (length(own) != 1) {
    warn_row_names(text, given$origin)
    return(given$keys)
  }
  first <- first_key(places, own, length(text), given$origin)
  taken <- paste0("Taking row 1 of `neighbours` as the area with the key ", first, ", and so on")
  guessed <- !given$origin %in% c("keys", "names") || first != own
  if (unsorted && (guessed || given$origin == "names")) {
    warn_saefuse("keys", taken, ", though `data` is in another order.", remedy = naming_remedy)
  } else if (guessed) {
    note(taken, ".")
  }
  first + seq_along(text) - 1
}

# A sorted table keeps its old row numbers as names, and they can pass for keys.
warn_row_names <- function(text, origin) {
  numbers <- as_number(text)
  like_rows <- all(grepl("^(0|[1-9][0-9]*)$", text)) && max(numbers, 0) <= 10 * length(text)
  if (origin == "row names" && like_rows) {
    warn_saefuse(
      "keys", "`neighbours` names its areas ", listing(text, most = 3), ", which may be a ",
      "table's row numbers. They are taken as the areas' keys.", remedy = naming_remedy
    )
  }
}

distinct_links <- function(keys, from, to, directed) {
  kept <- which(from != to & !duplicated(from * as.double(nrow(keys)) + to))
  from <- from[kept]
  to <- to[kept]
  one_way <- is_one_way(from, to)
  if (directed && any(one_way)) {
    example <- key_labels(keys)[c(from[one_way][1], to[one_way][1])]
    note(
      "`neighbours` has ", count_of(sum(one_way), "one-way link"), ", such as from ",
      listing(example[1]), " to ", listing(example[2]), ". Each is taken both ways."
    )
  }
  once <- one_way | from < to
  list(keys = keys, from = pmin(from, to)[once], to = pmax(from, to)[once])
}

# An area that the graph lacks has lost its neighbours. It is an island only if the graph cannot
# list its `islands`, and has no other key that could be the area's.
tell_islands <- function(graph, places, node, islands) {
  alone <- setdiff(seq_len(places), c(graph$from, graph$to))
  if (length(alone) == places) {
    stop_saefuse("values", "No area has a neighbour in `neighbours`.")
  }
  labels <- key_labels(graph$keys)
  about <- function(areas, how) {
    paste0(
      "`neighbours` ", how, " ", count_of(length(areas), "area"), ": ", listing(labels[areas]),
      ". An area without neighbours gets an independent effect."
    )
  }
  lacking <- setdiff(alone, node)
  strangers <- labels[-seq_len(places)]
  if (length(lacking) && (islands || length(strangers) || length(lacking) > places / 10)) {
    warn_saefuse("keys", about(lacking, "lacks"), remedy = "Check that its keys are the areas'.")
  } else if (length(lacking)) {
    note(about(lacking, "lacks"))
  }
  if (any(alone %in% node)) {
    note(about(intersect(alone, node), "gives no neighbour to"))
  }
  if (length(strangers)) {
    note(
      "`neighbours` has ", count_of(length(strangers), "area"), " that no table has: ",
      listing(strangers, most = 3), ". They get no estimates."
    )
  }
}

# Nodes that are none of the fit's areas stay in the model up to this many links from one. They
# join the areas on either side of them, and predict() can use them.
most_steps <- 3

near_nodes <- function(graph, places) {
  near <- seq_len(nrow(graph$keys)) <= places
  for (step in seq_len(most_steps)) {
    near[c(graph$to[near[graph$from]], graph$from[near[graph$to]])] <- TRUE
  }
  kept <- which(near[graph$from] & near[graph$to])
  kept <- kept[order(graph$from[kept], graph$to[kept])]
  node <- cumsum(near)
  list(
    keys = take_rows(graph$keys, which(near)), from = node[graph$from[kept]],
    to = node[graph$to[kept]]
  )
}

# The key of the first of `count` entries that a graph numbers from its `own` start.
first_key <- function(places, own, count, origin) {
  numbers <- if (length(places) == 1) as_number(coded_keys(places[[1]])) else NA
  fitting <- Filter(function(first) all((numbers - first + 1) %in% seq_len(count)), 0:1)
  trusted <- (origin %in% c("keys", "names") && length(fitting) != 1) ||
    (length(fitting) == 2 && own == 1)
  first <- if (trusted) own else fitting
  if (length(first) != 1 || (origin == "positions" && count != nrow(places))) {
    stop_saefuse(
      "keys", "`neighbours` numbers its areas from ", own, " to ", own + count - 1,
      ", but their keys are ", listing(key_labels(places), most = 3), ".", remedy = naming_remedy
    )
  }
  first
}
