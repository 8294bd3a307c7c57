# sae_area() in a simulation of the design of Ganesh et al.
source("tools.R")
use_two_cores()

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
national <- function(d) c(all = stats::weighted.mean(d$truth, d$N))

for (prevalence in c(0.2, 0.02)) {
  for (local_bias in c(0, 0.15)) {
    # Bias that differs between domains is outside the bivariate model, so two fits show its cost.
    chosen <- if (local_bias == 0) models else models[c(1, 4)]
    study <- function(truth, ...) {
      summary(evaluate_design(
        NULL, function(population) domains(prevalence, local_bias), chosen, truth, 400, seed = 1,
        ...
      ))
    }
    own <- study(function(d) stats::setNames(d$truth, d$area))
    full <- study(national, by = ~1)
    independent <- study(national, by = ~1, covariance = "independent")
    show(
      paste("Prevalence", prevalence, "and local bias", local_bias),
      data.frame(
        model = own$model, domain = own$coverage, rmse_points = 100 * own$rmse,
        national = full$coverage, national_mcse = full$coverage_mcse,
        margin_points = 50 * full$width, independent = independent$coverage,
        independent_margin = 50 * independent$width
      )
    )
  }
}
