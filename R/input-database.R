# A population that stays in its database. A small one is read whole. Of a large one only what
# predictions need is kept, and the table that results has each row's `copies` and a `database`:
#
#   rows, whole         the rows that the database has, and whether they were read whole
#   omitted, numeric    the columns that were not kept, and those of them that hold numbers
#   thinned             if rows stand for others that are only like them, the `guide` that chose
#                       them and the columns whose groups are each represented, as `domains`

# The `table` with its rows, if it is unread. Only then are its `needs` worked out.
with_database_rows <- function(table, needs) {
  database <- table[["unread"]]
  if (is.null(database)) {
    return(table)
  }
  bar <- if (needs$progress) {
    title <- paste("Reading", database$name)
    cli::cli_progress_bar(title, total = database$rows, auto_terminate = FALSE)
  }
  advance <- function(rows) {
    if (needs$progress) cli::cli_progress_update(set = rows, id = bar, force = TRUE)
  }
  advance(0)
  plan <- database_plan(database, needs)
  read <- read_batches(database, plan, needs, advance)
  table <- sorted_batch(merged_batch(stacked_batches(read$batches)), plan$area)
  table <- with_lone_rows_split(table, plan$area)
  table$linked <- NULL
  if (!is.null(read$thinned)) {
    note(
      "`", database$name, "` has too many distinct rows to hold, so ", big(table$rows),
      " weighted rows stand for its ", big(database$rows), ". See ?saefuse_database."
    )
  }
  omitted <- setdiff(names(database$fields), names(table$columns))
  table$database <- list(
    rows = database$rows, whole = FALSE, omitted = union(omitted, plan$id), thinned = read$thinned,
    numeric = names(Filter(is.numeric, database$glimpse$columns[omitted]))
  )
  announced_table(table)
}

# The `batches` of a database. Once they pass the rows that may be held, the optional columns go.
# If they pass them again, every batch is `thinned`. `advance` is told how many rows were read.
read_batches <- function(database, plan, needs, advance) {
  most <- most_database_rows()
  columns <- c(plan$needed, plan$optional)
  loose <- Filter(function(column) ignores_case(database, column), setdiff(columns, plan$id))
  can_cut <- function(x) is.character(x) || is.numeric(x)
  cut_on <- names(Filter(can_cut, database$glimpse$columns[setdiff(plan$needed, plan$constant)]))
  held <- function() sum(vapply(batches, `[[`, 1, "rows"))
  batches <- list()
  thinned <- NULL
  done <- 0
  for (conditions in batch_conditions(database, cut_on, batch_rows())) {
    group <- length(plan$id) == 0 && !any(loose %in% columns)
    batch <- fetch_batch(database, conditions, columns, group)
    if (batch$rows == 0) next
    done <- done + sum(batch$copies)
    batch <- with_linked_rows(batch, plan, needs)
    batch <- if (group) batch else merged_batch(batch)
    batches <- c(batches, list(thinned_batch(batch, thinned, plan, needs)))
    if (held() > most && length(columns) > length(plan$needed)) {
      columns <- plan$needed
      batches <- lapply(batches, merged_batch, columns)
    }
    if (held() > most && is.null(thinned)) {
      guide <- suppressMessages(suppressWarnings(needs$guide(database$glimpse)))
      thinned <- list(domains = c(plan$domains, plan$constant), guide = guide)
      batches <- lapply(batches, thinned_batch, thinned, plan, needs)
    }
    check_rows_held(held(), plan, database$name)
    advance(min(done, database$rows))
  }
  check_all_read(done, database)
  list(batches = batches, thinned = thinned)
}

check_rows_held <- function(rows, plan, name) {
  if (rows > 2 * most_database_rows()) {
    stop_saefuse(
      "limit", "`", name, "` has so many combinations of ", code(union(plan$domains, plan$groups)),
      " that over ", big(2 * most_database_rows()), " rows are needed to stand for them.",
      remedy = "Use fewer areas or groups, or raise `options(saefuse.max_rows = )`."
    )
  }
}

check_all_read <- function(done, database) {
  if (done != database$rows) {
    stop_saefuse(
      "database", "`", database$name, "` had ", count_of(database$rows, "row"), ", but its ",
      "batches had ", big(done), ". It changed while it was read.",
      remedy = "Read it inside a transaction, and from a query that gives the same rows each time."
    )
  }
}

# Marks the rows that may be `linked` to the sample. The others lose their identifiers, so that
# they can be merged, except that each area keeps its first for messages to show.
with_linked_rows <- function(batch, plan, needs) {
  sampled <- needs$sampled
  if (is.null(sampled) || !all(is_available(sampled$id, batch))) {
    return(batch)
  }
  batch$kept <- seq_len(batch$rows)
  ids <- Map(common_ids, sampled$values, read_ids(sampled$id, batch))
  listed <- Reduce(`&`, lapply(ids, function(id) !is.na(id$census) & id$census %in% id$sample))
  rows <- which(listed)
  own <- which(!is_incomplete(sampled$keys, nrow(sampled$keys)))
  known <- index_keys(list(data = take_rows(sampled$keys, own)))
  keys <- key_frame(needs$area[names(sampled$keys)], batch, rows)
  area <- suppressMessages(match_keys(keys, known$keys, batch$name))
  pairs <- group_index(c(
    list(c(known$index$data, replace(area, is.na(area), nrow(known$keys) + 1L))),
    lapply(ids, function(id) c(id$sample[own], id$census[rows]))
  ))
  batch$linked <- replace(listed, rows, pairs[-seq_along(own)] %in% pairs[seq_along(own)])
  by_id <- do.call(order, c(unname(pluck_each(ids, "census")), method = "radix"))
  shown <- by_id[!duplicated(batch_groups(batch, plan$area)[by_id])]
  blank <- replace(!batch$linked, shown, FALSE)
  batch$columns[plan$id] <- lapply(batch$columns[plan$id], replace, blank, NA)
  batch$kept <- NULL
  batch
}

# An area with one row is read as its means, and an identifier must not repeat. So a row of either
# kind that has copies becomes two.
with_lone_rows_split <- function(table, columns) {
  area <- batch_groups(table, columns)
  split <- table$copies > 1 & (tabulate(area)[area] == 1 | table[["linked"]] %||% FALSE)
  rows <- rep(seq_len(table$rows), 1 + split)
  copies <- ifelse(duplicated(rows), 1, (table$copies - split)[rows])
  take_batch(table, rows, copies)
}
