# The slow parts of vignette("chen-nandram"). Run it from this folder, and it rewrites
# ../extdata/chen-nandram-study-*.csv in about three minutes.
library(saefuse)
source(system.file("papers", "chen-nandram.R", package = "saefuse"))
options(saefuse.threads = 1)

store <- function(table, name) {
  numbers <- vapply(table, is.numeric, NA)
  table[numbers] <- lapply(table[numbers], signif, 5)
  writeLines(
    c(
      "# Results on simulated data, made by inst/bench/papers-chen-nandram.R.",
      utils::capture.output(utils::write.csv(table, row.names = FALSE, quote = FALSE))
    ),
    file.path("..", "extdata", paste0("chen-nandram-study-", name, ".csv"))
  )
}

samples <- chen_stand_ins()[c("table3", "mild")]
# The chains mix slowly when most households are all healthy or all unhealthy.
fits <- Map(function(people, draws) {
  sae_subarea(
    healthy ~ age + native + male + hindu, people, ~ward, ~household,
    population = chen_wards, draws = draws, seed = 1
  )
}, samples, c(56000, 4000))
store(chen_parameters(fits$table3), "parameters")
store(chen_proportions(fits$table3), "proportions")

methods <- lapply(names(samples), function(data) {
  people <- samples[[data]]
  exact <- chen_parameters(fits[[data]])$mean
  inna <- sae_subarea(
    healthy ~ age + native + male + hindu, people, ~ward, ~household, method = "inna", seed = 1
  )
  values <- rbind(
    exact = exact[6:7], midpoint = chen_midpoint(people, exact[1:5]),
    inna = chen_parameters(inna)$mean[6:7], derived = chen_inna(people, "derived"),
    printed = chen_inna(people, "printed"), restored = chen_inna(people, "restored")
  )
  data.frame(data, method = rownames(values), values)
})
store(do.call(rbind, methods), "methods")
