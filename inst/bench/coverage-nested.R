# sae_cells() over repeated states(), and sae_subarea() over repeated populations of households.
source("tools.R")
use_two_cores()

cells <- function(method) {
  function(world) {
    sae_cells(
      hesitant ~ group + female * age + vote, world$survey, ~state, ~ group + female + age,
      world$population, ~w, method = method
    )
  }
}
models <- list(calibrated = cells("calibrated"), synthetic = cells("synthetic"))
show(
  "states()",
  scores(evaluate_design(
    NULL, function(population) states(), models, function(world) world$truth, 100, seed = 1
  ))
)

subarea <- function(method) {
  function(everyone) {
    sampled <- everyone[(everyone$household - 1) %% 100 < 12, ]
    wards <- data.frame(ward = 1:102, subareas = 100)
    sae_subarea(
      healthy ~ age + male + native + hindu, sampled, ~ward, ~household, population = wards,
      method = method, draws = 2000
    )
  }
}
truth <- function(everyone) c(tapply(everyone$healthy, everyone$ward, mean))
models <- list(exact = subarea("exact"), inna = subarea("inna"))
show(
  "12 of 100 households in each ward",
  scores(evaluate_design(
    NULL, function(population) households(102, 100), models, truth, 40, seed = 1
  ))
)
