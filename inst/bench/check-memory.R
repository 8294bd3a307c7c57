# Large requests under several caps on memory, each in a process of its own. A request may succeed
# or give an error, but must never abort R. It needs a shell with `ulimit -v`, as on Linux.
source("tools.R")

survey_fit <- quote(sae_unit(bmi ~ age, county_survey, ~county, ~weight, NULL, county_population))
many_rows <- quote(data.frame(
  area = rep(1:2000, 500), x = stats::rnorm(1e6), kind = sample(7, 1e6, TRUE),
  y = stats::rlnorm(1e6), w = stats::runif(1e6, 5, 9)
))
many_areas <- quote(data.frame(area = 1:2e5, y = stats::rnorm(2e5), v = 1, n = 9, N = 99))
requests <- rlang::exprs(
  draws = sae_unit(bmi ~ 1, county_survey, ~region, draws = 4e6),
  area_draws = sae_area(y ~ 1, (!!many_areas)[1:5, ], ~area, ~v, draws = 4e6),
  selection_draws = sae_selection(
    obese ~ 1, county_survey, ~region, method = "ignorable", draws = 4e6
  ),
  quantiles = estimates(!!survey_fit, "quantile", probs = 1:3999 / 4000),
  lines = estimates(!!survey_fit, "gap", threshold = 20 + 1:1000 / 100),
  areas = estimates(sae_area(y ~ 1, !!many_areas, ~area, ~v, draws = 200)),
  eblups = estimates(sae_area(y ~ 1, !!many_areas, ~area, ~v, estimator = "reml")),
  ranks = area_ranks(sae_area(y ~ 1, (!!many_areas)[1:2e4, ], ~area, ~v, draws = 2000)),
  rows = sae_unit(y ~ x, !!many_rows, ~area, ~w, draws = 100),
  direct = direct_estimates(~y, !!many_rows, ~area, ~w, statistic = "gini"),
  counts = sae_unit(round(y) ~ 1, !!many_rows, ~area, family = "poisson", draws = 8),
  crossed = sae_unit(y ~ (1 | kind), !!many_rows, ~area, population = !!many_rows, draws = 8),
  transform = sae_unit(y ~ 1, !!many_rows, ~area, transform = "auto", draws = 8),
  census = estimates(
    sae_unit(y ~ x, (!!many_rows)[1:2e4, ], ~area, population = !!many_rows, draws = 40), "gini"
  ),
  replicates = replicate_data(sae_unit(y ~ 1, (!!many_rows)[1:5e4, ], ~area, draws = 2000), 2000),
  comparison = compare_models(sae_unit(y ~ 1, !!many_rows, ~area, draws = 100))
)
megabytes <- c(600, 800, 1000, 1300, 1600, 2000)

outcome <- function(request, cap) {
  script <- tempfile(fileext = ".R")
  on.exit(unlink(script))
  work <- bquote(tryCatch(suppressWarnings(.(request)), error = function(error) quit(status = 3)))
  writeLines(c("library(saefuse)", "set.seed(1)", "result <-", deparse(work)), script)
  command <- sprintf("ulimit -v %d; timeout 20 Rscript %s", 1000 * cap, script)
  status <- system(command, ignore.stdout = TRUE, ignore.stderr = TRUE)
  switch(as.character(status), "0" = "done", "3" = "error", "124" = "slow", "ABORT")
}
each_cap <- function(request) vapply(megabytes, outcome, "", request = request)
outcomes <- parallel::mclapply(requests, each_cap, mc.cores = 2, mc.preschedule = FALSE)
outcomes <- structure(do.call(rbind, outcomes), dimnames = list(names(requests), megabytes))
show("By cap, in megabytes", noquote(outcomes))
quit(status = as.integer(any(outcomes == "ABORT")))
