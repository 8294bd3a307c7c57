# From format 1 to the flat list of format 3.

from_format_1 <- function(old) {
  details <- old$details
  listed <- seq_len(nrow(old$areas))
  attributes <- old$attributes
  attributes[names(old$by_area)] <- old$by_area
  frame <- old$sample[["frame"]] %||% as_frame(list(), length(old$sample$y))
  examples <- new_table(
    "data",
    lapply(
      c(attributes, frame)[!duplicated(c(names(attributes), names(frame)), fromLast = TRUE)],
      column_example
    ),
    0
  )
  as_variables <- function(names) {
    lapply(rlang::set_names(as.character(names)), function(name) {
      new_variable(name, as.name(name), examples$columns[name], "data")
    })
  }
  basis <- if (!is.null(old$basis)) format_1_basis(old$basis, examples)
  fit <- unclass(old)
  fit[c("details", "by_area")] <- NULL
  # It keeps the benchmarks that it gave.
  fit$widen <- 0
  fit$keys <- as_frame(lapply(old$keys, as_key), length(listed))
  fit$attributes <- attributes
  fit["basis"] <- list(if (old$model != "subarea") basis)
  fit[c("estimable", "size_draws")] <- list(NULL, details[["people"]])
  # Its draws are of whole new populations, and its predictions must agree with them.
  fit[c("finite", "signature", "constraints")] <- list(FALSE, NULL, NULL)
  if (!is.null(old$benchmark)) {
    fit$benchmark$holds <- NA
  }
  varying <- setdiff(names(frame), names(attributes))
  numeric <- Filter(Negate(is.factor), frame[intersect(varying, variable_columns(basis$variables))])
  sizing <- size_rule(
    default = details[["size_column"]] %||% "N", by_area = old$model == "area",
    required = old$model == "subarea"
  )
  fit$reading <- list(
    area = as_variables(names(old$keys)), variables = fit$basis$variables %||% list(),
    keys = as_variables(details[["cells"]]), sizing = sizing, varying = varying,
    values = lapply(numeric, function(x) if (all(x %in% 0:1)) c(0, 1) else numeric())
  )
  fit$sample <- format_1_sample(old, frame, basis)
  fit$population <- format_1_population(old, fit$reading)
  if (!is.null(old$target)) {
    fit$target <- c(
      old$target[c("x", "area", "weight")],
      list(group = old$target[["group"]], row = seq_along(old$target$area))
    )
  }
  own <- format_1_parts(old)
  fit[names(own)] <- own
  if (old$model == "unit") {
    fit$population$averaged <- rep(!details$census, length(listed))
  }
  fit
}

# Format 1 took data-dependent terms from `predvars`, and looked functions up in the workspace.
format_1_basis <- function(basis, examples) {
  terms <- basis$terms
  expressions <- as.list(attr(terms, "predvars"))[-1]
  variables <- Map(
    function(label, expression) {
      used <- intersect(free_names(expression), names(examples$columns))
      scope <- expression_scope(expression, used, globalenv())
      new_variable(label, expression, examples$columns[used], "data", scope)
    },
    names(term_variables(terms)), expressions
  )
  logical <- names(which(attr(terms, "dataClasses") == "logical"))
  levels <- c(basis$levels, rlang::rep_named(logical, list(c("FALSE", "TRUE"))))
  categories <- Map(
    function(name, levels) {
      list(
        levels = levels, shares = NULL, known = levels, order = NULL,
        contrasts = basis$contrasts[[1 + name %in% basis$ordered]]
      )
    },
    as.character(names(levels)), levels
  )
  list(terms = terms, variables = variables, categories = categories)
}

