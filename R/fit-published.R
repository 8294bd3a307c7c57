# How the papers' own methods predict, where that differs from the others.

# Nandram and Rao take each area's covariates from its sample, if the population lacks some. Only
# terms that are constant within areas then come from the population.
#' @export
set_target.saefuse_published <- function(fit) {
  population <- fit$population
  basis <- fit$blueprint$basis
  means <- fit$posterior$details$sample_means
  lacking <- setdiff(names(used_variables(basis)), names(population$frame))
  if (length(lacking) == 0 || is.null(means)) {
    return(NextMethod())
  }
  x <- means[pmin(population$area, nrow(means)), , drop = FALSE]
  constant <- setdiff(variable_columns(basis$variables), fit$blueprint$reading$varying)
  area_level <- terms_within(basis, constant)
  if (population$source != "weights") {
    note(
      "`", population$name, "` lacks ", code(lacking), ", so ", code(names(which(!area_level))),
      " takes each area's sample mean, as in the paper."
    )
  }
  if (any(area_level)) {
    own <- unique(unlist(variables_by_term(basis)[area_level]))
    frame <- take_rows(fit$sample$frame, rep(1L, nrow(x)))
    frame[own] <- population$frame[own]
    columns <- columns_of_terms(fit$sample$x, basis, area_level)
    x[, columns] <- design_matrix(basis, frame, population$name)[, columns]
  }
  fit$prediction$target <- population_rows(population, x)
  fit$prediction$averaged[] <- TRUE
  fit
}

# Their section 3.3: a percentile is the mean of the units' conditional quantiles.
#' @export
closed_form.saefuse_published <- function(fit, statistic) {
  if (statistic$name != "quantile") {
    return(NULL)
  }
  function(domains, summary) {
    means <- domain_means(fit, domain_rows(fit_target(fit), domains), rep(Inf, domains$count))
    links <- means + fit$posterior$effects$dispersion * stats::qnorm(statistic$value)
    summarise_draws(original_scale(links, fit$blueprint), fit$control, summary)
  }
}

#' @export
set_target.saefuse_synthetic <- function(fit) {
  fit$prediction$details <- population_cells(fit)
  fit
}

# Das and Lahiri's section 2.3.
#' @export
predict_domains.saefuse_synthetic <- function(fit, domains, statistic, summary = NULL) {
  sample <- fit$sample
  population <- fit$population
  cells <- fit$prediction$details
  kept <- 1 - cells$shares[, 3]
  if (any(kept < 1e-12, na.rm = TRUE)) {
    stop_saefuse(
      "population", "No cell of ", listing(area_labels(fit)[which(kept < 1e-12)]),
      " is sampled anywhere.", remedy = "Use fewer `cells`, or `method = \"calibrated\"`."
    )
  }
  share <- population$size / (fit$prediction$size * kept)[population$area]
  share[population$size == 0] <- 0
  here <- cells$kind == 1
  groups <- max(sample$group)
  group_share <- group_sums(share[here], cells$group[here], groups) /
    group_sums(sample$weight, sample$group, groups)
  rows <- sample_rows(fit, sample$area, sample$weight * group_share[sample$group])
  own <- list(
    effects = fit$posterior$effects, rows = engine_rows(rows), domain = rows$domain,
    sizes = rep(Inf, domains$count), transform = "none"
  )
  check_draws_size(max(cells$sample), fit$control)
  elsewhere <- cells$kind == 2
  borrowed <- list(
    draws = domain_means(fit, sample_rows(fit, cells$sample), rep(Inf, max(cells$sample))),
    column = cells$population[elsewhere], domain = population$area[elsewhere],
    domains = as.double(domains$count), weight = share[elsewhere]
  )
  engine("means", own, fit$control) + engine("aggregates", borrowed, fit$control)
}
