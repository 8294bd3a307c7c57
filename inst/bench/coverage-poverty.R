# Poverty and inequality with transform = "auto", in 30 samples of each skewed population.
source("tools.R")
source("poverty.R")
options(saefuse.threads = 1)

one_study <- function(make) {
  set.seed(15)
  population <- make()
  samples <- replicate(30, sample_census(population$census), simplify = FALSE)
  poverty_scores(population, samples, transform = "auto", draws = 2000)
}
tables <- parallel::mclapply(skewed_populations, one_study, mc.cores = 2, mc.preschedule = FALSE)
invisible(Map(show, names(tables), tables))
