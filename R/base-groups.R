# Groups of rows, numbered from 1.

# Numbers the distinct combinations of some vectors in order of appearance.
group_index <- function(columns) {
  if (length(columns) == 0) {
    return(NULL)
  }
  columns <- lapply(columns, without_class)
  numeric <- vapply(columns, function(x) is.double(x) && !anyNA(x), NA)
  codes <- lapply(columns[!numeric], function(x) if (is.integer(x)) x else match(x, unique(x)))
  rows <- as.double(length(columns[[1]]))
  engine("groups", list(codes = codes, numbers = columns[numeric], rows = rows))
}

# The first row of each of `count` groups, which is missing for one without rows.
first_rows <- function(index, count) {
  engine("first_rows", list(group = as.integer(index), groups = as.double(count)))
}

# Sums of a vector, or of each column of a matrix, for groups 1 to `groups`.
group_sums <- function(x, group, groups) {
  if (!is.double(x)) {
    storage.mode(x) <- "double"
  }
  sums <- engine(
    "sums", list(x = x, group = group, groups = as.double(groups), columns = as.double(NCOL(x)))
  )
  if (is.matrix(x)) sums else sums[, 1]
}

# Each group's total `weight`, its means of the columns of `x` and of `y`, and the `squares` of
# `y` around its mean.
group_means <- function(x, y, weight, group, groups) {
  engine("moments", list(x = x, y = y, weight = weight, group = group, groups = as.double(groups)))
}
