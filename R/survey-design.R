# Reads the probability sample's weights and design, from a data frame or a survey design.

# A table with `weight` for each row, and `design` if it came from one.
read_sample <- function(data, weights, name = "data") {
  formula <- number_formula(weights, "weights")
  if (identical(formula[[2]], 1)) {
    formula <- NULL
  }
  if (!is_design(data)) {
    return(with_weights(read_table(data, name), formula))
  }
  check_installed("survey", "to read a survey design")
  if (!is.null(formula)) {
    stop_saefuse(
      "argument", "`weights` cannot be given with a survey design.",
      remedy = "The design's own weights are used."
    )
  }
  if (inherits(data, c("DBIsvydesign", "DBIrepdesign", "ODBCsvydesign", "tbl_lazy_svy"))) {
    stop_saefuse(
      "argument", "`", name, "` is a design whose variables are in a database.",
      remedy = "Read the columns that you need into a data frame, and build the design on that."
    )
  }
  # srvyr changes `variables`, where a two-phase design of the survey package has none.
  changed <- if (inherits(data, "tbl_svy") && !is.null(data[["phase1"]])) data[["variables"]]
  class(data) <- setdiff(class(data), c("tbl_svy", "grouped_svy"))
  table <- read_table(changed %||% stats::model.frame(data), name)
  table$weight <- as.double(unlist(stats::weights(data, "sampling"), use.names = FALSE))
  table$weight_name <- "weights"
  table$design <- data
  table
}

with_weights <- function(table, formula) {
  if (is.null(formula)) {
    table$weight <- rep(1, table$rows)
    return(table)
  }
  # The survey package multiplies the columns of `~a + b`, where arithmetic would add them.
  if (length(split_expression(formula[[2]], "+")) > 1) {
    stop_saefuse(
      "argument", "`weights` must give one weight for each row, not ", code(formula_label(formula)),
      ".", remedy = "Write `~ a * b` for the weights of two stages, or `~ I(a + b)` for a sum."
    )
  }
  table$weight <- read_numbers(formula, with_outside_columns(table, list(formula)))
  table$weight_name <- formula_label(formula)
  table
}

# What variances need of a design, for the `rows` that were kept, as plain data: its `strata` or
# its `replicates`, or neither for independent units. If those do not give its variances exactly,
# `whole` holds the design without its variables, for the survey package, and any `factor` by which
# the sample's weights have been raised.
design_summary <- function(design, rows, area) {
  if (is.null(design)) {
    return(list())
  }
  if (inherits(design, "svyrep.design")) {
    return(list(replicates = replicate_summary(design, rows)))
  }
  stages <- design_stages(design, rows)
  first <- stages[[1]]
  lonely <- any(first$sampled == 1 & first$fraction < 1)
  options <- list(
    survey.lonely.psu = getOption("survey.lonely.psu", "fail"),
    survey.adjust.domain.lonely = isTRUE(getOption("survey.adjust.domain.lonely")),
    survey.ultimate.cluster = getOption("survey.ultimate.cluster", FALSE)
  )
  if (options$survey.lonely.psu == "fail") {
    options$survey.lonely.psu <- "adjust"
    if (lonely) {
      note(
        "A stratum has only one cluster. Direct variances centre it at the overall mean ",
        "(`survey.lonely.psu = \"adjust\"`)."
      )
    }
  }
  by_domain <- lonely || options$survey.adjust.domain.lonely
  strata <- Find(function(stage) clusters_areas(stage, area), stages) %||% first
  exact <- !by_domain && is_simple_design(design) && identical(strata, first)
  whole <- list(
    object = without_variables(design), rows = rows, size = length(design$prob), options = options,
    by_domain = by_domain
  )
  list(
    strata = strata, fraction = unit_fraction(design, rows), whole = if (!exact) whole,
    codes = if (identical(strata, first)) cluster_codes(design, rows)
  )
}

# The first stage's clusters as their column names them, without the strata that `nest` adds.
cluster_codes <- function(design, rows) {
  codes <- design[["variables"]][[c(names(design[["cluster"]]), "")[1]]]
  if (is_simple(codes) && length(codes) > 0 && !anyNA(codes[rows])) group_index(list(codes[rows]))
}

# The clusters and strata of each stage, and of each phase.
design_stages <- function(design, rows) {
  if (!is.null(design[["phase1"]])) {
    return(c(design_stages(design$phase1$sample, rows), design_stages(design$phase2, rows)))
  }
  lapply(seq_len(NCOL(design$cluster)), function(stage) {
    stratum <- group_index(list(design$strata[[min(stage, length(design$strata))]][rows]))
    cluster <- group_index(list(stratum, design$cluster[[stage]][rows]))
    first <- rows[first_rows(stratum, max(stratum))]
    sampled <- as.double(design$fpc$sampsize[first, stage])
    population <- design$fpc$popsize
    list(
      cluster = cluster, stratum = stratum[first_rows(cluster, max(cluster))], sampled = sampled,
      fraction = if (is.null(population)) {
        0 * sampled
      } else {
        sampled / unname(population[first, stage])
      }
    )
  })
}

# Each row's chance of being sampled, as far as the design's finite population correction has it.
unit_fraction <- function(design, rows) {
  if (!is.null(design[["phase1"]])) {
    return(unit_fraction(design$phase1$sample, rows) * unit_fraction(design$phase2, rows))
  }
  if (is.null(design$fpc$popsize)) {
    return(0)
  }
  fractions <- design$fpc$sampsize[rows, , drop = FALSE] / design$fpc$popsize[rows, , drop = FALSE]
  unname(exp(rowSums(log(fractions))))
}

# Whether a stage samples clusters of several units, and more than one of them in some area.
clusters_areas <- function(stage, area) {
  anyDuplicated(stage$cluster) > 0 &&
    any(stage$fraction < 1 & stage$sampled > 1) &&
    max(group_index(list(area, stage$cluster))) > length(unique(area))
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
  list(
    factors = replicates / as.double(unlist(stats::weights(design, "sampling")))[rows],
    scales = design$scale * rep_len(design$rscales, ncol(replicates)),
    centred = !isTRUE(design$mse)
  )
}
