# Studies of an outcome that is in an opt-in sample alone, and of several opt-in samples. A
# population has the columns area, y, x1, x2 and x3.

sample_formula <- y ~ x1 + x2 + x3

# Coverage and RMSE of each of `models` over samples from draw_two_samples(), and the RMSE over the
# first one's.
sample_scores <- function(population, models, selection, replicates) {
  study <- saefuse::evaluate_design(
    population, function(population) draw_two_samples(population, selection), models, y ~ area,
    replicates, seed = 16, progress = FALSE
  )
  table <- summary(study)[c("model", "coverage", "rmse", "bias")]
  cbind(table, ratio = table$rmse / table$rmse[1])
}

# The mean bias of the opt-in sample's residuals under a `selection`, in their standard deviations.
selection_bias <- function(population, selection) {
  residual <- stats::resid(stats::lm(y ~ x1 + x2 + x3 + factor(area), population))
  biases <- replicate(20, {
    joined <- draw_two_samples(cbind(population, residual), selection)$nonprob
    mean(joined$residual)
  })
  mean(biases) / stats::sd(residual)
}

opt_in_models <- function(population, bias = NULL, family = "gaussian", ...) {
  survey <- function(samples) samples$prob[names(samples$prob) != "y"]
  fit <- function(population, prior = saefuse::sae_prior(), data = survey) {
    function(samples) {
      saefuse::sae_unit(
        sample_formula, data(samples), ~area, if (!is.null(data(samples))) ~w, samples$nonprob,
        population, family = family, prior = prior, ...
      )
    }
  }
  means <- area_means(population)
  models <- list(
    weighted = function(samples) {
      saefuse::direct_estimates(sample_formula, survey(samples), ~area, ~w, samples$nonprob)
    },
    survey = fit(NULL), means = fit(means), means_alone = fit(means, data = function(samples) NULL)
  )
  prior <- saefuse::sae_prior(selection_bias = bias)
  doubted <- list(survey_prior = fit(NULL, prior), means_prior = fit(means, prior))
  c(models, if (!is.null(bias)) doubted)
}

# One panel, and beside it a second that is as good, or whose areas are each off by `spoil`.
panel_models <- function(census, spoil, ...) {
  fit <- function(second) {
    function(samples) {
      nonprob <- samples$nonprob
      if (!is.na(second)) {
        other <- draw_two_samples(census, 0.3)$nonprob
        area <- as.integer(factor(other$area))
        other$y <- other$y + stats::rnorm(max(area), 0, second)[area]
        nonprob <- list(first = nonprob, second = other)
      }
      saefuse::sae_unit(sample_formula, samples$prob, ~area, ~w, nonprob, ...)
    }
  }
  list(one = fit(NA), with_good = fit(0), with_bad = fit(spoil))
}
