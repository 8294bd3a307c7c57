# Choi, Nandram and Kim's simulation study: 6 settings, 100 replicates and 3 models.
source("tools.R")
use_two_cores()

methods <- c("ignorable", "homogeneous", "heterogeneous")
truth <- function(world) stats::setNames(world$truth, world$population$area)
for (prior in c("weak", "published")) {
  models <- lapply(stats::setNames(methods, methods), function(method) {
    function(world) {
      sae_selection(
        y ~ 1, world$sample, ~area, ~w, world$population, method = method, prior = prior
      )
    }
  })
  settings <- expand.grid(a = c(0.95, 0.8, 0.7), mixed = c(FALSE, TRUE))
  run <- timed(
    do.call(
      rbind,
      Map(
        function(a, mixed) {
          study <- evaluate_design(
            NULL, function(population) selected(a, mixed), models, truth, 100, seed = 1
          )
          cbind(a, mixed, summary(study)[c("model", "absolute_bias", "coverage", "width")])
        },
        settings$a, settings$mixed
      )
    ),
    1
  )
  show(paste("The", prior, "prior; 1,800 fits in", round(run$seconds), "seconds"), run$value)
}
