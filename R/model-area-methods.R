# How a fit from sae_area() differs from one on units. REML and ML fits have an `eblup`.

#' @export
set_target.saefuse_area <- function(fit) {
  population <- fit$population
  fitted <- nrow(fit$z)
  z <- fit$z[pmin(seq_len(nrow(fit$areas)), fitted), , drop = FALSE]
  own <- design_matrix(fit$basis, population_frame(fit), population$name)
  if (ncol(own) < ncol(z) && nrow(z) > fitted) {
    stop_saefuse(
      "population", "`method = \"covariate\"` cannot predict new areas.",
      remedy = "Add them to `data` with a missing direct estimate."
    )
  }
  z[population$area, seq_len(ncol(own))] <- own
  if (any(z[population$area, seq_len(ncol(own))] != own)) {
    check_one_row_each(population$area, fit$areas$area, population$name)
  }
  z <- as_estimable(z, fit$estimable, population$name)
  fit$target <- list(x = z, area = seq_len(nrow(z)), weight = rep(1, nrow(z)))
  if (!is.null(population[["mix"]])) {
    if (anyDuplicated(unique(cbind(population$area, population$mix))[, 1])) {
      check_one_row_each(population$area, fit$areas$area, population$name)
    }
    # An area that the population lacks gets no estimate, so any mix will do for it.
    fit$target$mix <- replace(rep(1L, nrow(z)), population$area, population$mix)
  }
  if (!is.null(fit[["eblup"]])) {
    fit$normal <- shifted_normal(fit$eblup, fit$z, z)
    exact <- exact_areas(with_observed_areas(fit))
    fit$normal$means[exact] <- exact_links(fit, exact)
    fit$normal$own_variance[exact] <- 0
    fit$normal$loadings[exact, ] <- 0
  }
  fit
}

# The fully enumerated areas, as long as their population is the fit's own.
exact_areas <- function(fit) {
  intersect(fit[["exact"]], which(as.logical(fit$population[["observed"]])))
}

# Their values on the model's scale. The limits stand for the logits of 0 and 1.
exact_links <- function(fit, exact) {
  pmin(pmax(area_links[[fit$transform]]$link(fit$areas$direct[exact]), -1e300), 1e300)
}

# A direct estimate is already of the finite population's mean.
#' @export
predict_domains.saefuse_area <- function(fit, domains, statistic, summary = NULL) {
  count <- length(domains$labels)
  exact <- exact_areas(fit)
  known <- list(
    share = replace(numeric(count), exact, 1),
    mean = replace(numeric(count), exact, exact_links(fit, exact))
  )
  rows <- domain_rows(fit_target(fit), domains)
  domain_means(fit, rows, rep(Inf, count), NULL, list(known = known), fit$transform)
}

#' @export
add_area_effects.saefuse_area <- function(fit, count) {
  if (is.null(fit[["eblup"]])) NextMethod() else fit
}

#' @export
domain_direct.saefuse_area <- function(fit, domains, statistic) {
  se <- fit$areas$direct_se
  if (domains$kind == "areas") {
    unmeasured <- fit$areas$n %in% 1 | (fit$areas[["df"]] %||% NA) %in% 0
    se[setdiff(
      which(unmeasured & se < 1e-9 * abs(fit$areas$direct) + 1e-300), fit[["exact"]]
    )] <- NA
  }
  direct <- direct_from_areas(fit, domains, statistic, se)
  error <- total_error(fit, domains, statistic)
  if (!is.null(error)) {
    direct$variance <- direct$variance + (direct$estimate / domains$size)^2 * error$size_variance
  }
  direct
}

# Sizes from direct_estimates() are estimates, taken as independent between areas.
#' @export
size_error.saefuse_area <- function(fit, domains) {
  variance <- fit$population[["size_variance"]]
  if (!is.null(variance)) {
    inside <- which(!is.na(domains$index))
    count <- length(domains$labels)
    list(
      size_variance = group_sums(variance[inside], domains$index[inside], count),
      direct_variance = rep(Inf, count), covariance = numeric(count)
    )
  }
}

# Around the regression, over the total standard deviation. With further effects, around what all
# the other estimates predict.
#' @export
standard_residuals.saefuse_area <- function(fit) {
  sample <- fit$sample
  if (!is.null(describe_structure(fit))) {
    request <- list(quantity = "mean", summary = summary_request(0.5, "equal"))
    own <- engine("pointwise", c(observation_model(fit), request), fit$control)
    return(
      (sample$modelled - own$estimate) /
        sqrt(pmax(1 / sample$precision - own$sd^2, 0.02 / sample$precision))
    )
  }
  coefficients <- fit[["eblup"]]$coefficients %||% colMeans(fit$effects$coefficients)
  between <- mean(parameter_or(fit, "sd_area", 0)^2)
  drop(sample$modelled - sample$x %*% coefficients) / sqrt(between + 1 / sample$precision)
}

#' @export
fitted_means.saefuse_area <- function(fit) {
  if (is.null(fit[["eblup"]])) NextMethod() else fit$eblup$normal$means[fit$sample$area]
}

#' @export
coefficient_moments.saefuse_area <- function(fit) {
  eblup <- fit[["eblup"]]
  if (is.null(eblup)) {
    return(NextMethod())
  }
  list(mean = eblup$point[seq_len(fit$coefficient_count)], covariance = eblup$covariance)
}

#' @export
parameter_table.saefuse_area <- function(fit, level) {
  if (is.null(fit[["eblup"]])) {
    return(NextMethod())
  }
  point <- unname(fit$eblup$point)
  sd <- unname(sqrt(diag(fit$eblup$covariance)))[seq_along(point)]
  margin <- stats::qnorm(0.5 + check_probability(level, "level") / 2) * sd
  data.frame(
    fit$diagnostics["parameter"], estimate = point, sd = sd, lower = point - margin,
    upper = point + margin
  )
}

#' @export
logLik.saefuse_area <- function(object, ...) {
  eblup <- check_fit(object)[["eblup"]]
  if (is.null(eblup)) {
    return(NextMethod())
  }
  restricted <- object$estimator == "reml"
  if (!isTRUE((list(...)[["REML"]] %||% restricted) == restricted)) {
    stop_saefuse(
      "compare", "This fit has only its own likelihood, by ", toupper(object$estimator), ".",
      remedy = "Fit it again with the other `estimator`."
    )
  }
  likelihood <- eblup[["likelihood"]] %||% "old"
  if (inherits(likelihood, "logLik")) {
    return(likelihood)
  }
  switch(
    likelihood,
    noisy = stop_saefuse(
      "compare", "Covariates with their own variances are not fitted by a likelihood.",
      remedy = "Use `estimator = \"bayes\"` and `compare_models()`."
    ),
    linearised = stop_saefuse(
      "compare", "These proportions were linearised around the model's own estimates, so its ",
      "likelihood compares with no other model's.",
      remedy = "Choose among models with `smooth = FALSE` and `linearise = FALSE`."
    ),
    old = stop_saefuse(
      "compare", "This fit was saved before fits kept their likelihood.", remedy = "Fit it again."
    )
  )
}

#' @export
describe_model.saefuse_area <- function(fit) {
  estimator <- if (fit$estimator != "bayes") fit$estimator
  list(
    title = "Area-level", options = sub("fay_herriot", "Fay-Herriot", fit$method),
    population = describe_population(fit$population), label = c(fit$method, estimator)
  )
}
