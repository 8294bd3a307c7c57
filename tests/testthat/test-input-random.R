# Small tables with the faults of real ones, drawn at random.
random_rows <- function(n, areas) {
  pick <- function(...) sample(list(...), 1)[[1]]
  spoil <- function(x) {
    if (stats::runif(1) < 0.08) {
      replace(x, sample.int(n, min(n, 3)), pick(NA, 0, Inf, -1, 1e300))
    } else {
      x
    }
  }
  x <- pick(
    stats::rnorm(n), rep(1, n), stats::rcauchy(n) * 1e6, 1e9 + stats::rnorm(n),
    stats::rbinom(n, 1, 0.1)
  )
  data.frame(
    area = sample(areas, n, TRUE), home = sample(pick(1:2, 1:50), n, TRUE),
    kind = sample(pick("a", c("a", "b"), letters[1:6]), n, TRUE), x = spoil(x),
    w = spoil(pick(rep(1, n), stats::runif(n, 5, 50), stats::rlnorm(n, 3, 4), rep_len(c(2, 9), n))),
    binary = spoil(pick(
      stats::rbinom(n, 1, 0.4), rep(0, n), rep(1, n), as.double(x > stats::median(x))
    )),
    real = spoil(pick(
      stats::rlnorm(n), abs(x) + 1, rep(2, n), stats::rpois(n, 1) + 1,
      round(stats::rlnorm(n, 5, 4)) + 1
    ))
  )
}

random_fit <- function(model) {
  pick <- function(...) sample(list(...), 1)[[1]]
  areas <- letters[seq_len(pick(1, 2, 5, 12))]
  data <- random_rows(pick(1, 2, 6, 40, 100), areas)
  population <- expand.grid(
    area = c(areas, "new"), kind = letters[1:6], x = 0:1, N = pick(30, 1e12)
  )
  formula <- function(outcome) {
    stats::reformulate(pick("1", "x", "kind", "x * kind", "0 + kind"), outcome)
  }
  fit <- function(f, ...) f(..., draws = 40, chains = 2)
  method <- pick(
    "calibrated", "calibrated", "calibrated", "power", "power_size", "pooled", "structural",
    "mixture"
  )
  binary <- method == "calibrated" && stats::runif(1) < 0.4
  family <- pick("binomial", "gaussian", "poisson", "gamma", "negative_binomial")
  switch(
    model,
    unit = fit(
      sae_unit, formula(if (binary) "binary" else "real"), data, ~area, ~w,
      pick(NULL, random_rows(pick(1, 60), areas)), pick(NULL, population), method = method,
      family = if (binary) "binomial" else "gaussian",
      transform = if (binary) "none" else pick("none", "log")
    ),
    cells = fit(
      sae_cells, formula(if (family == "binomial") "binary" else "real"), data, ~area, ~kind,
      population, pick(NULL, ~w), family = family, method = pick("calibrated", "synthetic")
    ),
    subarea = fit(
      sae_subarea, formula("binary"), data, ~area, pick(NULL, ~home), pick(NULL, ~w),
      pick(NULL, data.frame(area = c(areas, "new"), subareas = 120)), method = pick("exact", "inna")
    ),
    selection = fit(
      sae_selection, binary ~ 1, data, ~area, ~w, pick(NULL, population),
      method = pick("heterogeneous", "homogeneous", "ignorable"), pooled = pick(TRUE, FALSE),
      prior = pick("weak", "published")
    ),
    area = fit(
      sae_area, formula(pick("real", "binary")),
      transform(data, area = seq_len(nrow(data)), other = rev(data$real), N = 1000), ~area,
      pick(NULL, ~w),
      pick(NULL, ~home, ~home), pick(NULL, ~other), pick(NULL, ~w),
      method = pick("calibrated", "covariate", "bivariate"),
      estimator = pick("bayes", "reml", "ml"), transform = pick("none", "none", "arcsine", "log"),
      select = pick(FALSE, FALSE, TRUE)
    )
  )
}

# "finite", "refused", or what went wrong.
random_outcome <- function(model, seed) {
  withr::local_seed(seed)
  finite <- function(table) all(is.finite(as.matrix(table[c("estimate", "sd", "lower", "upper")])))
  tryCatch(
    suppressMessages(suppressWarnings(classes = "saefuse_warning", {
      fit <- random_fit(model)
      utils::capture.output(summary(fit))
      continuous <- model == "unit" && fit$family == "gaussian"
      tables <- list(
        estimates(fit), estimates(fit, by = ~1),
        if (continuous) estimates(fit, "quantile", probs = 0.8) else estimates(fit)
      )
      if (all(vapply(tables, finite, NA))) "finite" else paste(seed, "not finite")
    })),
    saefuse_error_internal = function(error) paste(seed, "internal"),
    saefuse_error = function(error) "refused",
    error = function(error) paste(seed, conditionMessage(error)),
    warning = function(warning) paste(seed, conditionMessage(warning))
  )
}

for (model in names(models)) {
  test_that(paste(model, "gives finite estimates or a classed error on random, degenerate data"), {
    outcomes <- vapply(1:200, random_outcome, "", model = model)
    expect_equal(setdiff(outcomes, c("finite", "refused")), character())
    expect_gt(mean(outcomes == "finite"), 0.1)
  })
}
