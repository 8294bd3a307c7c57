#' How much of each area the sample represents
#'
#' @param fit A fit from [sae_cells()].
#' @return A data frame with each area's shares of its population in cells that
#'   are sampled in that area (`a1`), only in other areas (`a2`), and nowhere (`dropped`).
#' @examples
#' fit <- sae_cells(obese ~ age + sex, county_survey, ~county, ~age + sex, county_population,
#'                  method = "synthetic")
#' cell_shares(fit)
#' @export
cell_shares <- function(fit) {
  fit <- check_fit(fit, "cells")
  listed <- listed_areas(fit)
  shares <- take(fit$prediction$details$shares, listed)
  columns <- list(a1 = shares[, 1], a2 = shares[, 2], dropped = shares[, 3])
  keyed_table(fit, take_rows(fit$areas$keys, listed), columns)
}
