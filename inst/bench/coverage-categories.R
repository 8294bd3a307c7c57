# Multinomial and ordinal fits beside separate binomial ones, on real populations.
#
#   Rscript coverage-categories.R [replicates, 20 by default]
source("tools.R")
source("categories.R")
options(saefuse.threads = 1)
replicates <- as.integer(c(commandArgs(TRUE), 20)[1])
on_two_cores <- function(...) parallel::mclapply(..., mc.cores = 2)
for (name in c("chemistry_grades", "school_types", "diamond_cuts", "schooling", "ratings")) {
  show(name, category_scores(match.fun(name)(), replicates, on_two_cores, draws = 2000))
}
