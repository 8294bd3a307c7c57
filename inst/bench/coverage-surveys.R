# Rotating panels, and the effects of clusters that the population lacks.
source("tools.R")
source("designs.R")
options(saefuse.threads = 1)

# Simulated rates near 7%, in 200 counties and 10 years.
simulated_rates <- function() {
  rates <- expand.grid(year = 2008:2017, county = 1:200, N = 5e4)
  series <- matrix(stats::rnorm(2000), 200) %*% chol(0.8^abs(outer(1:10, 1:10, `-`)))
  years <- cumsum(stats::rnorm(10, 0, 0.15))
  link <- -2.6 + stats::rnorm(200, 0, 0.15)[rates$county] + 0.15 * c(t(series)) + years
  cbind(rates, truth = stats::plogis(link))
}

# Coverage and RMSE of the levels and the yearly changes, in panels on the `rates` that it gives.
panel_scores <- function(rates, replicates = 20) {
  one <- function(k) {
    set.seed(k)
    truth <- rates()
    design <- rotating_panel(truth)
    years <- sort(unique(truth$year))
    at <- function(area, year) {
      truth$truth[match(paste(area, year), paste(truth$county, truth$year))]
    }
    score <- function(table, right) {
      covered <- table$lower <= right & right <= table$upper
      c(coverage = mean(covered), mse = mean((table$estimate - right)^2))
    }
    scores <- function(door, ...) {
      fit <- suppressMessages(door(y ~ 1, design, ~county, time = ~year, draws = 2000, ...))
      levels <- estimates(fit)
      change <- changes(fit, utils::head(years, -1), years[-1])
      c(
        level = score(levels, at(levels$area, levels$year)),
        change = score(change, at(change$area, change$to) - at(change$area, change$from))
      )
    }
    rbind(
      area = scores(sae_area), "area, independent" = scores(sae_area, correlation = 0),
      unit = scores(sae_unit, family = "binomial"),
      "unit, independent" = scores(sae_unit, family = "binomial", correlation = 0)
    )
  }
  means <- Reduce(`+`, parallel::mclapply(seq_len(replicates), one, mc.cores = 2)) / replicates
  means[, c(2, 4)] <- sqrt(means[, c(2, 4)])
  structure(means, dimnames = list(rownames(means), sub("mse", "rmse", colnames(means))))
}

# With every covariate, and with the counts by `x3` alone, as of urban and rural people.
cluster_models <- function(population, ...) {
  cells <- stats::aggregate(
    list(N = 1 + 0 * population$y), population[c("area", "band", "x3")], sum
  )
  counts <- stats::aggregate(N ~ area + x3, cells, sum)
  unit <- function(formula, population, family) {
    function(d) sae_unit(formula, d, ~area, population = population, family = family, ...)
  }
  list(
    y = list(
      all = unit(
        y ~ x1 + x2 + x3 + (1 | cluster), population[c("area", "x1", "x2", "x3")], "gaussian"
      ),
      counts = unit(y ~ x3 + (1 | cluster), counts, "gaussian")
    ),
    flag = list(
      all = unit(flag ~ band + x3 + (1 | cluster), cells, "binomial"),
      counts = unit(flag ~ x3 + (1 | cluster), counts, "binomial")
    )
  )
}

if (sys.nframe() == 0) {
  show("A rotating panel on simulated rates", panel_scores(simulated_rates))
  populations <- list(schools = schools(), chemistry = chemistry())
  tables <- parallel::mclapply(populations, function(population) {
    set.seed(1)
    design_scores(population, "clustered", 150, draws = 2000, models = cluster_models)
  }, mc.cores = 2)
  show("Effects of clusters, under the clustered design", do.call(rbind, tables))
}
