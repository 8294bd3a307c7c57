# From a survey and a simulated census to head counts, gaps and Gini coefficients, with intervals.
source("tools.R")

one_size <- function(households) {
  eval(bquote(in_fresh_process(
    {
      source("poverty.R")
      population <- simulated_incomes(1000, .(households))
      survey <- sample_census(population$census)
    },
    {
      fit <- sae_unit(
        population$formula, survey, ~area, ~w, population = population$census, transform = "auto"
      )
      estimates(fit, c("below", "gap", "gini"), threshold = 2000)
    }
  )))
}
sizes <- c(250, 2500)
show("1,000 areas", data.frame(households = 1000 * sizes, t(vapply(sizes, one_size, numeric(2)))))
