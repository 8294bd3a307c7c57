#' saefuse: small area estimation from probability and non-probability samples
#'
#' Five models share one way of reading data ([saefuse_input]) and one kind of
#' result, which [estimates()] turns into a table.
#'
#' | Your data | Function |
#' |---|---|
#' | Unit records, with or without a non-probability sample | [sae_unit()] |
#' | A survey's direct estimates, or a register's counts, for each area | [sae_area()] |
#' | A binary outcome that is related to the weights | [sae_selection()] |
#' | A survey and a population table of demographic cells | [sae_cells()] |
#' | People in households in areas | [sae_subarea()] |
#'
#' @section What works where:
#' [sae_unit()], [sae_cells()] and [sae_subarea()] fit one model, and differ in the groups inside
#' areas. The table is for each function's default `method`. Its rows combine freely, except that a
#' transform and percentiles need the Gaussian or the two-part family, and that [sae_area()] takes
#' counts from one table, without a design or `nonprob`. A multinomial outcome takes no offset.
#'
#' | | [sae_unit()] | [sae_cells()] | [sae_subarea()] | [sae_area()] | [sae_selection()] |
#' |---|---|---|---|---|---|
#' | Gaussian outcome | yes | yes | yes | yes | no |
#' | Binary outcome | yes | yes | yes | yes | yes |
#' | Multinomial family | yes | yes | yes | yes | yes |
#' | Ordinal family | yes | yes | yes | yes | yes |
#' | Poisson family | yes | yes | yes | yes | no |
#' | Gamma family | yes | yes | yes | no | no |
#' | Negative binomial family | yes | yes | yes | yes | no |
#' | Two-part family | yes | yes | no | no | no |
#' | Counts with an exposure | yes | yes | yes | yes | no |
#' | Other offsets | yes | yes | yes | no | no |
#' | Neighbours | yes | yes | yes | yes | no |
#' | Periods | yes | yes | yes | yes | no |
#' | Errors correlated over periods | yes | yes | yes | yes | no |
#' | Crossed effects | yes | yes | yes | yes | no |
#' | Effects of clusters | yes | yes | yes | no | no |
#' | Survey design | yes | yes | yes | yes | yes |
#' | Population as margins | yes | yes | no | yes | yes |
#' | Population in a database | yes | yes | yes | yes | yes |
#' | One non-probability sample | yes | yes | yes | yes | no |
#' | Several non-probability samples | yes | yes | yes | yes | no |
#' | Outcome in `nonprob` alone | yes | yes | yes | no | no |
#' | Transform | yes | yes | no | yes | no |
#' | Percentiles, poverty and inequality | yes | yes | no | no | no |
#' | Households' `people` | yes | yes | no | no | no |
#' | Lines that vary | yes | yes | no | no | no |
#' | Groups inside areas | yes | yes | yes | no | no |
#' | Those groups, standardised or benchmarked | yes | yes | no | no | no |
#' | Intervals for each area | yes | yes | yes | yes | yes |
#'
#' @section Options and limits:
#' A request past a limit is refused at once, with its size and the remedy.
#' * `saefuse.threads`: the default number of threads, 2. Results do not depend on it.
#' * `saefuse.progress`: whether predictions and other steps without a `progress` argument show a
#'   bar after half a second. By default they do in an interactive session. Ctrl-C stops any step.
#' * `saefuse.max_values`: the most numbers in one matrix, such as areas times
#'   draws or rows times coefficients. The default, 4e8, allows 100,000 areas
#'   with 4,000 draws. Each category of an area counts as one. A fit holds two such matrices, at 8
#'   bytes a number.
#' * `saefuse.max_rows`: the most rows of a table in a database that are held as they are, 1e6. Past
#'   that they are merged or thinned: see [saefuse_database].
#' * `saefuse.max_coefficients`: the most coefficients in a formula, 500.
#' * `saefuse.max_stored`: the most draws of sub-area or cell effects that a fit
#'   keeps, 2e8 at 4 bytes each. Beyond it they are drawn again, from their exact
#'   conditional distribution, whenever they are needed: slower, but in constant memory.
#' * `saefuse.exact_rows`: the most rows, 50,000, of a binomial model with area effects alone that
#'   are visited one by one. Past that, rows of an area with nearly the same prediction are merged,
#'   and a quadratic in the coefficients makes up the difference. Categories with few events stay
#'   apart. Estimates are within a tenth of a posterior standard deviation of the exact ones. `Inf`
#'   turns it off.
#' * `saefuse.max_work`: the most multiplications in one sparse factorisation, 2e8, for
#'   [saefuse_effects]. The graph of US counties needs under a million.
#' * `saefuse.exact_work`: the most multiplications for each draw, 100,000, for which those effects
#'   always get Markov chains. `Inf` turns off the approximation below.
#' * `saefuse.portable`: `TRUE` turns off the vector instructions chosen at run
#'   time. The samplers' own kernels give the same numbers either way.
#'
#' @section Large models:
#' Past `saefuse.exact_work`, and with at least 1,000 draws, the variances are drawn from a
#' regression on their log density, and the effects from normal distributions given those. The draws
#' are independent, and the printout says so. Estimates are within a tenth of a posterior standard
#' deviation of the exact ones. Each fit checks both steps against the exact density, and runs the
#' chains if either falls short, as it can for rare outcomes.
#'
#' Where independent areas have tens of thousands of cells or sub-areas, each Hamiltonian trajectory
#' gives two draws (Nishimura and Dunson 2020). They are exact, and worth about half as many.
#'
#' @section Large tables of cells:
#' From 100 million cells times draws, the cells of [sae_cells()] read their random numbers from a
#' shared pool, and probabilities are added in single precision. A binomial fit with over 100 MB of
#' small cells' effects draws them again when needed. It also sums an area's unsampled cells in sets
#' with nearly the same prediction, if `sd_cell` is under 1.5. A set keeps its cells' mean and
#' variance, and estimates move by under a twentieth of a posterior standard deviation.
#'
#' @section Saved fits:
#' A fit is plain R data, so [saveRDS()] keeps it and workers can receive it.
#' Later versions of saefuse open it. Its parts are not an interface: read them
#' through [estimates()], [area_draws()] and the other documented functions.
#'
#' A seed gives the same numbers on one platform. Another platform's logarithms and exponentials can
#' differ in the last digit, and change a random draw. A fit's saved draws stay as they are, but a
#' new fit, or a prediction that a saved fit makes later, can then move by its Monte Carlo error.
#' @references Nishimura, A. and Dunson, D. (2020). Recycling intermediate steps to improve
#'   Hamiltonian Monte Carlo. *Bayesian Analysis*, 15.
#' @examples
#' fit <- sae_unit(bmi ~ age + sex, county_survey, area = ~county, weights = ~weight,
#'                 nonprob = county_panel)
#' estimates(fit)
#' @useDynLib saefuse, .registration = TRUE
#' @importFrom rlang %||% .data
#' @importFrom stats binomial gaussian
#' @keywords internal
"_PACKAGE"
