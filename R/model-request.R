# What a door was asked for, and which combinations have a meaning.

# `settings` are the door's own choices, which its description repeats.
new_request <- function(
  model, call, formula, method, family = "gaussian", transform = "none", estimator = "bayes",
  settings = list()
) {
  # The amounts of a two-part model are Gaussian, on a scale that is chosen unless one is named.
  two_part <- family == "two_part"
  if (two_part && is.null(call[["transform"]])) {
    transform <- "auto"
  }
  check_shift(settings[["shift"]], transform)
  # Categories are a chain of binomial splits, or of direct estimates on the logit scale.
  categories <- if (family %in% category_families) family
  if (two_part || length(categories)) {
    family <- if (two_part || model == "area") "gaussian" else "binomial"
  }
  list(
    model = model, call = portable_call(call), formula = formula, method = method,
    family = family, two_part = two_part, categories = categories, transform = transform,
    estimator = estimator, settings = settings
  )
}

asked_family <- function(request) {
  if (request$two_part) "two_part" else request$categories %||% request$family
}

# The call without environments or data, which do.call() would have put in it.
portable_call <- function(call) {
  if (is.call(call)) {
    parts <- lapply(as.list(call), portable_call)
    return(if (identical(parts[[1]], quote(`function`))) quote(.value_not_kept) else as.call(parts))
  }
  if (inherits(call, "family")) {
    return(family_name(call))
  }
  small <- is.symbol(call) ||
    is.null(call) ||
    (is.atomic(call) && length(call) <= 20) ||
    inherits(call, "saefuse_prior")
  if (small) call else quote(.value_not_kept)
}

published_methods <- c("power", "power_size", "power_total", "pooled", "structural", "mixture")

# The one place that refuses a combination of method, family, effects and samples.
check_combination <- function(request, inputs, layout, prior) {
  check_published(request, inputs, layout, prior)
  check_gaussian_offset(request, inputs)
  if (isTRUE(request$settings$assumed) && all(inputs$data$y %in% 0:1)) {
    note("The outcome is binary. `family = binomial()` would keep its estimates between 0 and 1.")
  }
  problem <- family_problem(request, inputs) %||% samples_problem(request, inputs, layout, prior)
  if (!is.null(problem)) {
    stop_saefuse("argument", problem)
  }
}

family_problem <- function(request, inputs) {
  if (request$family != "gaussian" && request$transform != "none") {
    "`transform` needs `family = gaussian()`. The other families have their own links."
  } else if (lacks_direction(request, inputs$outcome) && has_offset(inputs$basis)) {
    "A multinomial outcome has no one category for an `offset()` to act on. Make it a covariate."
  } else if (request$two_part && inputs$grouping == "subarea") {
    "`family = \"two_part\"` needs a census, so use `sae_unit()` or `sae_cells()`."
  }
}

samples_problem <- function(request, inputs, layout, prior) {
  panels <- length(inputs$panels)
  keyless <- Filter(function(panel) length(panel$keys) < length(inputs$data$keys), inputs$panels)
  if (!inputs$opt_in && !is.null(prior$selection_bias)) {
    "`selection_bias` is for an outcome in `nonprob` alone. Here `data` measures that bias."
  } else if (isTRUE(prior$selection_bias[1] != 0) && lacks_direction(request, inputs$outcome)) {
    "A multinomial outcome has no higher or lower, so the mean of `selection_bias` must be zero."
  } else if (inputs$opt_in && panels == 0 && !identical(layout$bias[[2]], 1)) {
    "`bias` needs the outcome in `data` too. Without it, use `sae_prior(selection_bias = )`."
  } else if (!is.null(request$settings$weight_term) && (inputs$opt_in || panels > 0)) {
    "`weight_term` is for one probability sample, so it cannot take `nonprob`."
  } else if (any(vapply(keyless, `[[`, NA, "counts"))) {
    "Counts such as `cbind(yes, no)` in `nonprob` need the columns of `subarea`."
  }
}

lacks_direction <- function(request, outcome = request$outcome) {
  identical(request$categories, "multinomial") && length(outcome$levels) > 2
}

