# Every outcome of the zoo under the models that a user would try.
source("tools.R")
source("zoo.R")
options(saefuse.threads = 1)

one_table <- function(name) {
  set.seed(match(name, names(zoo_tables)))
  table <- zoo_tables[[name]]()
  # At least 20 samples, and 500 intervals, give a coverage an error of about 0.015.
  replicates <- max(20, ceiling(500 / length(unique(table$area))))
  rows <- lapply(setdiff(names(table), "area"), zoo_outcome, table = table, replicates)
  cbind(population = name, do.call(rbind, rows))
}
tables <- parallel::mclapply(names(zoo_tables), one_table, mc.cores = 2, mc.preschedule = FALSE)
study <- do.call(rbind, tables)

overall <- function(rows) {
  data.frame(
    rows = nrow(rows), least_coverage = min(rows$coverage), coverage = stats::median(rows$coverage),
    most_coverage = max(rows$coverage), ratio = stats::median(rows$ratio),
    most_ratio = max(rows$ratio), outside = mean(rows$outside), warned = mean(rows$warned)
  )
}
show("By model", do.call(rbind, lapply(c(split(study, study$model), list(all = study)), overall)))
show("Rows that a user could not publish from", zoo_misses(study))
