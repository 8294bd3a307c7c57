# How sae_unit() predicts a population.

#' @export
set_target.saefuse_unit <- function(fit) {
  population <- fit$population
  variables <- names(used_variables(fit$basis))
  lacking <- setdiff(variables, names(population$frame))
  if (length(lacking) && !is.null(fit[["sample_means"]])) {
    fit$target <- population_rows(population, published_design(fit, lacking))
    fit$population$averaged <- rep(TRUE, nrow(fit$areas))
  } else {
    warn_area_means(fit)
    x <- design_matrix(fit$basis, population_frame(fit), population$name)
    fit$target <- population_rows(population, as_estimable(x, fit$estimable, population$name))
    fit$population$averaged <- population$kind %in% c("means", NA)
  }
  fit$conditional <- isTRUE(fit[["conditional"]]) || !all(fit$population$averaged)
  fit
}

# A function of a mean is not the mean of the function.
warn_area_means <- function(fit) {
  population <- fit$population
  variables <- used_variables(fit$basis)
  varying <- Filter(function(v) any(names(v$columns) %in% fit$reading$varying), variables)
  is_category <- vapply(
    population$frame[intersect(names(varying), names(population$frame))], is.factor, NA
  )
  one_row_each <- !anyDuplicated(population$area) && !isTRUE(fit[["conditional"]])
  if (
    !any(population$kind %in% "means") &&
      !(one_row_each && population$source == "column" && any(is_category))
  ) {
    return(invisible())
  }
  linear <- names(Filter(is_linear, varying))
  is_bent <- function(names) {
    own <- intersect(names, names(varying))
    length(own) > 1 || !all(own %in% setdiff(linear, names(which(is_category))))
  }
  bars <- lapply(fit$basis[["bars"]], function(bar) {
    c(bar$groups, names(used_variables(bar$slopes)))
  })
  names(bars) <- vapply(fit$basis[["bars"]], `[[`, "", "name")
  bent <- names(Filter(is_bent, c(variables_by_term(fit$basis), bars)))
  if (length(bent)) {
    warn_saefuse(
      "means", "`", population$name, "` has one row for an area, so ", code(bent),
      " is taken at that row for all its units.",
      remedy = "Give a census or a table of cells, or put the term's own area mean in a column."
    )
  }
}

# Whether an expression only adds and rescales columns.
is_linear <- function(variable) {
  constant <- function(part) !any(free_names(part) %in% names(variable$columns))
  linear <- function(part) {
    if (!is.call(part) || constant(part)) {
      return(TRUE)
    }
    operands <- as.list(part)[-1]
    fixed <- vapply(operands, constant, NA)
    keeps_lines <- rlang::is_call(
      part, c("I", "(", "+", "-", "scale", "as.double", "as.numeric")
    ) ||
      (rlang::is_call(part, "*") && any(fixed)) || (rlang::is_call(part, "/") && fixed[2])
    keeps_lines && all(vapply(operands, linear, NA))
  }
  is.null(variable$seen) && linear(variable$expression)
}

# The target, with each area that is known by its means spread as the sample is within areas.
spread_target <- function(fit) {
  target <- fit_target(fit)
  averaged <- fit$population$averaged[target$area]
  varies <- !terms_within(
    fit$basis, setdiff(variable_columns(fit$basis$variables), fit$reading$varying)
  )
  if (!any(averaged) || !any(varies)) {
    return(target)
  }
  sample <- fit$sample
  areas <- nrow(fit$areas)
  points <- engine(
    "spread",
    list(
      x = sample$x, area = sample$area, areas = as.double(areas),
      weight = adjusted_weights(sample, sample$area, areas),
      coefficients = colMeans(fit$effects$coefficients)
    )
  )
  scatter_rows(target, points, ifelse(averaged, 1L, NA))
}

#' @export
predict_domains.saefuse_unit <- function(fit, domains, statistic, summary = NULL) {
  if (statistic$name != "mean" || fit$transform != "none") {
    return(indicator_draws(fit, domains, statistic, summary))
  }
  fit <- with_opt_in_shifts(fit)
  target <- if (fit$family == "binomial") spread_target(fit) else fit_target(fit)
  rows <- domain_rows(target, domains)
  sizes <- independent_units(fit$population, rows, domains$size)
  domain_means(fit, rows, sizes, summary, observed_units(fit, domains))
}

#' @export
finer_domains.saefuse_unit <- function(fit, by) {
  population <- fit$population
  # An area's mean says nothing about which of its units are in a group, and a published method
  # that takes its covariates from the sample predicts whole areas only.
  means <- if ("means" %in% population$kind) names(population$values)
  if (all(population$averaged) && anyDuplicated(population$area)) {
    NextMethod()
  } else if (any(unlist(lapply(by, free_names)) %in% means)) {
    stop_by(fit, by, setdiff(c(names(fit$attributes), names(population$columns)), means))
  } else {
    row_domains(fit, by)
  }
}

#' @export
has_distribution.saefuse_unit <- function(fit) {
  fit$family == "gaussian"
}