# The papers' methods stay as they were published.
check_published <- function(request, inputs, layout, prior) {
  method <- request$method
  if (method %in% c("calibrated", "exact")) {
    return(invisible())
  }
  of_units <- method %in% published_methods
  family <- if (of_units) "gaussian" else if (method == "inna") "binomial" else request$family
  if (length(request$categories)) {
    family <- sub("gaussian", "binomial", family)
  }
  what <- paste0("The published method \"", method, "\"")
  remedy <- paste0("Use `method = \"", if (method == "inna") "exact" else "calibrated", "\"`.")
  refuse_structure(inputs, what, remedy)
  defaults <- identical(prior, sae_prior()) && identical(layout$bias[[2]], 1)
  refusals <- c(
    "needs the outcome in `data`, and one sample in `nonprob`" =
      of_units && (inputs$opt_in || length(inputs$panels) > 1),
    "takes no `nonprob`" = !of_units && (inputs$opt_in || length(inputs$panels) > 0),
    "takes no `transform`" = !of_units && request$transform != "none",
    "takes no `people` or `id`" = length(c(layout$people, layout$id)) > 0,
    "keeps its paper's `bias` and `prior`" = of_units && !defaults
  )
  refusals[[paste0("needs `family = ", family, "()`")]] <- asked_family(request) != family
  if (any(refusals)) {
    stop_saefuse("argument", what, " ", names(which(refusals))[1], ".", remedy = remedy)
  }
  if (method != "synthetic") {
    check_no_offset(inputs$basis)
  }
}

# `given` are the arguments of sae_area() that only some kinds of `data` have a use for.
check_area_arguments <- function(request, records, given) {
  given <- names(without_nulls(given))
  counts <- request$family %in% count_families
  if (counts && records) {
    stop_saefuse(
      "argument", "This `family` is for a table of each area's count and exposure.",
      remedy = "For a survey, leave `family` out, or use `sae_unit()`."
    )
  }
  changed <- c(
    transform = request$transform != "none", estimator = request$estimator != "bayes",
    select = !is.null(request$settings$selected)
  )
  unused <- if (counts) c(given, names(which(changed))) else setdiff(given, c("nonprob", "size"))
  if (length(unused) && (counts || records)) {
    stop_saefuse(
      "argument", code(unused), " cannot be given with ",
      if (counts) "counts. Their family gives their variance, and their offset their size." else
        "unit records. The direct estimates and their variances come from those."
    )
  }
}

# An area's shares of categories have a multinomial's variances, and a model on the logit scale.
check_area_categories <- function(request, given) {
  unused <- c(
    setdiff(names(without_nulls(given)), c("n_eff", "nonprob_n_eff")),
    if (request$transform != "logit") "transform", if (request$estimator != "bayes") "estimator",
    if (!is.null(request$settings$selected)) "select",
    if (request$method == "covariate") "method = \"covariate\""
  )
  if (length(request$categories) && length(unused)) {
    stop_saefuse(
      "argument", code(unused), " cannot be given with `family = \"", request$categories, "\"`.",
      remedy = "Give counts, or shares with `n_eff`. Their model is Bayesian, on the logit scale."
    )
  }
}

check_area_combination <- function(request, inputs, others, prior) {
  estimator <- request$estimator
  selects <- !is.null(request$settings$selected)
  if (estimator != "bayes") {
    what <- paste0("`estimator = \"", estimator, "\"`")
    refuse_structure(inputs, what, "Use `estimator = \"bayes\"`.")
  }
  if (request$method == "covariate") {
    refuse_structure(inputs, "`method = \"covariate\"`", "Use `method = \"calibrated\"`.")
  }
  if (selects) {
    refuse_structure(inputs, "`select`", "Choose the terms without them first.")
  }
  if (length(others) > 1 && request$method == "calibrated" && (estimator != "bayes" || selects)) {
    stop_saefuse(
      "argument", "Several columns in `nonprob` need `estimator = \"bayes\"`, without `select`.",
      remedy = "Or use `method = \"covariate\"`."
    )
  }
  if (!is.null(prior$selection_bias)) {
    stop_saefuse("argument", "`selection_bias` is for unit records with the outcome in `nonprob`.")
  }
}

# A Gaussian offset is part of each area's mean as it stands, so sae_unit() asks for its population.
check_gaussian_offset <- function(request, inputs) {
  unknown <- is.null(inputs$population) && inputs$grouping == "none"
  if (request$family == "gaussian" && has_offset(inputs$basis) && unknown) {
    stop_saefuse(
      "formula", "A Gaussian `offset()` needs `population`, to add it back to each area's mean.",
      remedy = "Give `population`, or subtract the offset from the outcome to estimate the rest."
    )
  }
}
