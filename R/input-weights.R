# The weights of non-probability samples, as `nonprob_weights` asks.

with_sample_weights <- function(inputs, samples, choice) {
  keys <- c(if (samples$opt_in) "data", biased_keys(inputs))
  choices <- panel_choices(choice, vapply(inputs[keys], panel_name, ""))
  estimated <- any(vapply(choices, identical, NA, "propensity"))
  reference <- if (estimated || samples$opt_in) find_reference(inputs, samples, estimated)
  parts <- if (samples$opt_in) reference_parts(reference, inputs)
  for (k in seq_along(keys)) {
    key <- keys[k]
    own <- if (key == "data") parts
    inputs[[key]] <- weighted_panel(inputs[[key]], reference, choices[[k]], own)
  }
  if (samples$opt_in) as_opt_in(inputs, reference, parts) else inputs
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

# A non-probability sample with the weights that `nonprob_weights` asks for. The only source of
# the outcome has the `parts` of reference_parts(), and gets the weights' error too.
weighted_panel <- function(sample, reference, choice, parts = NULL) {
  weights <- numeric(length(sample$area))
  if (!identical(choice, "propensity")) {
    weights <- given_weights(sample$table, choice)
    if (inherits(choice, "saefuse_propensity")) {
      check_propensity_rows(choice, sample)
      sample$design$propensity <- if (length(parts)) kept_error(choice, sample)
      sample$against <- choice[["against"]]
    }
  } else if (is.null(parts)) {
    weights <- fit_propensity(reference, sample, "logit")$weights
  } else {
    for (part in parts) {
      own <- lapply(sample[intersect(c("area", "trials"), names(sample))], take, part$rows)
      own[c("frame", "table")] <- list(take_rows(sample$frame, part$rows), sample$table)
      fit <- fit_propensity(part$reference, own, "logit")
      weights[part$rows] <- fit$weights
      error <- propensity_error(fit, part$reference, own, part$rows)
      sample$design$propensity <- c(sample$design[["propensity"]], list(error))
    }
    sample[c("against", "balanced")] <- list(reference$description, TRUE)
  }
  weights <- pmax(weights, 1e-12 * mean(weights))
  replace(sample, "weight", list(weights * (sample[["trials"]] %||% 1)))
}

# Dropping less than this share of the weight leaves its balance much as it was.
harmless_loss <- 0.02

check_propensity_rows <- function(propensity, sample) {
  if (is.null(sample[["trials"]]) == isTRUE(propensity[["counts"]])) {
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

given_weights <- function(table, choice) {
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
