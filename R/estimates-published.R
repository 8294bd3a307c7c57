#' The intra-area correlation of a published unit-level model
#'
#' Nandram and Rao (2024) write the variance of the area effects as `sigma^2 * rho / (1 - rho)`.
#' So `rho` is `sd_area^2 / (sd_area^2 + sigma^2)`, which is computed in each draw. For
#' `method = "mixture"` it is their `psi`, which has `sigma_severe` in place of `sigma`.
#'
#' `sigma` belongs to a unit whose adjusted weight is 1. Very unequal weights shrink it, and so make
#' `rho` larger than the correlation between two people in one area.
#'
#' @param fit A fit of several areas by one of the published methods of [sae_unit()].
#' @inheritParams estimates
#' @return A data frame of one row: the `parameter`, its summaries as in [estimates()], and its
#'   `rhat`, `ess_bulk` and `geweke_p` as in [diagnostics()].
#' @inherit sae_unit references
#' @examples
#' intra_area_correlation(sae_unit(bmi ~ age, county_survey, ~county, ~weight, method = "power"))
#' @export
intra_area_correlation <- function(fit, level = 0.95, interval = "hdi") {
  fit <- check_published_areas(check_fit(fit), published_methods)
  summary <- summary_request(level, interval)
  sigma <- parameter_or(fit, if (fit$request$method == "mixture") "sigma_severe" else "sigma", NA)
  draws <- cbind(rho = 1 / (1 + (sigma / parameter_or(fit, "sd_area", NA))^2))
  chains <- convergence_table(draws, fit$control)
  data.frame(
    chains["parameter"], summary_columns(summarise_draws(draws, fit$control, summary)),
    chains[c("rhat", "ess_bulk", "geweke_p")]
  )
}

#' Rao-Blackwellised posterior densities of the areas' means
#'
#' Given the coefficients, variances and discounts, an area's mean is normal, with its area effect
#' integrated out (Nandram and Rao 2024, section 3.1). The average of those normal densities over
#' the draws is smooth and needs no bandwidth, unlike the kernel estimate of [plot.saefuse_fit()].
#'
#' @param fit A fit of several areas by [sae_unit()], with `method = "power"`, `"power_size"`,
#'   `"power_total"` or `"pooled"`, and with no transform or benchmark.
#' @param at `NULL` for 201 values that span each area's posterior, or numbers: where to evaluate
#'   the densities.
#' @return A data frame with a row for each area and `value`: the `area`, the `value` and its
#'   `density`.
#' @inherit sae_unit references
#' @examples
#' fit <- sae_unit(bmi ~ age, county_survey, ~county, ~weight, county_panel, method = "power")
#' curves <- area_densities(fit)
#' plot(density ~ value, curves[curves$area == curves$area[1], ], type = "l")
#' @export
area_densities <- function(fit, at = NULL) {
  fit <- check_published_areas(check_fit(fit), c("power", "power_size", "power_total", "pooled"))
  if (fit$blueprint$transform != "none" || is_benchmarked(fit)) {
    stop_saefuse(
      "argument", "A transformed or benchmarked mean is not normal given the parameters.",
      remedy = "Use `plot()`, or `density()` on `area_draws()`."
    )
  }
  if (!is.null(at) && !(is.numeric(at) && length(at) > 0 && all(is.finite(at)))) {
    stop_argument("at", "`NULL` or finite numbers", at)
  }
  panel <- fit$posterior$details[["panel_means"]]
  if (is.null(panel) && length(fit$sample$panels)) {
    stop_saefuse(
      "format", "This fit was saved before fits kept their non-probability sample's means.",
      remedy = "Fit it again."
    )
  }
  domains <- area_domains(fit)
  normals <- conditional_means(fit, domains, panel)
  curves <- lapply(seq_len(domains$count), function(i) {
    mean <- normals$mean[, i]
    sd <- normals$sd[, i]
    value <- as.double(at %||% {
      ends <- stats::quantile(c(mean - 3 * sd, mean + 3 * sd), c(0.005, 0.995), names = FALSE)
      seq(ends[1], ends[2], length.out = 201)
    })
    list(value = value, density = vapply(value, function(y) mean(stats::dnorm(y, mean, sd)), 1))
  })
  rows <- rep(seq_len(domains$count), each = length(curves[[1]]$value))
  keyed_table(fit, take_rows(domains$keys, rows), stack_rows(curves), domains$labels[rows])
}

check_published_areas <- function(fit, methods) {
  if (!is_published(fit) || !fit$request$method %in% methods) {
    stop_saefuse(
      "argument", "`fit` must come from `sae_unit()`, with one of the methods ", code(methods), "."
    )
  }
  if (!"sd_area" %in% colnames(fit$posterior$parameters)) {
    stop_saefuse("argument", "`fit` has one area, and so no area effects.")
  }
  fit
}

# The `mean` and `sd` of each area's mean given the parameters, as draws by areas. A `panel` has the
# non-probability sample's weighted means.
conditional_means <- function(fit, domains, panel) {
  effects <- fit$posterior$effects
  areas <- listed_areas(fit)
  sums <- function(own, discount = 1) {
    held <- own$weight[areas] > 0
    weight <- discount * matrix(in_every_draw(own$weight[areas], fit$control), ncol = length(areas))
    residual <- in_every_draw(own$y[areas], fit$control) -
      tcrossprod(effects$coefficients, own$x[areas, , drop = FALSE])
    residual[, !held] <- 0
    list(weight = weight, residual = weight * residual)
  }
  sample <- fit$sample
  total <- sums(group_means(sample$x, sample$y, sample$precision, sample$area, area_count(fit)))
  if (!is.null(panel)) {
    size <- fit$sample$panels[[1]]$size
    held <- areas %in% which(size > 0)
    discount <- 0 * total$weight
    discount[, held] <- discount_draws(fit, size, areas[held], "")
    total <- Map(`+`, total, sums(panel, discount))
  }
  precision <- total$weight + (effects$dispersion / parameter_or(fit, "sd_area", NA))^2
  means <- domain_means(fit, domain_rows(fit_target(fit), domains), rep(Inf, domains$count))
  list(
    mean = means - take_columns(effects$area, areas) + total$residual / precision,
    sd = effects$dispersion * sqrt(1 / precision + in_every_draw(1 / domains$size, fit$control))
  )
}
