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
#'   sizes, and the discount's summaries as in [estimates()]. Several samples each have their
#'   rows, named in `sample`.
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
  summary <- summary_request(level, interval)
  panels <- fit[["nonprob"]][["panel_sizes"]]
  if (is.null(panels)) {
    return(discount_table(fit, size, fit$areas[["n_nonprob"]], "", summary))
  }
  do.call(rbind, lapply(colnames(panels), function(name) {
    units <- fit$nonprob[["panel_units"]][, name]
    table <- discount_table(fit, panels[, name], units, paste0("[", name, "]"), summary)
    cbind(table, sample = name)
  }))
}

discount_table <- function(fit, size, units, tag, summary) {
  areas <- intersect(which(size > 0), listed_areas(fit))
  values <- summarise_draws(discount_draws(fit, areas, size[areas], tag), fit$control, summary)
  table <- data.frame(
    area = fit$areas$area[areas], n_nonprob = units[areas] %||% NA, n = fit$areas$n[areas],
    summary_columns(values)
  )
  with_period_column(table, fit, take_rows(fit$keys, areas))
}
