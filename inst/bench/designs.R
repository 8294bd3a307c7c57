# Every default model under four ordinary survey designs. A population has the columns area,
# cluster, y, x1, x2 and x3. It needs draw_two_samples() from workloads.R.

survey_designs <- list(
  # Twelve units an area on average, drawn from the whole population.
  simple = function(population) {
    n <- 12 * length(unique(population$area))
    rows <- population[sample.int(nrow(population), n), ]
    survey::svydesign(~1, weights = ~w, data = cbind(rows, w = nrow(population) / n))
  },
  # Twelve units in each area, with chances that depend on the outcome.
  informative = function(population) {
    survey::svydesign(~1, strata = ~area, weights = ~w, data = draw_two_samples(population)$prob)
  },
  # Three clusters in each area, drawn by size with replacement, and six units in each.
  clustered = function(population) {
    one_cluster <- function(rows, psu) {
      units <- rows[
        population$cluster[rows] == population$cluster[rows[sample.int(length(rows), 1)]]
      ]
      units <- units[sample.int(length(units), min(6, length(units)))]
      cbind(population[units, ], psu = psu, w = length(rows) / (3 * length(units)))
    }
    by_area <- split(seq_len(nrow(population)), population$area)
    rows <- do.call(rbind, Map(one_cluster, rep(by_area, each = 3), 1:3))
    survey::svydesign(~psu, strata = ~area, weights = ~w, data = rows, nest = TRUE)
  },
  # 70% of each area.
  most = function(population) {
    size <- stats::ave(population$y, population$area, FUN = length)
    taken <- stats::ave(stats::runif(nrow(population)), population$area, FUN = rank) <= 0.7 * size
    survey::svydesign(~1, strata = ~area, fpc = ~size, data = cbind(population, size)[taken, ])
  }
)

# Adds a binary outcome, `flag`, and `band`, the quartile of x1.
with_flag_and_band <- function(population) {
  population$flag <- as.numeric(population$y > stats::quantile(population$y, 0.7))
  breaks <- stats::quantile(population$x1, 0:4 / 4)
  population$band <- cut(population$x1, breaks, include.lowest = TRUE)
  population
}

# Each outcome's models, as functions of a design. `...` goes to all of them.
default_models <- function(population, ...) {
  ones <- list(N = rep(1, nrow(population)))
  cells <- stats::aggregate(ones, population[c("area", "band", "x3")], sum)
  sizes <- stats::aggregate(ones, population["area"], sum)
  census <- population[c("area", "x1", "x2", "x3")]
  list(
    y = list(
      unit = function(d) saefuse::sae_unit(y ~ x1 + x2 + x3, d, ~area, population = census, ...),
      area = function(d) saefuse::sae_area(y ~ 1, d, ~area, population = sizes, ...)
    ),
    flag = list(
      unit = function(d) {
        saefuse::sae_unit(flag ~ band + x3, d, ~area, population = cells, family = "binomial", ...)
      },
      area = function(d) saefuse::sae_area(flag ~ 1, d, ~area, population = sizes, ...),
      cells = function(d) saefuse::sae_cells(flag ~ band + x3, d, ~area, ~ band + x3, cells, ...),
      subarea = function(d) {
        saefuse::sae_subarea(flag ~ band + x3, d, ~area, population = sizes, ...)
      },
      selection = function(d) saefuse::sae_selection(flag ~ 1, d, ~area, population = sizes, ...)
    )
  )
}

# Each model's coverage, and its RMSE over the direct estimator's, under one design. `only` may name
# outcomes and models, as in "flag area".
design_scores <- function(
  population, design, replicates, ..., only = NULL, models = default_models
) {
  population <- with_flag_and_band(population)
  models <- models(population, ...)
  samples <- replicate(replicates, survey_designs[[design]](population), simplify = FALSE)
  score <- function(outcome, model) {
    one <- function(sample) {
      saefuse::estimates(suppressMessages(suppressWarnings(
        models[[outcome]][[model]](sample), classes = "saefuse_warning_convergence"
      )))
    }
    table <- do.call(rbind, lapply(samples, one))
    truth <- as.vector(tapply(population[[outcome]], population$area, mean)[table$area])
    seen <- !is.na(table$direct)
    data.frame(
      design = design, outcome = outcome, model = model,
      coverage = mean(table$lower <= truth & truth <= table$upper),
      ratio = sqrt(sum((table$estimate - truth)[seen]^2) / sum((table$direct - truth)[seen]^2)),
      level = mean(table$estimate) / mean(truth) - 1
    )
  }
  outcomes <- rep(names(models), lengths(models))
  names <- unlist(lapply(models, names))
  asked <- is.null(only) | paste(outcomes, names) %in% only
  do.call(rbind, unname(Map(score, outcomes[asked], names[asked])))
}
