# Reads a population table: each row stands for N units.

# The sizes of the kept rows, from column `column`; NULL if there is no such column.
population_sizes <- function(table, column = "N") {
  if (!has_column(table, column)) {
    return(NULL)
  }
  size <- numeric_column(table, column, table$kept)
  check_values(size, is.finite(size) & size >= 0, column, table$name, "sizes of zero or more")
  if (any(size > 1) && anyDuplicated(table$area)) {
    whole <- group_index(lapply(Filter(is_simple, table$columns), `[`, table$kept))
    repeated <- duplicated(whole) & size > 1
    if (any(repeated)) {
      stop_saefuse(
        "duplicates", "`", table$name, "` repeats whole rows, which would count their ",
        code(column), " twice: ", if (sum(repeated) == 1) "row " else "rows ",
        listing(table$kept[repeated]), ", in ", listing(table$labels[table$area[repeated]]), ".",
        remedy = "Remove the duplicated rows, or add their sizes together."
      )
    }
  }
  size
}

check_one_row_each <- function(area, labels, table) {
  if (anyDuplicated(area)) {
    stop_saefuse(
      "duplicates", "`", table, "` must have one row for each area, but has duplicated rows for ",
      listing(labels[area[duplicated(area)]]), ".",
      remedy = "Remove the extra rows, or name more columns in `area`."
    )
  }
}

read_population <- function(table, frame, size_column = "N") {
  for (column in names(frame)) {
    check_values(
      frame[[column]], !is.na(frame[[column]]), column, table$name, "a value in every row",
      "Fill in or remove those rows."
    )
  }
  size <- population_sizes(table, size_column)
  others <- Filter(
    is_simple,
    table$columns[setdiff(names(table$columns), c(names(frame), size_column, NA))]
  )
  list(
    frame = frame,
    area = table$area,
    size = size %||% rep(1, nrow(frame)),
    counted = !is.null(size),
    others = as_frame(lapply(others, function(x) plain_column(x[table$kept])), nrow(frame))
  )
}

# Each area's population size, checked against its sample.
area_sizes <- function(population, sampled, labels, column = "N", noun = "unit") {
  sizes <- group_sums(population$size, population$area, length(labels))
  small <- which(sizes < sampled * (1 - 1e-9) | sizes == 0)
  if (length(small)) {
    stop_saefuse(
      "population", "`population` is smaller than the sample, or empty, in ",
      listing(labels[small]), ": the first has ", count_of(sizes[small[1]], noun), " and ",
      big(sampled[small[1]]), " in `data`.",
      remedy = if (population$counted) {
        paste0("Check column ", code(column), ".")
      } else {
        paste0("Give each row's size in a column ", code(column), ".")
      }
    )
  }
  sizes
}

check_areas_covered <- function(tables, labels) {
  listed <- tabulate(tables$population$area, length(labels)) > 0
  for (table in tables[intersect(c("data", "nonprob"), names(tables))]) {
    strangers <- which(!listed & tabulate(table$area, length(labels)) > 0)
    if (length(strangers)) {
      unsampled <- setdiff(which(listed), table$area)
      stop_saefuse(
        "keys", "`", table$name, "` has ", count_of(length(strangers), "area"),
        " that `population` lacks: ", listing(labels[strangers]), ".",
        remedy = paste0(
          "Add them to `population`, or correct their keys.",
          if (length(unsampled)) {
            paste0(" Areas only in `population`: ", listing(labels[unsampled]), ".")
          }
        )
      )
    }
  }
}
