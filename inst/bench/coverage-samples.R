# An outcome in the opt-in sample alone, and a second panel, in samples of two real populations.
source("tools.R")
source("designs.R")
source("samples.R")
use_two_cores()
replicates <- 40

populations <- list(schools = schools(), chemistry = chemistry())
for (name in names(populations)) {
  population <- populations[[name]]
  set.seed(1)
  bias <- selection_bias(population, 0.3)
  scores <- function(models, selection) sample_scores(population, models, selection, replicates)
  show(paste(name, "with ignorable selection"), scores(opt_in_models(population, draws = 1000), 0))
  show(
    paste(name, "with selection 0.3, a bias of", signif(bias, 2)),
    scores(opt_in_models(population, bias, draws = 1000)[-4], 0.3)
  )
  binary <- transform(population, y = as.numeric(y > stats::median(y)))
  show(
    paste(name, "with a binary outcome"),
    sample_scores(binary, opt_in_models(binary, family = "binomial", draws = 400)[1:3], 0, 10)
  )
  spoil <- stats::sd(population$y) / 2
  panels <- panel_models(population, spoil, draws = 1000)
  show(paste(name, "with a second panel"), scores(panels, 0.3))
  means <- area_means(population)
  show(
    paste(name, "with a second panel and area means"),
    scores(panel_models(population, spoil, population = means, draws = 1000), 0.3)
  )
}
