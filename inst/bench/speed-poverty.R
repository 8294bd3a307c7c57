# From a survey and a simulated census to head counts, gaps and Gini coefficients, with intervals.
# Set SVY_SAE_PYTHON to a Python that has svy-sae, to time that too.
source("tools.R")
source("poverty.R")
source("poverty-speed.R")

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

positive_incomes <- function(areas, households) {
  world <- simulated_incomes(areas, households)
  world$census <- world$census[world$census$income > 0, ]
  c(world, list(sample = sample_census(world$census), line = 2000))
}
set.seed(1)
show("2.4 million households, log scale", compare_poverty(positive_incomes(1000, 2500)))
show("Its stand-ins", stand_in_errors(positive_incomes(1000, 2500)))
show("Percentiles of 100 areas", time_percentiles(positive_incomes(100, 250)))
