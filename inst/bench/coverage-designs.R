# The defaults on two real populations, with 50 samples from each of four designs.
source("tools.R")
source("designs.R")
options(saefuse.threads = 1)

populations <- list(schools = schools(), chemistry = chemistry())
studies <- expand.grid(
  design = names(survey_designs), population = names(populations), stringsAsFactors = FALSE
)
one_study <- function(k) {
  set.seed(k)
  table <- design_scores(populations[[studies$population[k]]], studies$design[k], 50, draws = 2000)
  stats::setNames(
    sprintf("%.3f, %.2f", table$coverage, table$ratio), paste(table$outcome, table$model)
  )
}
rows <- parallel::mclapply(seq_len(nrow(studies)), one_study, mc.cores = 2, mc.preschedule = FALSE)
show("Coverage, and RMSE over the direct estimator's", cbind(studies[2:1], do.call(rbind, rows)))
