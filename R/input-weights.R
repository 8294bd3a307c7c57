# The weights of non-probability samples, as `nonprob_weights` asks.

# The inputs with those weights. If the outcome is in an opt-in sample alone, its weights count the
# reference's units, and `weighting` says how they came about.
with_sample_weights <- function(inputs, choice) {
  samples <- c(if (inputs$opt_in) list(inputs$data), inputs$panels)
  choices <- panel_choices(choice, vapply(samples, panel_name, ""))
  estimated <- any(vapply(choices, identical, NA, "propensity"))
  reference <- if (estimated || inputs$opt_in) find_reference(inputs, estimated)
  inputs$weighting <- list(kinds = unique(vapply(choices, weighting_kind, "")))
  if (inputs$opt_in) {
    inputs <- weigh_opt_in(inputs, reference, choices[[1]])
    choices <- choices[-1]
  }
  inputs$panels <- Map(weighted_panel, inputs$panels, choices, list(reference))
  inputs
}

weighting_kind <- function(choice) {
  if (inherits(choice, "saefuse_propensity")) {
    if (choice$link == "calibration") "calibration" else "propensity"
  } else if (identical(choice, "propensity") || identical(choice, "none")) {
    choice
  } else {
    "given"
  }
}

# `nonprob_weights` for each panel: one choice for all, or a list.
panel_choices <- function(choice, names) {
  if (!rlang::is_bare_list(choice)) {
    if (inherits(choice, "saefuse_propensity") && length(names) > 1) {
      stop_saefuse("argument", "Several samples need a list of `nonprob_weights`, one for each.")
    }
    return(rep(list(evaluated_columns(choice, "nonprob_weights")), length(names)))
  }
  if (length(choice) != length(names) || !setequal(names(choice) %||% names, names)) {
    stop_saefuse("argument", "A list of `nonprob_weights` needs one for each of ", code(names), ".")
  }
  ordered <- if (is.null(names(choice))) choice else choice[names]
  lapply(ordered, evaluated_columns, "nonprob_weights")
}

weighted_panel <- function(sample, choice, reference) {
  weights <- if (identical(choice, "propensity")) {
    fit_propensity(reference, sample, "logit")$weights
  } else {
    given_weights(sample, choice)
  }
  with_unit_weights(sample, weights)
}

with_unit_weights <- function(sample, weights) {
  replace(sample, "weight", list(pmax(weights, 1e-12 * mean(weights)) * sample$trials))
}

# The only source of the outcome has its own weights in each period, and carries their error.
weigh_opt_in <- function(inputs, reference, choice) {
  sample <- inputs$data
  parts <- reference_parts(reference, inputs)
  estimated <- identical(choice, "propensity")
  weights <- if (estimated) numeric(length(sample$area)) else given_weights(sample, choice)
  against <- if (estimated) reference$description
  if (inherits(choice, "saefuse_propensity")) {
    sample$design$propensity <- kept_error(choice, sample)
    against <- choice[["against"]]
  }
  for (part in if (estimated) parts) {
    own <- lapply(sample[c("area", "trials")], take, part$rows)
    own <- c(own, sample[c("counts", "table")], list(frame = take_rows(sample$frame, part$rows)))
    fit <- fit_propensity(part$reference, own, "logit")
    weights[part$rows] <- fit$weights
    error <- propensity_error(fit, part$reference, own, part$rows)
    sample$design$propensity <- c(sample$design[["propensity"]], list(error))
  }
  if (!estimated && !is.null(inputs$totals)) {
    weights <- weights * totals_factors(sample, weights * sample$trials, reference)
  }
  sample <- with_unit_weights(sample, weights)
  if (!is.null(reference) && !reference$averaged) {
    warn_uncovered(sample, reference, inputs)
  }
  inputs$relative <- if (is.null(reference)) has_relative_weights(sample) else !reference$scaled
  for (part in if (!is.null(reference)) parts) {
    own <- sample$weight[part$rows]
    sample$weight[part$rows] <- own * sum(part$reference$weight) / sum(own)
  }
  has_error <- length(sample$design[["propensity"]]) > 0
  inputs$weighting <- c(inputs$weighting, list(
    sample = table_name(sample), balanced = estimated,
    source = if (has_error) paste("propensities, against", against) else "taken as known",
    balance = area_balance(reference, sample, key_labels(inputs$keys))
  ))
  replace(inputs, "data", list(sample))
}

