# Turns off each tuned correction in turn, and repeats the studies that it touches.
#
#   Rscript corrections.R [names of corrections, all by default]
source("tools.R")
source("zoo.R")
source("designs.R")
source("poverty.R")
options(saefuse.threads = 1)

# Each study is a list of jobs. They give their rows' coverage, their RMSE over the direct
# estimator's, and the relative error of their overall level.
zoo_jobs <- function(model) {
  chosen <- function(y) zoo_models(y)[names(zoo_models(y)) == model]
  lapply(zoo_tables, function(read) {
    function() {
      table <- read()
      one <- function(outcome) zoo_outcome(table, outcome, 12, models = chosen)
      do.call(rbind, lapply(setdiff(names(table), "area"), one))
    }
  })
}
design_jobs <- function(model) {
  each <- expand.grid(design = names(survey_designs), population = c("schools", "chemistry"))
  one <- function(design, population) {
    function() design_scores(get(population)(), design, 30, draws = 1000, only = model)
  }
  Map(one, as.character(each$design), as.character(each$population))
}
poverty_jobs <- lapply(skewed_populations, function(make) {
  function() {
    population <- make()
    samples <- replicate(10, sample_census(population$census), simplify = FALSE)
    scores <- poverty_scores(population, samples, transform = "auto", draws = 400)
    cbind(scores, ratio = scores$rmse / scores$direct_rmse, level = scores$national)
  }
})
# Simulated shares of about 2% and 5%, from 12 or 40 units in each of 60 areas.
rare_job <- function(logit, n) {
  function() {
    one <- function() {
      truth <- stats::plogis(stats::rnorm(60, logit, 0.6))
      counts <- data.frame(area = 1:60, yes = stats::rbinom(60, n, truth), n)
      fit <- sae_area(cbind(yes, n - yes) ~ 1, counts, ~area, transform = "arcsine", draws = 1000)
      cbind(estimates(fit), truth)
    }
    table <- do.call(rbind, replicate(40, suppressMessages(one()), simplify = FALSE))
    errors <- colSums((table[c("estimate", "direct")] - table$truth)^2)
    data.frame(
      coverage = mean(table$lower <= table$truth & table$truth <= table$upper),
      ratio = sqrt(errors[1] / errors[2]), level = mean(table$estimate) / mean(table$truth) - 1
    )
  }
}
studies <- list(
  rare = Map(rare_job, c(-4.2, -4.2, -3.2, -3.2), c(12, 40)),
  zoo_auto = zoo_jobs("auto"), zoo_unit = zoo_jobs("unit"), zoo_area = zoo_jobs("area"),
  zoo_arcsine = zoo_jobs("arcsine"), designs_unit = design_jobs("y unit"),
  designs_area = design_jobs("y area"), designs_arcsine = design_jobs("flag area"),
  designs_subarea = design_jobs("flag subarea"), poverty = poverty_jobs
)

# What takes the place of one of the package's objects, and the studies in which it acts.
inner <- asNamespace("saefuse")
no_sizes <- function(...) inner$size_scale()
with_bends <- inner$census_errors
without_bends <- function(fit) {
  errors <- with_bends(fit)
  if (!is.null(errors)) errors$bend[] <- lapply(errors$bend, `*`, 0)
  errors
}
arcsines <- c("zoo_arcsine", "designs_arcsine")
corrections <- list(
  size_trend = list(no_sizes, c("zoo_auto", "poverty")),
  size_spread = list(no_sizes, c("zoo_unit", "zoo_area", "designs_unit", "designs_area")),
  census_errors = list(without_bends, c("zoo_auto", "poverty")),
  ratio_correction = list(function(sample) 1, "designs_subarea"),
  measured_excess = list(function(estimate) 1, arcsines),
  unbiased_arcsine = list(identity, arcsines),
  rare_count = list(0, c(arcsines, "rare"))
)
asked <- if (length(commandArgs(TRUE))) commandArgs(TRUE) else names(corrections)

run <- function(study) {
  one <- function(k) {
    set.seed(k)
    suppressWarnings(studies[[study]][[k]]())[c("coverage", "ratio", "level")]
  }
  jobs <- seq_along(studies[[study]])
  do.call(rbind, parallel::mclapply(jobs, one, mc.cores = 2, mc.preschedule = FALSE))
}
needed <- unique(unlist(lapply(corrections[asked], `[[`, 2)))
with_all <- lapply(rlang::set_names(needed), run)

compare <- function(study) {
  with <- with_all[[study]]
  without <- run(study)
  change <- without$ratio / with$ratio
  data.frame(
    study, rows = nrow(with), coverage = mean(with$coverage), without = mean(without$coverage),
    least = min(with$coverage), least_without = min(without$coverage),
    rmse_without = exp(mean(log(change))), worst = max(change),
    level = mean(abs(with$level)), level_without = mean(abs(without$level))
  )
}
options(width = 140)
for (name in asked) {
  kept <- inner[[name]]
  utils::assignInNamespace(name, corrections[[name]][[1]], "saefuse")
  show(name, do.call(rbind, lapply(corrections[[name]][[2]], compare)))
  utils::assignInNamespace(name, kept, "saefuse")
}