format_1_sample <- function(old, frame, basis) {
  sample <- old$sample
  details <- old$details
  logged <- old$model == "unit" && old$transform == "log"
  first <- new_table("data", take_rows(frame, seq_len(nrow(frame))), nrow(frame))
  needs_frame <- old$model == "cells" || !is.null(details[["area_x"]])
  list(
    level = if (old$model == "area") "areas" else "units", y = sample$y,
    trials = sample[["trials"]], area = sample$area, weight = sample$weight,
    design = format_1_design(sample),
    keys = as_frame(
      lapply(frame[c(details[["cells"]], details[["subarea"]])], as_key), nrow(frame)
    ),
    frame = if (needs_frame) {
      tryCatch(model_frame(basis$variables, first, 1L), saefuse_error = function(error) NULL)
    },
    columns = frame, x = sample$x, group = sample[["group"]], power = details[["prob_weight"]],
    powers_lost = old$model %in%
      c("unit", "subarea") && old$method %in% c("calibrated", "exact", "inna") &&
      (diff(range(sample$weight)) > 0 || !is.null(sample$design[["cluster"]])),
    precision = sample$precision,
    modelled = details[["modelled"]] %||% if (logged) log(sample$y) else sample$y,
    log_jacobian = if (logged) -log(sample$y) else 0
  )
}

format_1_design <- function(sample) {
  design <- sample[["design"]]
  if (identical(design$type, "replicate")) {
    return(list(
      replicates = c(
        list(factors = design$replicates / sample$weight), design[c("scales", "centred")]
      )
    ))
  }
  if (identical(design$type, "survey")) {
    options <- list(
      survey.lonely.psu = sub("fail", "adjust", getOption("survey.lonely.psu", "fail"))
    )
    return(list(
      whole = c(design[c("object", "rows", "size")], list(options = options, by_domain = FALSE))
    ))
  }
  if (is.null(design[["stratum"]])) {
    return(list())
  }
  cluster <- design[["cluster"]] %||% seq_along(sample$y)
  list(strata = list(
    cluster = cluster, stratum = design$stratum[first_rows(cluster, max(cluster))],
    sampled = as.double(design$units), fraction = as.double(design$fraction)
  ))
}

# Format 1 kept a population's rows only for `sae_unit()` and the calibrated `sae_cells()`.
format_1_population <- function(old, reading) {
  areas <- old$areas
  count <- nrow(areas)
  target <- old$target
  given <- "population" %in% names(old$call) || old$model == "area"
  has_rows <- !is.null(target[["columns"]])
  sizes <- areas$share
  if (!is.null(old$details[["unsampled"]])) {
    sample <- old$sample
    units <- new_sample(sample$area, trials = sample[["trials"]], group = sample[["group"]])
    sizes <- old$details$unsampled + sampled_subareas(units, count)
  }
  population <- list(
    name = "population", area = if (has_rows) target$area else seq_len(count),
    size = if (has_rows) target$weight else rep(1, count),
    columns = as_frame(as.list(target[["columns"]]), if (has_rows) length(target$area) else count),
    source = if (!given) {
      "weights"
    } else if (all(is.na(sizes))) {
      "none"
    } else if (has_rows && all(target$weight == 1)) {
      "rows"
    } else {
      "column"
    },
    relative = all(is.infinite(areas$size)), sizing = reading$sizing, sizes = sizes
  )
  population <- with_kinds(population, reading, NULL)
  population$kind[is.na(population$kind)] <- "means"
  population
}

# The parts that are a model's own.
format_1_parts <- function(old) {
  details <- old$details
  switch(
    old$model,
    unit = list(
      nonprob = details[["nonprob"]], overall_mean = details$overall_mean,
      ranges = details[["ranges"]], conditional = details$census, closed_form = TRUE,
      box_cox = if (old$transform == "log") new_box_cox(0, 0),
      sample_means = if (!is.null(details[["area_x"]])) {
        rbind(details$area_x, drop(old$sample$weight %*% old$sample$x) / sum(old$sample$weight))
      }
    ),
    area = list(
      z = details$z, nonprob = details[["nonprob"]],
      eblup = if (old$estimator != "bayes") {
        details[c("normal", "point", "covariance", "coefficients", "root")]
      }
    ),
    cells = list(shares = details$shares),
    subarea = list(target = list(unsampled = details[["unsampled"]] %||% numeric(nrow(old$areas)))),
    selection = list(problem = format_1_problem(details$problem))
  )
}

format_1_problem <- function(problem) {
  table <- problem[["bins"]]
  if (!is.null(table)) {
    outcome <- function(k) {
      list(probability = table[, k], count = table[, k + 1], variance = table[, k + 2])
    }
    problem$bins <- list(set = problem$bin_pair, negative = outcome(1), positive = outcome(4))
    problem$area_set <- problem$area_pair
    problem[c("bin_pair", "area_pair")] <- NULL
  }
  problem
}
