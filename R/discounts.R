#' How much each area discounts the non-probability sample
#'
#' A discount of 1 counts the non-probability sample in full, and 0 ignores it, as
#' in Table 3 of Nandram and Rao (2024). For the calibrated method it is implied:
#' the sampling variance of the area's non-probability mean, over that plus `sd_bias` squared.
#'
#' @param fit A fit with a non-probability sample from [sae_unit()], or from
#'   [sae_area()] with the calibrated or bivariate method.
#' @inheritParams estimates
#' @return A data frame of the areas with a non-probability sample: both sample
#'   sizes, and the discount's summaries as in [estimates()].
#' @examples
#' discounts(sae_unit(bmi ~ age, county_survey, ~county, ~weight, nonprob = county_panel,
#'                    method = "power"))
#' @export
discounts <- function(fit, level = 0.95, interval = "hdi") {
  fit <- check_fit(fit, c("unit", "area"))
  size <- fit[["nonprob"]]$size %||% fit$areas[["n_nonprob"]]
  if (is.null(size)) {
    stop_saefuse("argument", "`fit` has no non-probability sample to discount.")
  }
  areas <- intersect(which(size > 0), listed_areas(fit))
  draws <- discount_draws(fit, areas, size[areas])
  values <- summarise_draws(draws, fit$control, summary_request(level, interval))
  table <- data.frame(
    area = fit$areas$area[areas],
    n_nonprob = fit$areas$n_nonprob[areas] %||% NA,
    n = fit$areas$n[areas],
    summary_columns(values)
  )
  with_period_column(table, fit, take_rows(fit$keys, areas))
}
