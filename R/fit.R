# The one class of fit. docs/architecture.md lists its parts and the rules for changing them.

fit_format <- 1L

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

# Each area's sample sizes, direct estimate and population size.
area_table <- function(inputs) {
  sample <- inputs$data
  count <- length(inputs$labels)
  direct <- direct_means(sample, sample$y, sample$area, count)
  areas <- data.frame(
    area = inputs$labels,
    n = sample_sizes(sample, sample$area, count),
    direct = direct$estimate,
    direct_se = sqrt(direct$variance)
  )
  if (!is.null(inputs$nonprob)) {
    areas$n_nonprob <- tabulate(inputs$nonprob$area, count)
  }
  if (is.null(inputs$population)) {
    with_sizes(areas, estimated_sizes(sample, NULL, count), !inputs$relative)
  } else {
    with_sizes(areas, area_sizes(inputs$population, areas$n, inputs$labels), TRUE)
  }
}

sample_sizes <- function(sample, domain, domains) {
  if (is.null(sample$trials)) {
    tabulate(domain, domains)
  } else {
    as.integer(group_sums(sample$trials, domain, domains))
  }
}

# `share` weights an area in aggregates. `size` counts its units, and is infinite if unknown.
with_sizes <- function(areas, sizes, absolute) {
  areas$share <- sizes
  areas$size <- if (absolute) ifelse(is.na(areas$share), Inf, areas$share) else Inf
  areas
}

# `result` comes from a model's sampler: its `parameters`, `coefficient_count`, `effects`, `basis`
# and `details`, and the sample's `x`, `group` and `precision`. finish_fit() then adds the
# areas' draws.
new_fit <- function(
  model, method, inputs, areas, result, control, call, formula, family, transform = "none"
) {
  sample <- inputs$data[intersect(
    c("y", "area", "weight", "trials", "design", "frame"),
    names(inputs$data)
  )]
  sample[c("x", "group", "precision")] <- list(
    result[["x"]],
    result[["group"]],
    result$precision %||% rep(1, length(sample$y))
  )
  names <- colnames(result$parameters)
  fit <- structure(
    list(
      format = fit_format,
      model = model,
      method = method,
      estimator = "bayes",
      family = family,
      transform = transform,
      call = portable_call(call),
      formula = deparse1(formula),
      outcome = inputs$outcome,
      control = control,
      areas = areas,
      keys = inputs$keys,
      by_area = inputs$by_area,
      attributes = inputs$attributes,
      basis = result$basis,
      sample = sample,
      parameters = array(
        result$parameters, c(control$iterations, control$chains, length(names)),
        list(iteration = NULL, chain = NULL, variable = names)
      ),
      coefficient_count = result$coefficient_count,
      diagnostics = convergence_table(result$parameters, control),
      divergences = result$divergences %||% 0,
      independent = isTRUE(result$independent),
      effects = result$effects,
      details = result$details,
      draws = NULL,
      normal = NULL,
      target = NULL,
      benchmark = NULL
    ),
    class = c(paste0("saefuse_", model), "saefuse_fit")
  )
  warn_if_unconverged(fit)
  fit
}

# Predicts the areas, and then lets go of the formula's environment, which would be saved with
# the fit.
finish_fit <- function(fit, population) {
  fit <- populate(fit, population)
  if (!is.null(fit$basis)) {
    environment(fit$basis$terms) <- globalenv()
  }
  fit$control$progress <- FALSE
  fit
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
  if (!is.null(model) && !fit$model %in% model) {
    stop_saefuse(
      "argument", "`", name, "` must come from ", paste0("`sae_", model, "()`", collapse = " or "),
      ", not `sae_", fit$model, "()`."
    )
  }
  fit$control$threads <- as.double(getOption("saefuse.threads", fit$control$threads))
  fit
}

# Several fits, named by their arguments or else by what differs between them.
named_fits <- function(fits) {
  if (length(fits) == 1 && rlang::is_bare_list(fits[[1]])) {
    fits <- fits[[1]]
  }
  if (length(fits) == 0) {
    stop_saefuse("argument", "Give at least one fit.")
  }
  fits <- lapply(fits, check_fit, name = "...")
  label <- function(fit) {
    alone <- fit$model == "unit" && is.null(fit$areas$n_nonprob)
    paste(
      c(
        fit$method, "(one sample)"[alone], fit$estimator[fit$estimator != "bayes"],
        "(benchmarked)"[!is.null(fit$benchmark)]
      ),
      collapse = " "
    )
  }
  names <- rlang::names2(fits)
  rlang::set_names(
    fits,
    make.unique(ifelse(nzchar(names), names, vapply(fits, label, "")), sep = " ")
  )
}

# Draws by parameters.
parameter_matrix <- function(fit) {
  matrix(
    fit$parameters, ncol = dim(fit$parameters)[3],
    dimnames = list(NULL, dimnames(fit$parameters)[[3]])
  )
}

#' Draws from a fit
#'
#' @inheritParams estimates
#' @return `area_draws()` gives a matrix of draws by areas, with the chains one
#'   after another. `parameter_draws()` gives an array of iterations by chains by
#'   parameters, without the random effects. For `"reml"` and `"ml"` fits the draws
#'   come from the normal approximation, with the variances fixed at their estimates.
#' @examples
#' fit <- sae_unit(bmi ~ 1, county_survey, area = ~county, weights = ~weight)
#' dim(area_draws(fit))
#' dimnames(parameter_draws(fit))
#' @export
area_draws <- function(fit, statistic = "mean", by = NULL, probs = NULL, threshold = NULL) {
  fit <- check_fit(fit)
  value <- statistic_values(fit, statistic, probs, threshold)
  if (length(value) > 1) {
    stop_argument("probs", "one number here", probs)
  }
  domains <- find_domains(fit, by)
  if (domains$kind == "subareas") {
    stop_saefuse(
      "argument", "Sub-areas are summarised without keeping their draws.",
      remedy = "Use `estimates()`."
    )
  }
  check_draws_size(length(domains$labels), fit$control)
  draws <- statistic_draws(fit, statistic, value, domains)
  dimnames(draws) <- list(NULL, domains$labels)
  draws
}

#' @rdname area_draws
#' @export
parameter_draws <- function(fit) {
  check_fit(fit)$parameters
}
