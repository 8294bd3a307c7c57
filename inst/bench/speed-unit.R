# sae_unit() from data frames to estimates(), on two threads, beside lme4 and hbsae.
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

large <- two_samples(3143, 30, 320)
rows <- rbind(large$prob[names(large$nonprob)], large$nonprob)
seconds <- c(
  saefuse = timed(estimates(sae_unit(formula, large$prob, ~area, ~w, large$nonprob)), 7)$seconds,
  lmer = timed(mixed_model(rows), 3)$seconds
)
if (has_peer("hbsae")) {
  means <- area_means(rows)
  x <- stats::model.matrix(formula[-2], means)
  rownames(x) <- means$area
  seconds[["hbsae"]] <- timed(
    hbsae::fSAE.Unit(
      rows$y, stats::model.matrix(formula, rows), rows$area, 100 * means$N, x, silent = TRUE
    ),
    3
  )$seconds
}
binary <- function(population) {
  fit <- sae_unit(
    I(y > 30) ~ x1 + x2 + x3, large$prob, ~area, ~w, large$nonprob, population,
    family = "binomial"
  )
  estimates(fit)
}
seconds[["binary"]] <- timed(binary(NULL), 1)$seconds
seconds[["binary_means"]] <- timed(binary(transform(area_means(rows), N = 100 * N)), 1)$seconds
show("two_samples(3143, 30, 320)", rbind(seconds, lmer_over_this = seconds[["lmer"]] / seconds))

show(
  "A fresh process, with the data's own memory",
  rbind(
    "1.1 million rows" = in_fresh_process(
      s <- two_samples(3143, 30, 320),
      estimates(sae_unit(y ~ x1 + x2 + x3, s$prob, ~area, ~w, s$nonprob))
    ),
    "10.2 million rows" = in_fresh_process(
      s <- two_samples(3143, 30, 3200),
      estimates(sae_unit(y ~ x1 + x2 + x3, s$prob, ~area, ~w, s$nonprob))
    )
  )
)
