# What the methods give for a saved fit. It runs in fresh R processes too.
use_every_method <- function(path) {
  library(saefuse)
  fit <- readRDS(path)
  utils::capture.output(print(fit), print(summary(fit)))
  ggplot2::ggplot_build(plot(fit))
  population <- county_population[county_population$county == "01", ]
  if (fit$model %in% c("area", "subarea")) {
    population <- data.frame(county = "01", N = 500, subareas = 50)
  }
  list(
    estimates(fit), estimates(fit, "total", by = ~1), diagnostics(fit), tidy(fit), fitted(fit),
    predict(fit, population), estimates(benchmark(fit, 0.3)),
    suppressWarnings(compare_models(fit))$lpml
  )
}
