# Repeats the stand-in for Ganesh et al. (2017), with a new population and new samples each time.
# Run from the package's root. It writes inst/extdata/ganesh-study.csv, which the vignette shows.
library(saefuse)
paper <- new.env()
sys.source(system.file("papers", "ganesh.R", package = "saefuse"), paper)
replicates <- 200
set.seed(1)

cases <- expand.grid(
  model = c("fay_herriot", "bivariate"), outcome = c("food", "peanut"), stringsAsFactors = FALSE
)
results <- replicate(replicates, {
  samples <- paper$ganesh_samples(matched = FALSE)
  table <- paper$ganesh_table(samples)
  mapply(cases$outcome, cases$model, FUN = function(outcome, model) {
    fit <- suppressWarnings(suppressMessages(paper$ganesh_fit(table, outcome, model)))
    truth <- weighted.mean(samples$truth[, outcome], table$N)
    error <- weighted.mean(fitted(fit), table$N) - truth
    margin <- 1.96 * estimates(fit, by = ~1, covariance = "independent")$sd
    full <- estimates(fit, by = ~1)
    100 * c(
      bias = error, margin = margin, coverage = abs(error) < margin,
      full_bias = full$estimate - truth, full_margin = 1.96 * full$sd,
      full_coverage = full$lower < truth && truth < full$upper
    )
  })
})
means <- round(t(apply(results, 1:2, mean)), 2)
writeLines(c(
  paste("# Simulated by inst/bench/papers-ganesh.R: means of", replicates, "runs, in percent."),
  capture.output(write.csv(data.frame(cases[2:1], means, row.names = NULL), row.names = FALSE))
), "inst/extdata/ganesh-study.csv")
