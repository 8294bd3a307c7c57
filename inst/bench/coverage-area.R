# sae_area() in a simulation of the design of Ganesh et al.
source("tools.R")
options(saefuse.threads = 1)

model <- function(method, estimator) {
  function(d) {
    sae_area(
      estimate ~ age + education + race + sex, d, ~area, n_eff = ~n_eff, nonprob = ~nonprob,
      nonprob_n_eff = ~nonprob_n_eff, method = method, estimator = estimator, transform = "arcsine"
    )
  }
}
choices <- expand.grid(
  estimator = c("bayes", "reml", "ml"), method = c("calibrated", "bivariate", "covariate"),
  stringsAsFactors = FALSE
)
models <- stats::setNames(
  Map(model, choices$method, choices$estimator), paste(choices$method, choices$estimator)
)

# One fit's coverage, squared error and margin: in the domains, and in the nation by both formulas.
measures <- function(model, d) {
  fit <- suppressWarnings(suppressMessages(model(d)))
  one <- function(table, truth) {
    covered <- table$lower <= truth & truth <= table$upper
    colMeans(cbind(covered, (table$estimate - truth)^2, (table$upper - table$lower) / 2))
  }
  own <- estimates(fit)
  nation <- stats::weighted.mean(d$truth, d$N)
  c(
    one(own, d$truth[match(own$area, d$area)]), one(estimates(fit, by = ~1), nation),
    one(estimates(fit, by = ~1, covariance = "independent"), nation)
  )
}

replicates <- 400
for (prevalence in c(0.2, 0.02)) {
  for (local_bias in c(0, 0.15)) {
    # Bias that differs between domains is outside the bivariate model, so two fits show its cost.
    chosen <- if (local_bias == 0) models else models[c(1, 4)]
    one_sample <- function(seed) {
      set.seed(seed)
      t(vapply(chosen, measures, numeric(9), domains(prevalence, local_bias)))
    }
    means <- Reduce(`+`, parallel::mclapply(seq_len(replicates), one_sample, mc.cores = 2)) /
      replicates
    show(
      paste("Prevalence", prevalence, "and local bias", local_bias),
      data.frame(
        domain = means[, 1], rmse_points = 100 * sqrt(means[, 2]), national = means[, 4],
        margin_points = 100 * means[, 6], independent = means[, 7],
        independent_margin = 100 * means[, 9]
      )
    )
  }
}
