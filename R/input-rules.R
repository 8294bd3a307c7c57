#' How saefuse reads data
#'
#' Every model reads its tables by the same rules. Nothing is dropped or changed
#' without a message. An error names the column, the first offending values and
#' the remedy, and has the class `saefuse_error`.
#'
#' @section Tables and columns:
#' A table may be a data frame, tibble, data.table or sf object. Labelled columns
#' from haven count as their codes, and their user-defined missing codes as
#' missing. Name columns with a one-sided formula or a string: `area = ~county`
#' or `area = "county"`. `area = ~age + sex` crosses two columns.
#'
#' Numbers that were read as text, such as `"1,5"`, `"12 %"` or `"n/a"`, are an
#' error. Rows with a missing outcome, covariate or area are dropped, and areas
#' left empty are still predicted. A covariate that is constant within areas need
#' be in one table only. An area that has no value for it is left out with a warning.
#' Collinear terms are dropped. Factors, `poly()`, `scale()` and splines get one
#' basis, set by `data`, in all tables.
#'
#' A binary outcome may be 0/1, logical, or a factor or text with two levels. The
#' second level counts as 1, and the printout names it. A 1/2 coding is an error.
#'
#' @section Areas:
#' Keys may be factors, text or numbers. Stray spaces and the text's encoding do
#' not matter; bytes that are not UTF-8 are read as Windows-1252. Keys that differ
#' between tables only in letter case or leading zeros are matched if that is
#' unambiguous. Results list areas as text, in sorted order.
#'
#' @section Weights and designs:
#' `data` may be a design from the survey or srvyr packages, in place of `weights`.
#' Rows with zero weight are left out. Negative, missing or infinite weights are
#' an error. Weights that sum to about the sample size say nothing about the
#' population's size: it is taken as large, and totals need `population`.
#'
#' Clustering divides an area's effective sample size by `1 + (b - 1) * rho`, where
#' `b` is the area's weighted mean cluster size and `rho` the correlation within
#' clusters, pooled over areas. Replicate designs reveal their clusters as the
#' units that replicates drop together. Strata and calibration enter the direct
#' estimates' variances, and the models only through the weights.
#'
#' @section The population:
#' Each row of `population` stands for `N` units with that row's area and
#' covariates, or one unit if there is no column `N`. It may be a census, a table
#' of cells or a table of area means. Its areas without a sample are predicted.
#' A sampled area that it lacks, a missing value, a repeated row, or a population
#' smaller than its sample is an error.
#' @name saefuse_input
#' @examples
#' # County codes that have lost their leading zeros in one table are matched.
#' population <- transform(county_population, county = as.integer(county))
#' fit <- sae_unit(bmi ~ age + sex, county_survey, ~county, ~weight, population = population)
NULL
