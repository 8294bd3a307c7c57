# The timed poverty maps. A `world` has a `census`, a `sample`, a `formula` and a poverty `line`.

log_fit <- function(world, ...) {
  suppressWarnings(saefuse::sae_unit(
    world$formula, world$sample, ~area, ~w, population = world$census, transform = "log", ...
  ))
}

svy_sae_program <- "
import sys, time, polars
from svy_sae.core.enumerations import Indicator
from svy_sae.models import UnitLevel
sample, census = (polars.read_csv(path, infer_schema_length=None) for path in sys.argv[1:3])
start = time.perf_counter()
UnitLevel(sample).ebp(
    y='income', x=[name for name in census.columns if name != 'area'], area='area',
    pop_data=census, transformation='log', threshold=float(sys.argv[3]), n_reps=0, rstate=1,
    indicators=[Indicator.POVERTY_HEADCOUNT, Indicator.POVERTY_GAP, Indicator.GINI])
print(time.perf_counter() - start)
"

# Its time for the three point estimates, from its default 200 censuses, once the files are read.
svy_sae_seconds <- function(world) {
  python <- Sys.getenv("SVY_SAE_PYTHON")
  if (!nzchar(python)) {
    cat("SVY_SAE_PYTHON is not set, so svy-sae is left out.\n")
    return(NA)
  }
  write <- function(table, outcome = NULL) {
    x <- stats::model.matrix(world$formula[-2], table)[, -1]
    colnames(x) <- paste0("x", seq_len(ncol(x)))
    path <- tempfile(fileext = ".csv")
    data.table::fwrite(cbind(table[c("area", outcome)], x), path)
    path
  }
  paths <- c(write(world$sample, "income"), write(world$census))
  on.exit(unlink(paths))
  said <- system2(python, c("-c", shQuote(c(svy_sae_program, paths)), world$line), stdout = TRUE)
  as.double(utils::tail(said, 1))
}

compare_poverty <- function(world) {
  indicators <- function(draws) {
    fit <- log_fit(world, draws = draws)
    saefuse::estimates(fit, c("below", "gap", "gini"), threshold = world$line)
  }
  ours <- function(draws) timed(suppressWarnings(indicators(draws)), 3)$seconds
  c(default = ours(4000), draws_1000 = ours(1000), svy_sae = svy_sae_seconds(world))
}

time_percentiles <- function(world) {
  fit <- log_fit(world)
  seconds <- function(probs) {
    timed(suppressWarnings(saefuse::estimates(fit, "quantile", probs = probs)))$seconds
  }
  found <- c(one = seconds(0.5), all_99 = seconds(1:99 / 100))
  c(found, ratio = found[[2]] / found[[1]])
}

# How far the default stand-ins are from as many as each area asks for, in posterior standard
# deviations. A `world` of 1,000 areas or more gives each the fewest.
stand_in_errors <- function(world) {
  fit <- log_fit(world, draws = 1000, seed = 1)
  finer <- fit
  finer$blueprint$stand_ins$count <- 1e8
  tables <- lapply(list(fit, finer), function(own) {
    suppressWarnings(saefuse::estimates(own, c("below", "gap", "gini"), threshold = world$line))
  })
  gaps <- (tables[[1]][c("estimate", "sd")] - tables[[2]][c("estimate", "sd")]) / tables[[2]]$sd
  each <- function(values, summary) tapply(values, tables[[1]]$statistic, summary)
  cbind(
    mean = each(gaps$estimate, mean), worst = each(abs(gaps$estimate), max),
    sd = each(gaps$sd, mean)
  )
}
