# Choi, Nandram and Kim's Tables 4.9 to 4.12, with the paper's 100 replicates and both priors.
# Run it in this folder. It rewrites ../extdata/choi-study.csv, which the vignette reads.
library(saefuse)
source(file.path("..", "papers", "choi.R"))

replicates <- 100
models <- data.frame(
  model = c("ignorable", rep(c("homogeneous", "heterogeneous"), 2)),
  prior = rep(c("published", "weak"), c(3, 2))
)
settings <- expand.grid(
  correlation = names(choi_levels), design = c("homogeneous", "heterogeneous"), areas = c(12, 24),
  stringsAsFactors = FALSE
)

# The linter cannot see the sourced functions.
# nolint start: object_usage_linter.
study <- function(k) {
  setting <- as.list(settings[k, ])
  set.seed(k)
  worlds <- replicate(replicates, simplify = FALSE, choi_world(
    choi_levels[[setting$correlation]], setting$design == "heterogeneous", setting$areas
  ))
  rows <- Map(models$model, models$prior, f = function(model, prior) {
    scores <- simplify2array(lapply(worlds, choi_scores, model, prior, draws = 1000))
    overall <- apply(scores, 2:3, mean)
    # Areas of one data set are not independent, so errors come from the replicates' means.
    mcse <- apply(overall, 1, stats::sd) / sqrt(replicates)
    values <- rbind(all = rowMeans(overall), mcse = mcse)
    if (setting$areas == 12 && prior == "published") {
      values <- rbind(values, `rownames<-`(apply(scores, 1:2, mean), 1:12))
    }
    data.frame(setting, model, prior, area = rownames(values), round(values, 4))
  })
  message("Finished setting ", k, " of ", nrow(settings))
  do.call(rbind, rows)
}
# nolint end

results <- do.call(rbind, lapply(seq_len(nrow(settings)), study))
writeLines(
  c(
    "# Simulated by inst/bench/papers-choi.R: 100 replicates, and 1,000 draws in each fit.",
    "# Area \"all\" is the mean over areas, and \"mcse\" is that mean's Monte Carlo error.",
    utils::capture.output(utils::write.csv(results, row.names = FALSE, quote = FALSE))
  ),
  file.path("..", "extdata", "choi-study.csv")
)
