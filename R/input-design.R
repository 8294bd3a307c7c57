# Reads the probability sample's weights and design, from a data frame or a survey design.

# A table with `weight` for each row, and `design` if it came from one.
read_sample <- function(data, weights) {
  column <- column_names(weights, "weights", most = 1)
  if (!is_design(data)) {
    table <- read_table(data, "data")
    table$weight <- if (length(column)) numeric_column(table, column) else rep(1, table$rows)
    table$weight_name <- column
    return(table)
  }
  check_installed("survey", "to read a survey design")
  if (length(column)) {
    stop_saefuse(
      "argument", "`weights` cannot be given with a survey design.",
      remedy = "The design's own weights are used."
    )
  }
  class(data) <- setdiff(class(data), c("tbl_svy", "grouped_svy"))
  table <- read_table(stats::model.frame(data), "data")
  table$weight <- as.double(unlist(stats::weights(data, "sampling"), use.names = FALSE))
  table$weight_name <- "weights"
  table$design <- data
  table
}

# Weights that sum to about the sample size say nothing about the population's size.
is_relative <- function(weight) {
  mean(weight) < 1.01 || (mean(weight) < 2 && mean(weight < 1) > 0.1)
}

# What variance estimation needs of the design, for the `rows` that were kept. It is
# plain data for the common designs, and otherwise the design without its variables.
design_summary <- function(design, rows) {
  if (is.null(design)) {
    return(list(type = "linear", units = length(rows), fraction = 0))
  }
  if (inherits(design, "svyrep.design")) {
    return(replicate_summary(design, rows))
  }
  summary <- list(type = "survey", rows = rows)
  if (!is.null(design$cluster)) {
    stratum <- group_index(list(design$strata[[1]][rows]))
    cluster <- group_index(list(stratum, design$cluster[[1]][rows]))
    summary$cluster <- if (anyDuplicated(cluster)) cluster
  }
  sampled <- design$fpc$sampsize[rows, 1]
  fraction <- if (is.null(design$fpc$popsize)) {
    0 * sampled
  } else {
    sampled / design$fpc$popsize[rows, 1]
  }
  lonely <- any(sampled == 1 & fraction < 1)
  if (lonely && getOption("survey.lonely.psu", "fail") == "fail") {
    note(
      "A stratum has only one cluster. Direct variances centre it at the overall mean ",
      "(`survey.lonely.psu = \"adjust\"`)."
    )
  }
  if (!lonely && is_simple_design(design)) {
    first <- first_rows(stratum, max(stratum))
    return(list(
      type = "linear",
      cluster = summary$cluster,
      stratum = stratum,
      units = sampled[first],
      fraction = fraction[first]
    ))
  }
  summary$size <- length(design$prob)
  summary$object <- without_variables(design)
  summary
}

is_simple_design <- function(design) {
  one_stage <- NCOL(design$cluster) == 1 || is.null(design$fpc$popsize)
  class(design)[1] == "survey.design2" &&
    is.null(design$postStrata) &&
    !isTRUE(design$pps) &&
    one_stage
}

# Removes the data and every formula and call, since those can hold the caller's environment.
without_variables <- function(x) {
  if (is.language(x) || is.environment(x)) {
    return(NULL)
  }
  if (!is.list(x) || isS4(x)) {
    return(x)
  }
  kept <- attributes(x)
  x <- lapply(unclass(x), without_variables)
  if (is.data.frame(x[["variables"]])) {
    x$variables <- as_frame(list(), nrow(x$variables))
  }
  attributes(x) <- kept[names(kept) != "terms"]
  x
}

replicate_summary <- function(design, rows) {
  replicates <- unname(as.matrix(stats::weights(design, "analysis")))[rows, , drop = FALSE]
  factors <- replicates / as.double(unlist(stats::weights(design, "sampling")))[rows]
  # Units that every replicate drops or keeps together are in one cluster.
  cluster <- group_index(lapply(seq_len(ncol(factors)), function(k) factors[, k] < 0.85))
  never <- rowSums(factors < 0.85) == 0
  cluster <- group_index(list(ifelse(never, -seq_along(cluster), cluster)))
  list(
    type = "replicate",
    replicates = replicates,
    scales = design$scale * rep_len(design$rscales, ncol(replicates)),
    centred = !isTRUE(design$mse),
    cluster = if (anyDuplicated(cluster)) cluster
  )
}
