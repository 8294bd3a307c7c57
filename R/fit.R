# The one class of fit. docs/architecture.md lists its parts and the rules for changing them.

fit_format <- 3L

# The draws that predictions need, under the names that the engine reads.
new_effects <- function(family, coefficients, area, dispersion = NULL, sd_group = NULL) {
  list(
    family = family,
    coefficients = unname(coefficients),
    area = area,
    dispersion = dispersion %||% rep(1, nrow(area)),
    sd_group = sd_group %||% numeric(nrow(area))
  )
}

# Each area's sample sizes and direct estimate.
area_table <- function(inputs) {
  sample <- inputs$data
  count <- length(inputs$labels)
  direct <- direct_means(sample, sample$y, sample$area, count)
  areas <- data.frame(
    area = inputs$labels, n = inputs$reading$sampled, direct = direct$estimate,
    direct_se = sqrt(measured_variance(direct, sample, sample$area, count))
  )
  if (!is.null(inputs[["nonprob"]])) {
    areas$n_nonprob <- sample_sizes(inputs$nonprob, inputs$nonprob$area, count)
  }
  areas
}

# What a fit keeps of the probability sample. `rows` holds the model's view of it: the design
# matrix `x`, each row's `power` in the likelihood, and any `group`, `precision` or `modelled`
# outcome.
new_sample <- function(inputs, rows, mix) {
  sample <- inputs$data
  table <- sample$table
  shared <- intersect(
    c(names(inputs$population$columns), inputs$reading$varying), names(table$columns)
  )
  columns <- lapply(
    Filter(is_simple, table$columns[setdiff(shared, names(inputs$attributes))]), usable_column
  )
  list(
    level = rows[["level"]] %||% "units", y = sample$y, trials = sample[["trials"]],
    area = sample$area, weight = sample$weight, design = sample$design,
    people = sample[["people"]], id = sample[["id"]],
    everyone = sample[["everyone"]], keys = sample$keys, frame = rows[["frame"]],
    columns = take_rows(as_frame(columns, table$rows), table$kept), x = rows$x,
    group = rows[["group"]], mix = mix, power = rows[["power"]],
    precision = rows[["precision"]] %||% sample[["trials"]] %||% rep(1, length(sample$y)),
    modelled = rows[["modelled"]] %||% sample$y, log_jacobian = rows[["log_jacobian"]] %||% 0
  )
}

# `result` comes from a model's sampler: its `parameters`, `coefficient_count`, `effects`, `basis`,
# the `rows` for new_sample(), whether it keeps the observed units of a `finite` population,
# and the parts that are the model's `own`. with_population() then
# adds the estimates.
new_fit <- function(
  model, method, inputs, areas, result, control, call, formula, family, transform = "none",
  estimator = "bayes"
) {
  names <- colnames(result$parameters)
  inputs$reading$sizing["formula"] <- list(NULL)
  inputs$reading$sampled <- NULL
  inputs$reading$variables <- if (!is.null(result$basis)) used_variables(result$basis) else list()
  parts <- list(
    format = fit_format,
    model = model,
    method = method,
    estimator = estimator,
    family = family,
    transform = transform,
    call = portable_call(call),
    formula = deparse1(formula),
    outcome = inputs$outcome,
    control = control,
    areas = areas,
    keys = inputs$keys,
    attributes = inputs$attributes,
    reading = inputs$reading,
    basis = result$basis,
    estimable = result[["estimable"]],
    sample = new_sample(inputs, result$rows, result[["mix"]]),
    parameters = array(
      result$parameters, c(control$iterations, control$chains, length(names)),
      list(iteration = NULL, chain = NULL, variable = names)
    ),
    coefficient_count = result$coefficient_count,
    diagnostics = convergence_table(result$parameters, control),
    divergences = result$divergences %||% 0,
    independent = isTRUE(result$independent),
    effects = result[["effects"]],
    finite = isTRUE(result[["finite"]]),
    signature = NULL,
    population = NULL,
    target = NULL,
    draws = NULL,
    normal = NULL,
    size_draws = NULL,
    benchmark = NULL,
    constraints = NULL,
    indicators = NULL
  )
  columns <- c(variable_columns(inputs$basis$variables), names(inputs$data$table$columns))
  scope <- formula_scope(formula, c(all.vars(formula[[2]]), columns))
  parts$formula_scope <- if (length(scope)) scope
  fit <- structure(c(parts, result[["own"]]), class = c(paste0("saefuse_", model), "saefuse_fit"))
  warn_if_unconverged(fit)
  fit
}

# A fit's own estimates are its prediction for its own population.
finish_fit <- function(fit, population, draws = NULL) {
  population$sizing["formula"] <- list(NULL)
  fit <- with_population(fit, population, draws)
  fit$control$progress <- FALSE
  with_packed_target(fit)
}

# The fit that `work` makes, with what it dropped or assumed on the way, for report().
keeping_notes <- function(work) {
  done <- with_notes(work)
  done$value$notes <- done$notes
  done$value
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

check_fit <- function(fit, model = NULL, name = "fit") {
  if (!inherits(fit, "saefuse_fit")) {
    stop_argument(name, "a fit from saefuse", fit)
  }
  if (fit$format > fit_format) {
    stop_saefuse(
      "format", "This fit was saved by a later version of saefuse.",
      remedy = "Update the package."
    )
  }
  if (fit$format == 1) {
    fit <- from_format_1(fit)
  }
  # Format 3 only adds parts that a fit may lack.
  fit$format <- fit_format
  if (!is.null(model) && !inherits(fit, paste0("saefuse_", model))) {
    stop_saefuse(
      "argument", "`", name, "` must come from ", paste0("`sae_", model, "()`", collapse = " or "),
      ", not `sae_", fit$model, "()`."
    )
  }
  fit$control$threads <- as.double(getOption("saefuse.threads", fit$control$threads))
  fit$control$progress <- shows_progress()
  fit
}

# Several fits, named by their arguments or else by `labels_of` them.
named_fits <- function(fits, labels_of = method_labels) {
  if (length(fits) == 1 && rlang::is_bare_list(fits[[1]])) {
    fits <- fits[[1]]
  }
  if (length(fits) == 0) {
    stop_saefuse("argument", "Give at least one fit.")
  }
  fits <- lapply(fits, check_fit, name = "...")
  names <- rlang::names2(fits)
  rlang::set_names(fits, make.unique(ifelse(nzchar(names), names, labels_of(fits)), sep = " "))
}

method_labels <- function(fits) {
  label <- function(fit) {
    paste(c(describe_model(fit)$label, if (is_benchmarked(fit)) "(benchmarked)"), collapse = " ")
  }
  vapply(fits, label, "")
}

# Draws by parameters.
parameter_matrix <- function(fit) {
  matrix(
    fit$parameters, ncol = dim(fit$parameters)[3],
    dimnames = list(NULL, dimnames(fit$parameters)[[3]])
  )
}

# The draws of a parameter, or a constant if the model lacks it.
parameter_or <- function(fit, name, otherwise) {
  if (name %in% fit$diagnostics$parameter) {
    as.vector(fit$parameters[, , name])
  } else {
    rep(otherwise, draw_count(fit$control))
  }
}
