# How a regression on units predicts a population.

#' @export
set_target.saefuse_regression <- function(fit) {
  population <- fit$population
  averaged <- population$kind %in% c("means", NA) & !has_groups(fit)
  if (!has_groups(fit)) {
    warn_area_means(fit)
  }
  cells <- population_cells(fit)
  mixed <- crossed_mixes(fit, population$frame)
  fit <- mixed$fit
  fit$prediction$details$shares <- cells$shares
  fit$prediction$averaged <- averaged
  fit$prediction$conditional <- fit$prediction$conditional || !all(averaged) || is_two_part(fit)
  rows <- population_rows(population, NULL, cells$group, mixed$mix)
  basis <- fit$blueprint$basis
  lacks <- !all(names(fixed_variables(basis)) %in% names(population$frame)) ||
    weight_assign %in% attr(fit$sample$x, "assign")
  if (length(fit$blueprint$borrows) && lacks) {
    return(with_borrowed_covariates(fit, rows, cells))
  }
  require_variables(fixed_variables(basis), population)
  matrix_of <- function(frame) {
    as_estimable(
      design_matrix(basis, frame, population$name), fit$posterior$estimable, population$name
    )
  }
  frame <- population$frame[names(fixed_variables(basis))]
  fit$prediction$target <- with_patterns(rows, frame, matrix_of, ncol(fit$sample$x))
  fit
}

# A function of a mean is not the mean of the function.
warn_area_means <- function(fit) {
  population <- fit$population
  basis <- fit$blueprint$basis
  varies <- function(variable) any(names(variable$columns) %in% fit$blueprint$reading$varying)
  varying <- Filter(varies, used_variables(basis)[names(population$frame)])
  categories <- names(Filter(is.factor, population$frame[names(varying)]))
  one_row_each <- max(tabulate(population$area)) == 1 && !fit$prediction$conditional
  like_means <- one_row_each && population$source == "column" && length(categories) > 0
  if (!"means" %in% population$kind && !like_means) {
    return(invisible())
  }
  link <- if (is_two_part(fit)) "logit" else family_links[[fit$request$family]]
  linear <- setdiff(names(Filter(function(one) is_linear(one, link), varying)), categories)
  is_bent <- function(names) {
    own <- intersect(names, names(varying))
    length(own) > 1 || !all(own %in% linear)
  }
  bars <- lapply(basis$bars, function(bar) c(bar$groups, names(used_variables(bar$slopes))))
  names(bars) <- pluck_each(basis$bars, "name")
  bent <- names(Filter(is_bent, c(variables_by_term(basis), bars)))
  if (length(bent)) {
    warn_saefuse(
      "means", "`", population$name, "` has one row for an area, so ", code(bent),
      " is taken at that row for all its units.",
      remedy = "Give a census or a table of cells, or put the term's own area mean in a column."
    )
  }
}

# Whether an expression only adds and rescales columns.
is_linear <- function(variable, link) {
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
  expression <- variable$expression
  if (rlang::is_call(expression, "offset")) {
    # Under a log link, the mean is linear in an exposure.
    logged <- link == "log" && rlang::is_call(expression[[2]], "log")
    expression <- if (logged) expression[[2]][[2]] else if (link == "identity") expression[[2]]
  }
  is.null(variable$seen) && !is.null(expression) && linear(expression)
}

#' @export
predict_domains.saefuse_regression <- function(fit, domains, statistic, summary = NULL) {
  if (statistic$name != "mean") {
    return(indicator_draws(fit, domains, statistic, summary))
  }
  if (is_simulated_mean(fit)) {
    return(simulated_means(fit, domains, statistic, summary))
  }
  fit <- with_predictive_effects(fit)
  target <- if (fit$request$family == "gaussian") fit_target(fit) else spread_target(fit)
  rows <- domain_rows(target, domains)
  sizes <- independent_units(fit$population, rows, domains$size)
  finish <- c(fit$blueprint$finish, list(factor = uneven_factors(fit, rows, domains$count)))
  domain_means(fit, rows, sizes, summary, observed_units(fit, domains), finish)
}

# A small sample of a skewed outcome cannot show whether its transform suits the upper tail, on
# which a mean rests. So its means are widened as an untransformed outcome's would be for that tail.
simulated_means <- function(fit, domains, statistic, summary) {
  sample <- fit$sample
  one <- function(count) list(fitted = numeric(count), area = rep(1L, count))
  factor <- if (fit$blueprint$finish$widened && !is_two_part(fit)) {
    residual <- sample$y - stats::weighted.mean(sample$y, sample$power)
    own <- list(weight = sample$power, residual = residual)
    engine("uneven", list(
      sample = c(one(length(sample$y)), own), rows = c(one(1), list(weight = 1, domain = 1L)),
      areas = 1, domains = 1
    ))
  }
  if (!isTRUE(factor > 1)) {
    return(indicator_draws(fit, domains, statistic, summary))
  }
  draws <- indicator_draws(fit, domains, statistic)
  factor <- rep(factor, ncol(draws))
  within_range(draws, fit$blueprint$finish$range, fit$control, summary, factor, skewed = TRUE)
}

# About the posterior mean of each sampled cell's or sub-area's effect, from the `residuals` of the
# other terms. A last zero serves the rest.
group_effect_means <- function(fit, residuals) {
  if (!has_groups(fit)) {
    return(0)
  }
  sample <- fit$sample
  sd <- fit$posterior$parameters[, names(terms_of(fit$posterior$terms, "group"))]
  size <- group_sums(sample$power, sample$group, max(sample$group))
  ratio <- (sd / fit$posterior$effects$dispersion)[evenly_spaced(length(sd), 50)]^2
  kept <- rowMeans(1 / outer(size, 1 / ratio, `+`))
  c(kept * group_sums(sample$power * residuals, sample$group, length(size)), 0)
}

# The factor on each domain's standard deviation, where the residuals show that its errors vary more
# than the model's one variance.
uneven_factors <- function(fit, rows, count) {
  if (!fit$blueprint$finish$widened) {
    return(NULL)
  }
  effects <- fit$posterior$effects
  level <- colMeans(effects$area)
  means <- function(rows) fixed_means(effects, rows) + level[rows$area]
  groups <- group_effect_means(fit, fit$sample$modelled - means(fit$sample))
  fitted <- function(rows, weight) {
    own <- groups[pmin(rows[["group"]] %||% Inf, length(groups))]
    list(fitted = means(rows) + own, weight = weight, area = rows$area)
  }
  sample <- fitted(fit$sample, fit$sample$power)
  sample$residual <- fit$sample$modelled - sample$fitted
  engine("uneven", list(
    sample = sample, rows = c(fitted(rows, rows$weight), rows["domain"]),
    areas = as.double(length(level)), domains = as.double(count)
  ))
}
