#' Families and offsets
#'
#' [sae_unit()], [sae_cells()] and [sae_subarea()] take the same families, with every effect and
#' every arrangement of samples.
#'
#' | `family` | Link | Variance at the mean `m` |
#' |---|---|---|
#' | `gaussian()` | Identity | `sigma^2` |
#' | `binomial()` | Logit | `m * (1 - m)` |
#' | `poisson()` | Log | `m`. Counts that vary much more get a warning |
#' | `Gamma("log")` | Log | `m^2 / shape` |
#' | `"negative_binomial"` | Log | `m + m^2 / size` |
#'
#' An estimate is the mean outcome of an area's units. With `offset(log(years))` that is the mean
#' count at the population's own `years`. For a rate, give every row of `population` a `years` of 1.
#' Such a population is taken as new units, without the sample's own counts. Its intervals include
#' the chance variation of so many units, which a larger `N` removes.
#' A Gaussian offset in [sae_unit()] needs `population`.
#'
#' @section Covariates that the population lacks:
#' In a Gaussian or binomial [sae_unit()] without an offset, such a covariate leaves the outcome
#' model, and acts through any propensity weights alone. Otherwise it stays in, and predictions are
#' averaged over the sample's values, as [sae_cells()] describes.
#'
#' With a table of area means and a link other than the identity, covariates are taken to spread
#' around each mean as they do, on average, in `data`. An offset is taken as it is.
#' @examples
#' # Simulated doctors' visits, over different spans of time.
#' visits <- transform(county_survey, years = 1 + household %% 3)
#' visits$count <- rpois(nrow(visits), visits$years * visits$bmi / 10)
#' sae_unit(count ~ age + offset(log(years)), visits, ~county, ~weight, family = poisson(),
#'          population = transform(county_population, years = 1), draws = 2000)
#' @name saefuse_families
NULL
