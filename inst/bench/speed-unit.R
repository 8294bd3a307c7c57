# sae_unit() from data frames to estimates(), on two threads, beside lme4.
source("tools.R")
formula <- y ~ x1 + x2 + x3
mixed_model <- function(rows) lme4::lmer(y ~ x1 + x2 + x3 + (1 | area), rows)

set.seed(1)
small <- two_samples()
rows <- rbind(small$prob[names(small$nonprob)], small$nonprob)
reference <- timed(mixed_model(rows), 21)$seconds
methods <- c("calibrated", "power", "power_size", "pooled", "structural", "mixture")
show(
  paste("two_samples(); lmer() takes", signif(reference, 2), "s"),
  t(sapply(methods, function(method) {
    run <- timed(
      {
        fit <- sae_unit(formula, small$prob, ~area, ~w, small$nonprob, method = method)
        estimates(fit)
      },
      if (method == "mixture") 3 else 21
    )
    c(
      seconds = run$seconds, times_lmer = run$seconds / reference,
      ess = min(diagnostics(fit)$ess_bulk)
    )
  }))
)

table_2 <- timed({
  power <- sae_unit(formula, small$prob, ~area, ~w, small$nonprob, method = "power")
  suppressWarnings(compare_models(
    power, update(power, method = "power_size"), update(power, method = "pooled"),
    update(power, nonprob_weights = "none"), update(power, nonprob = NULL)
  ))
})
show("Five models and their measures, in seconds", table_2$seconds)
