# Neighbours, periods and crossed effects beside mcmcsae: the whole call on one thread, and the
# smallest bulk ESS. mcmcsae gets the graph as a sparse precision, and an independent area effect.
source("tools.R")
source("structured.R")
options(saefuse.threads = 1)
set.seed(1)
show("Simulated data", compare_structured(lattice_poll(), lattice_years(), crossed_cells()))
show("The crossed poll beside a Laplace fit", compare_crossed(crossed_cells()))
show(
  "3,136 areas in 10 periods, in a fresh process",
  in_fresh_process(
    {
      source("structured.R")
      world <- lattice_years(56)
    },
    structured_fits(years = world)$years(threads = 1)
  )
)
show(
  "Counts for the same areas and periods",
  in_fresh_process(
    {
      source("structured.R")
      world <- lattice_years(56)
    },
    sae_area(
      round(n * y) ~ offset(log(n)), world$data, ~county, family = poisson(), time = ~year,
      neighbours = world$links
    )
  )
)

# Predicting from margins costs their raking, and then what their cells would cost.
world <- area_cells()
columns <- list(c("male", "age"), "eth", "educ")
tables <- list(cells = world$population, margins = as_margins(world$population, "county", columns))
fit <- sae_unit(
  y ~ eth + male + age + educ, world$survey, ~county, population = tables$margins, draws = 200
)
show("Seconds to predict 3,111 areas", sapply(tables, function(x) timed(predict(fit, x))$seconds))
