# What is left of `data` when cross_validate() holds out a fold. The table or design carries this as
# an attribute, so that every door reads it through its own call. It may have:
#
#   factor, fraction   a factor on each row's weight, and one on the design's sampling fractions
#   counts             each row's counts
#   clusters           whether each term such as `(1 | g)` was one of clusters in the whole sample
#   y, share           for a table: each area's estimates, and the share of its sample behind them
#   variance           their variances, if those were measured again

with_training <- function(data, training) {
  if (is_design(data) && !is.null(data[["fpc"]][["popsize"]]) && length(training[["fraction"]])) {
    data$fpc$popsize <- data$fpc$popsize / training$fraction
  }
  structure(data, saefuse_training = training)
}

training_table <- function(table, data) {
  table$training <- attr(data, "saefuse_training")
  if (!is.null(table[["training"]][["factor"]])) {
    table$weight <- table$weight * table$training$factor
  }
  table
}

# An outcome of counts `y`, for a table's kept rows.
training_counts <- function(y, table) {
  counts <- table[["training"]][["counts"]]
  if (!is.null(counts)) {
    own <- which(!is.na(counts[table$kept, 1]))
    y[own, ] <- take(counts, table$kept[own])
  }
  y
}

# Direct estimates, whose values are their part `name`.
training_estimate <- function(estimate, inputs, name = "y") {
  training <- inputs$data$table[["training"]]
  share <- training[["share"]]
  if (is.null(share)) {
    return(estimate)
  }
  own <- share < 1
  estimate[[name]][own] <- take(training$y, which(own))
  for (part in intersect(c("n", "n_eff", "size", "exposure"), names(without_nulls(estimate)))) {
    estimate[[part]] <- estimate[[part]] * share
  }
  if (!is.null(estimate[["df"]])) {
    estimate$df <- pmax((estimate$df + 1) * share - 1, 0)
  }
  for (part in intersect(c("variance", "measured"), names(without_nulls(estimate)))) {
    measured <- training[["variance"]] %||% (estimate[[part]] / share)
    estimate[[part]][own] <- measured[own]
  }
  estimate
}
