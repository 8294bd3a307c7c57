#' How much each area discounts the non-probability sample
#'
#' A discount of 1 counts the non-probability sample in full, and 0 ignores it, as
#' in Table 3 of Nandram and Rao (2024). For the calibrated method it is implied:
#' the sampling variance of that sample's mean on the link scale, over that plus `sd_bias` squared.
#'
#' @param fit A fit with a non-probability sample. In [sae_area()], it must not be a covariate.
#' @inheritParams estimates
#' @return A data frame of the areas with a non-probability sample: both sample
#'   sizes, and the discount's summaries as in [estimates()]. Several samples each have their
#'   rows, named in `sample`. So has each split of an outcome with categories, named by the
#'   `category` that it takes out.
#' @inherit sae_unit references
#' @examples
#' discounts(sae_unit(bmi ~ age, county_survey, ~county, ~weight, nonprob = county_panel,
#'                    method = "power"))
#' @export
discounts <- function(fit, level = 0.95, interval = "hdi") {
  fit <- check_fit(fit)
  if (length(fit$sample$panels) == 0) {
    stop_saefuse("argument", "`fit` has no non-probability sample to discount.")
  }
  summary <- summary_request(level, interval)
  if (!has_categories(fit)) {
    return(discount_rows(fit, summary))
  }
  outcome <- fit$request$outcome
  blocks <- lapply(outcome$order, category_block, draws = fit$prediction$draws, fit = fit)
  stack_rows(lapply(split_numbers(outcome), function(j) {
    split <- split_fit(fit, j)
    split$prediction$draws <- blocks[[j]] / pmax(Reduce(`+`, blocks[j:length(blocks)]), 1e-300)
    cbind(discount_rows(split, summary), category = split_labels(outcome)[j])
  }))
}

discount_rows <- function(fit, summary) {
  panels <- fit$sample$panels
  one <- function(panel, tag, name) {
    areas <- intersect(which(panel$size > 1e-5 * mean(panel$size)), listed_areas(fit))
    values <- summarise_draws(discount_draws(fit, panel$size, areas, tag), fit$control, summary)
    keyed_table(fit, take_rows(fit$areas$keys, areas), c(
      list(n_nonprob = panel$units[areas], n = fit$areas$n[areas]), summary_columns(values),
      if (length(panels) > 1) list(sample = rep(name, length(areas)))
    ))
  }
  stack_rows(Map(one, panels, panel_tags(panels), names(panels)))
}

# Draws of the discount in `areas`, for a panel that has a `size` in each of the fit's. `tag`
# follows the names of its parameters.
discount_draws <- function(fit, size, areas, tag) UseMethod("discount_draws", fit$posterior)

# The calibrated method's: on the link scale, the sampling variance of the panel's mean over that
# plus its bias's.
#' @export
discount_draws.saefuse_posterior <- function(fit, size, areas, tag) {
  family <- fit$request$family
  draws <- fit$prediction$draws
  by_area <- switch(
    family,
    gaussian = ,
    gamma = 0 * size,
    binomial = 1 / colMeans(draws * (1 - draws)),
    1 / colMeans(draws)
  )
  dispersion <- parameter_or(fit, paste0(dispersion_names[family], "_nonprob", tag), 1)
  by_draw <- has_dispersion(family) * if (family == "gaussian") dispersion^2 else 1 / dispersion
  variance <- function(name) parameter_or(fit, paste0(name, tag), 0)^2
  bias <- outer(variance("sd_bias") + variance("sd_bias_threshold"), size[areas])
  1 / (1 + bias / outer(by_draw, by_area[areas], `+`))
}

#' @export
discount_draws.saefuse_published <- function(fit, size, areas, tag) {
  parameters <- fit$posterior$parameters
  own <- which(startsWith(colnames(parameters), "discount["))
  if (length(own)) {
    take_columns(parameters, own[match(areas, which(size > 0))])
  } else if (fit$request$method %in% c("power_size", "power_total")) {
    if (fit$request$method == "power_total") {
      size <- size + tabulate(fit$sample$area, length(size))
    }
    slope <- outer(parameter_or(fit, "discount_slope", 0), log(size[areas]))
    stats::plogis(parameter_or(fit, "discount_intercept", 0) + slope)
  } else {
    outer(parameter_or(fit, "discount", 1), rep(1, length(areas)))
  }
}