# With totals alone, the sample's rows stand for the population. So its own weights must meet them.
totals_factors <- function(sample, weight, reference) {
  x <- design_matrix(reference$basis, sample$frame, table_name(sample))
  factors <- calibration_factors(x, weight, reference$x, reference$weight)
  if (is.null(factors)) {
    stop_saefuse(
      "overlap", "No weights give `", table_name(sample), "` the totals in `population`.",
      remedy = "Check the totals, or use fewer covariates."
    )
  }
  if (stats::sd(factors) > 1e-3 * mean(factors)) {
    note("The weights of `", table_name(sample), "` are calibrated to the totals in `population`.")
  }
  factors
}

note_ignorable <- function(inputs) {
  note(
    "Only `nonprob` has ", code(inputs$outcome$name), ". The estimates assume that joining `",
    table_name(inputs$data), "` is unrelated to it, given the covariates."
  )
}

# Dropping less than this share of the weight leaves its balance much as it was.
harmless_loss <- 0.02

check_propensity_rows <- function(propensity, sample) {
  if (sample$counts != isTRUE(propensity[["counts"]])) {
    stop_saefuse(
      "argument", "Only one of the model and `propensity_weights()` takes the rows as counts.",
      remedy = "Give both formulas the same left side, `cbind(yes, no)`."
    )
  }
  kept <- sum(propensity$weights[sample$table$kept]) / sum(propensity$weights, na.rm = TRUE)
  if (kept < 1 - harmless_loss) {
    warn_saefuse(
      "weights", "The rows that are left out of `", sample$table$name, "` hold ",
      round(100 * (1 - kept)), "% of its propensity weights, so the rest may no longer balance.",
      remedy = "Give `propensity_weights()` only the rows that are fitted."
    )
  }
}

# The error of propensity_weights()'s result, for the rows of a sample that were kept.
kept_error <- function(propensity, sample) {
  error <- propensity[["error"]]
  if (!is.null(error)) {
    rows <- match(sample$table$kept, which(!is.na(propensity$weights)))
    by_row <- c("x", "slope", "score", "left")
    error[c(by_row, "rows")] <- c(lapply(error[by_row], take, rows), list(seq_along(rows)))
    list(error)
  }
}

given_weights <- function(sample, choice) {
  table <- sample$table
  if (identical(choice, "none")) {
    return(rep(1, length(table$kept)))
  }
  if (inherits(choice, "saefuse_propensity")) {
    if (length(choice$weights) != table$rows) {
      stop_saefuse(
        "argument", "`nonprob_weights` has ", count_of(length(choice$weights), "weight"),
        ", but `", table$name, "` has ", count_of(table$rows, "row"), ".",
        remedy = "Give `propensity_weights()` the same `nonprob`."
      )
    }
    column <- "nonprob_weights"
    weights <- choice$weights[table$kept]
    if (anyNA(weights)) {
      stop_saefuse(
        "values", "`propensity_weights()` left out ", count_of(sum(is.na(weights)), "row"), " of `",
        table$name, "`, which have no weight here.", remedy = "Remove those rows from both."
      )
    }
    check_propensity_rows(choice, sample)
  } else {
    formula <- number_formula(choice %||% NA, "nonprob_weights")
    column <- formula_label(formula)
    weights <- with_weights(table, formula)$weight[table$kept]
  }
  check_values(
    weights, is.finite(weights) & weights > 0, column, table$name, "positive weights",
    "Correct or remove those rows."
  )
}
