source(system.file("bench", "poverty.R", package = "saefuse"), local = TRUE)

# A simulated census with areas of the given sizes, a survey of 20 households in each, and a line.
income_tables <- function(sizes = rep(c(60, 150, 400), 4), n = 20) {
  area <- rep(seq_along(sizes), sizes)
  count <- length(area)
  census <- data.frame(
    area = area, id = seq_len(count), region = area %% 2, people = 1 + stats::rpois(count, 2),
    village = 3 * area + seq_len(count) %% 3, rooms = stats::rpois(count, 3),
    urban = stats::rbinom(count, 1, 0.5)
  )
  effect <- function(group, sd) stats::rnorm(max(group), 0, sd)[group]
  census$income <- exp(
    8 - 0.4 * log(census$people) + 0.15 * census$rooms + 0.3 * census$urban + effect(area, 0.2) +
      effect(census$village, 0.1) + stats::rnorm(count, 0, 0.5)
  )
  list(census = census, sample = sample_census(census, n), line = 2500)
}

income_fit <- function(tables, formula = income ~ log(people) + rooms + urban, ...,
                       transform = "log", draws = 400) {
  quietly(sae_unit(
    formula, tables$sample, ~area, ~w, population = tables$census[names(tables$census) != "income"],
    transform = transform, draws = draws, seed = 1, ...
  ))
}

weighted_quantile <- function(y, weight, prob) {
  sorted <- order(y)
  y[sorted][which(cumsum(weight[sorted]) >= prob * sum(weight) * (1 - 1e-12))[1]]
}

# Each indicator from its definition, in the order of `all_indicators()`.
plain_indicators <- function(y, weight, line) {
  average <- function(x) sum(weight * x) / sum(weight)
  shortfall <- pmax(1 - y / line, 0)
  cuts <- vapply(c(0.2, 0.8, 0.1, 0.9), weighted_quantile, 1, y = y, weight = weight)
  sorted <- order(y)
  rank <- (cumsum(weight[sorted]) - weight[sorted] / 2)[order(sorted)] / sum(weight)
  c(
    mean = average(y), below = average(y < line), gap = average(shortfall),
    severity = average(shortfall^2), gini = average((2 * rank - 1) * y) / average(y),
    qsr = average(y * (y > cuts[2])) / average(y * (y <= cuts[1])), p10 = cuts[3], p90 = cuts[4]
  )
}

all_indicators <- function(fit, line, ...) {
  statistics <- c("mean", "below", "gap", "severity", "gini", "qsr", "quantile")
  estimates(fit, statistics, threshold = line, probs = c(0.1, 0.9), ...)
}

# The same rows from a table of households.
plain_table <- function(table, line, weight = rep(1, nrow(table)), by = table$area) {
  rows <- split(seq_len(nrow(table)), by)
  c(t(vapply(rows, function(k) plain_indicators(table$income[k], weight[k], line), numeric(8))))
}
