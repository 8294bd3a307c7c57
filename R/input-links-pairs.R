# The links in a table with a row for each pair of areas.

is_pair_table <- function(x) {
  named_as_pairs <- all(c("from", "to") %in% tolower(colnames(x)))
  two_keys <- ncol(x) == 2 && (is.data.frame(x) || is.character(x))
  nrow(x) != ncol(x) || named_as_pairs || two_keys
}

pair_links <- function(x, places) {
  columns <- lapply(read_table(as.data.frame(x), "neighbours")$columns, usable_column)
  keyed <- pair_columns(columns, places)
  ends <- rlang::set_names(columns[keyed], c("neighbours", "neighbours "))
  ends <- common_keys(ends, names(columns)[keyed[2]])
  pairs <- with_continued_keys(lapply(ends, as.integer))
  linked <- !is_incomplete(pairs, nrow(x))
  others <- columns[-keyed]
  weighted <- FALSE
  for (weight in others[as.logical(Map(is_link_weight, others, names(others)))]) {
    linked <- linked & !weight %in% 0
    weighted <- note_link_weights(pairs[[1]][linked], weight[linked])
  }
  distinct <- unique(cbind(do.call(pmin, pairs), do.call(pmax, pairs))[linked, , drop = FALSE])
  check_sparse(2 * sum(distinct[, 1] != distinct[, 2]), nlevels(ends[[1]]), weighted)
  keys <- new_key(seq_len(nlevels(ends[[1]])), levels(ends[[1]]))
  new_links(keys, pairs[[1]][linked], pairs[[2]][linked], islands = FALSE)
}

# The two columns that hold the ends of each link: `from` and `to`, or else those that name the
# most areas.
pair_columns <- function(columns, places) {
  named <- match(c("from", "to"), tolower(names(columns)))
  if (length(columns) == 2 || !anyNA(named)) {
    return(if (anyNA(named)) 1:2 else named)
  }
  areas_named <- function(x, name) {
    usable <- is_simple(x) && !is_link_weight(x, name)
    found <- if (usable) suppressMessages(match_keys(unique(x), places, "neighbours"))
    sum(!is.na(found))
  }
  counts <- unlist(Map(areas_named, columns, names(columns)))
  best <- order(-counts)
  if (counts[best[3]] >= counts[best[2]] / 2) {
    stop_saefuse(
      "argument", "`neighbours` is neither a square matrix nor a table with two columns of keys.",
      remedy = "Name the keys of each linked pair `from` and `to`."
    )
  }
  sort(best[1:2])
}

# Whether a column gives the links' weights, or says which pairs are linked.
is_link_weight <- function(x, name) {
  named <- function(pattern) grepl(pattern, name, ignore.case = TRUE)
  marks <- named("adj|neighbo|touch|link|border|contig") && all(x %in% 0:1)
  (is.numeric(x) || is.logical(x)) &&
    (marks || named("^(w|wt|wij|weights?|value|x|freq|length|distance)$"))
}

# Adjacency files often give an area's key on its first line only. A blank is read so if every link
# then goes both ways. Beside an area that has no other link, it marks an island.
with_continued_keys <- function(pairs) {
  for (end in 1:2) {
    given <- !is.na(pairs[[end]])
    other <- pairs[[3 - end]]
    lost <- !given & other %in% unlist(lapply(pairs, `[`, given & !is.na(other)))
    filled <- pairs[[end]][given][pmax(cumsum(given), 1)]
    if (any(lost) && !any(is_one_way(filled[!is.na(other)], other[!is.na(other)]))) {
      note("`neighbours` has blank keys. Each continues the key of the row above.")
      pairs[[end]] <- filled
    } else if (any(lost)) {
      warn_saefuse(
        "keys", "`neighbours` lacks a key in ", count_of(sum(lost), "row"), " (",
        listing(which(lost)), "), so those links are lost.",
        remedy = "Give both keys in every row."
      )
    }
  }
  pairs
}
