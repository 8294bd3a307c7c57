# Saves a small fit of each model, and its results, as the test of a new format version.
# Run once for each version, from the repository's root. A version's files never change.
library(saefuse)
invisible(testthat::source_test_helpers("tests/testthat", globalenv()))

fits <- lapply(rlang::set_names(names(models)), function(model) {
  quietly(fit_small(model, survey_rows, cell_rows, draws = 100))
})
folder <- file.path("tests/testthat/fixtures", paste0("format-", fits$unit$format))
stopifnot(dir.create(folder, recursive = TRUE))
save <- function(value, name) {
  path <- file.path(folder, paste0(name, ".rds"))
  saveRDS(value, path, compress = "xz")
  path
}
save(lapply(Map(save, fits, names(fits)), use_every_method), "results")

# The other methods, families and kinds of population.
survey <- with_numbers(county_survey[county_survey$county <= "08", ])
panel <- with_numbers(county_panel[county_panel$county <= "08", ][c(TRUE, FALSE, FALSE, FALSE), ])
cells <- with_numbers(county_population[county_population$county <= "09", 1:5])
direct <- direct_estimates(obese ~ age, survey, ~county, ~weight, nonprob = panel)
direct$z <- seq_len(8)^1.5
design <- survey::svydesign(
  ~household, strata = ~county, weights = ~weight, data = survey, nest = TRUE
)
small <- function(model, ...) quietly(model(..., draws = 40, chains = 2, seed = 1))
by_year <- function(table) cbind(table, year = 2020 + seq_len(nrow(table)) %% 2)
homes <- transform(survey, home = paste(county, household))
more <- list(
  unit_log = small(
    sae_unit, bmi ~ poly(years, 2) + sex, survey, ~county, ~weight, panel, cells, transform = "log"
  ),
  unit_alone = small(sae_unit, bmi ~ age, design, ~county, nonprob = panel),
  unit_means = small(
    sae_unit, obese ~ years + male, survey, ~county, ~weight, panel, means_of(cells),
    family = "binomial"
  ),
  unit_power = small(
    sae_unit, bmi ~ years + male, survey, ~county, ~weight, panel, method = "power"
  ),
  unit_mixture = small(
    sae_unit, bmi ~ age, survey, ~county, ~weight, panel, cells, method = "mixture"
  ),
  area_reml = small(
    sae_area, estimate ~ log(z), direct, ~area, n_eff = ~n_eff, nonprob = ~nonprob_estimate,
    nonprob_n_eff = ~nonprob_n_eff, transform = "arcsine", estimator = "reml"
  ),
  area_covariate = small(
    sae_area, estimate ~ z, direct, ~area, ~variance, nonprob = ~nonprob_estimate,
    method = "covariate"
  ),
  cells_synthetic = small(
    sae_cells, obese ~ age, survey, ~county, ~ age + sex, cells, ~weight, method = "synthetic"
  ),
  cells_poisson = small(
    sae_cells, round(bmi) ~ sex + offset(log(years)), survey, ~county, ~ age + sex, cells,
    family = "poisson"
  ),
  subarea_alone = small(sae_subarea, obese ~ sex, survey, ~county, ~household),
  unit_structured = small(
    sae_unit, bmi ~ sex + (1 | age), by_year(survey), ~county, ~weight, by_year(panel), cells,
    neighbours = data.frame(from = 1:9, to = 2:10), time = ~year
  ),
  unit_opt_in = small(
    sae_unit, bmi ~ age + sex, survey[names(survey) != "bmi"], ~county, ~weight,
    split(panel, seq_len(nrow(panel)) %% 2), prior = sae_prior(selection_bias = 0.1)
  ),
  unit_households = quietly(benchmark(
    income_fit(
      withr::with_seed(1, income_tables(rep(40, 16), 10)), transform = "box_cox", shift = 100,
      people = ~people, id = ~id, draws = 40, chains = 2
    ),
    0.35, statistic = "gini"
  )),
  area_neighbours = small(
    sae_area, estimate ~ 1, transform(direct, county = area), ~county, ~variance,
    size = ~ n_eff * 99, neighbours = data.frame(from = 1:9, to = 2:10)
  ),
  unit_counts = small(
    sae_unit, round(bmi) ~ sex + offset(log(years)), survey, ~county, ~weight, panel, cells,
    family = "negative_binomial"
  ),
  cells_two_samples = small(
    sae_cells, bmi ~ age, survey, ~county, ~ age + sex, cells, ~weight, family = "gaussian",
    nonprob = panel, transform = "log"
  ),
  subarea_structured = small(
    sae_subarea, bmi ~ sex + region + (1 | age), by_year(survey), ~county, ~household, ~weight,
    data.frame(county = 1:8, subareas = 90), time = ~year, family = "gamma"
  ),
  unit_two_part = small(
    sae_unit, pmax(bmi - 26, 0) ~ sex + (1 | age), survey, ~county, ~weight, panel, cells,
    family = "two_part"
  ),
  area_logit = small(sae_area, estimate ~ z, direct, ~area, n_eff = ~n_eff, transform = "logit"),
  area_skewed = small(
    sae_area, estimate ~ 1, direct_estimates(~ exp(bmi / 4), survey, ~county, ~weight), ~area,
    ~variance, transform = "log"
  ),
  area_design = small(
    sae_area, obese ~ years, design, ~county, nonprob = panel,
    population = as_margins(cells, "county", list("years", "male"))
  ),
  area_counts = small(
    sae_area, obese ~ offset(log(years)),
    aggregate(cbind(obese, years) ~ county + year, by_year(survey), sum),
    ~county, family = "negative_binomial", time = ~year, correlation = 0.3
  ),
  unit_clusters = small(
    sae_unit, obese ~ age + sex + (1 | home), by_year(homes), ~county, ~weight,
    population = as_margins(cells, "county", list("age", "sex")), family = "binomial", time = ~year,
    correlation = 0.3
  ),
  unit_multinomial = quietly(benchmark(
    small(
      sae_unit, class ~ sex + (1 | age), with_class(survey), ~county, ~weight, with_class(panel),
      cells, family = "multinomial"
    ),
    c(obese = 0.3)
  )),
  cells_ordinal = small(
    sae_cells, class ~ age, by_year(with_class(survey)), ~county, ~ age + sex, cells, ~weight,
    family = "ordinal", time = ~year
  ),
  subarea_opt_in = small(
    sae_subarea, class ~ sex, survey, ~county, NULL, ~weight, data.frame(county = 1:9, N = 900),
    family = "multinomial", nonprob = with_class(panel)
  ),
  area_multinomial = small(
    sae_area, class ~ 1, with_class(survey), ~county, weights = ~weight, family = "multinomial"
  ),
  selection_ordinal = small(
    sae_selection, class ~ 1, with_class(survey), ~county, ~weight, family = "ordinal"
  ),
  selection_counts = small(
    sae_selection, cbind(limited, n - limited) ~ 1, activity_limitation, ~domain,
    method = "ignorable"
  )
)

# A small fit in the form that a very large table of cells takes.
utils::assignInNamespace("least_packed", 1, "saefuse")
utils::assignInNamespace("has_many_small_cells", function(...) TRUE, "saefuse")
more$cells_pooled <- small(sae_cells, obese ~ age, survey, ~county, ~ age + sex, cells, ~weight)
stopifnot(
  more$cells_pooled$posterior$effects$pooled, !is.null(more$cells_pooled$prediction$target$packed)
)
save(more, "more")
save(lapply(more, use_more_methods), "more-results")
