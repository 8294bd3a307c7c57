# Every sampler on awkward simulated data, under many seeds. No run should take over five times its
# median, and none should be far from the others without a warning.
# `Rscript sweep.R 20 nested cells` runs 20 seeds of two samplers.
source("tools.R")
options(saefuse.threads = 1)
seeds <- seq_len(as.integer(c(commandArgs(TRUE), 200)[1]))
chosen <- commandArgs(TRUE)[-1]

# `level` gives each unit's logit from its covariate and its area's standard normal effect.
awkward_table <- function(level, sizes = rep(16, 20), x = stats::rnorm(sum(sizes))) {
  area <- rep(seq_along(sizes), sizes)
  eta <- level(x, stats::rnorm(length(sizes))[area])
  data.frame(
    area = area, x = x, band = factor(x > 0), home = seq_along(area) %/% 3,
    w = 50 * exp(0.3 * stats::rnorm(length(area))), score = eta + stats::rnorm(length(area)),
    y = stats::rbinom(length(area), 1, stats::plogis(eta))
  )
}

set.seed(17)
tables <- list(
  leverage = awkward_table(function(x, u) x + u / 2, x = stats::rt(320, 1)),
  separation = awkward_table(function(x, u) 25 * x + 4 * u),
  rare = awkward_table(function(x, u) -4.5 + x / 2 + u / 2),
  no_variance = awkward_table(function(x, u) x),
  unequal = awkward_table(function(x, u) x + u, c(rep(1:2, 9), 40, 400))
)

samplers <- function(table) {
  census <- cbind(table[c("area", "x", "band")], N = 200)
  cells <- stats::aggregate(N ~ area + band, census, sum)
  chain <- data.frame(from = 1:19, to = 2:20)
  halves <- split(table, seq_len(nrow(table)) %% 2)
  direct <- suppressMessages(direct_estimates(y ~ 1, table, ~area, ~w, nonprob = halves[[1]]))
  # The mixture refuses exact copies of rows.
  untied <- halves[[1]]
  untied$score <- untied$score + sin(seq_len(nrow(untied)))
  years <- cbind(table, year = seq_len(nrow(table)) %% 3)
  unit <- function(formula, ...) {
    function(seed) sae_unit(formula, table, ~area, ~w, population = census, ..., seed = seed)
  }
  list(
    fusion = unit(score ~ x, nonprob = halves[[1]]),
    area = function(seed) {
      sae_area(
        estimate ~ 1, direct, ~area, n_eff = ~n_eff, nonprob = ~nonprob_estimate,
        nonprob_n_eff = ~nonprob_n_eff, transform = "arcsine", seed = seed
      )
    },
    opt_in = function(seed) {
      sae_unit(score ~ x, table[c("area", "x", "w")], ~area, ~w, halves[[1]], seed = seed)
    },
    nested = unit(y ~ x, nonprob = halves[[1]], family = "binomial"),
    cells = function(seed) {
      sae_cells(y ~ band, table, ~area, ~band, cells, ~w, weight_term = "linear", seed = seed)
    },
    subarea = function(seed) sae_subarea(y ~ x, table, ~area, ~home, ~w, seed = seed),
    structured = unit(y ~ x, family = "binomial", neighbours = chain),
    periods = function(seed) sae_unit(score ~ x, years, ~area, ~w, time = ~year, seed = seed),
    panels = unit(score ~ x, nonprob = halves),
    published = unit(score ~ x, nonprob = halves[[1]], method = "power"),
    mixture = unit(score ~ x, nonprob = untied, method = "mixture"),
    selection = function(seed) sae_selection(y ~ 1, table, ~area, ~w, seed = seed)
  )
}

one_run <- function(seed, sampler) {
  warned <- FALSE
  heed <- function(warning) {
    warned <<- warned || inherits(warning, "saefuse_warning_convergence")
    invokeRestart("muffleWarning")
  }
  time <- system.time(gcFirst = FALSE, {
    fit <- withCallingHandlers(suppressMessages(sampler(seed)), warning = heed)
  })
  table <- estimates(fit)
  list(seconds = time[["user.self"]], warned = warned, estimate = table$estimate, sd = table$sd)
}

# `error` is the furthest that an unwarned run's estimate lies from the runs' median, in posterior
# standard deviations.
one_sweep <- function(sampler) {
  # The first call loads code.
  runs <- lapply(c(0, seeds), one_run, sampler)[-1]
  part <- function(name) sapply(runs, `[[`, name)
  middle <- function(name) apply(part(name), 1, stats::median)
  errors <- abs(part("estimate") - middle("estimate")) / middle("sd")
  data.frame(
    seconds = stats::median(part("seconds")),
    slowest = max(part("seconds")) / stats::median(part("seconds")),
    warned = mean(part("warned")), error = max(0, errors[, !part("warned")])
  )
}

one_sampler <- function(name) {
  rows <- lapply(tables, function(table) one_sweep(samplers(table)[[name]]))
  show(name, do.call(rbind, rows))
}
if (length(chosen) == 0) {
  chosen <- names(samplers(tables[[1]]))
}
runs <- parallel::mclapply(chosen, one_sampler, mc.cores = 2, mc.preschedule = FALSE)
print(Filter(function(run) inherits(run, "try-error"), stats::setNames(runs, chosen)))
