#' The probability that each category leads
#'
#' For a multinomial or ordinal fit, the posterior probability that a category has the largest share
#' of an area, as a party does that wins a seat. A draw in which several tie is shared among them.
#' For the size of a lead, give [estimates()] an expression such as `~ a - pmax(b, c)`.
#'
#' @inheritParams estimates
#' @param fit A fit with `family = "multinomial"` or `"ordinal"`.
#' @return A data frame with a row for each `area` and `category`, and its `probability`. An area's
#'   add up to 1.
#' @seealso [saefuse_categories]
#' @examples
#' people <- transform(county_survey, class = cut(bmi, c(0, 25, 30, Inf), c("low", "mid", "high")))
#' fit <- sae_unit(class ~ 1, people, ~county, ~weight, family = "multinomial", draws = 1000)
#' leading_category(fit, by = ~region)
#' @export
leading_category <- function(fit, by = NULL, standard = NULL) {
  fit <- check_fit(fit)
  if (!has_categories(fit)) {
    stop_saefuse("argument", "`fit` must have `family = \"multinomial\"` or `\"ordinal\"`.")
  }
  found <- domain_draws(fit, by = by, standard = standard)
  highest <- do.call(pmax, pluck_each(found, "draws"))
  leads <- function(own) own$draws >= highest - 1e-12
  ties <- Reduce(function(count, own) count + leads(own), found, 0)
  rows_for_each(fit, found, function(own) {
    keyed_table(fit, own$domains$keys, list(probability = unname(colMeans(leads(own) / ties))))
  })
}
