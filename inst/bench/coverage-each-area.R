# Intervals for each area, in every tenth of the true values: on schools, and on the zoo's outcomes.
source("tools.R")
source("zoo.R")
source("evidence.R")
source("structured.R")
options(saefuse.threads = 1)
show("California's schools, 15 in each county", rbind(
  equal = tenth_scores(unit_world(schools()), 300),
  unequal = tenth_scores(unit_world(schools(), unequal = TRUE), 300)
))
set.seed(1)
poll <- lattice_poll()
years <- lattice_years()
show("Simulated shares on a lattice", rbind(
  poll = tenth_scores(share_world(poll$data, y ~ log_size, poll$links), 10),
  years = tenth_scores(share_world(years$data, y ~ 1, years$links), 4)
))
rows <- lapply(zoo_tables, function(read) {
  table <- read()
  outcomes <- stats::setNames(nm = setdiff(names(table), "area"))
  replicates <- ceiling(2000 / length(unique(table$area)))
  if (replicates <= 100) {
    t(vapply(outcomes, FUN.VALUE = numeric(7), function(outcome) {
      tenth_scores(unit_world(zoo_population(table, outcome)), replicates)
    }))
  }
})
rows <- do.call(rbind, rows)
show("The zoo, 15 units in each area", rows)
show("Its quartiles", apply(rows, 2, stats::quantile))
