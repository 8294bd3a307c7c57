# Small tables with the faults of real ones, drawn at random. A `valid` one is awkward, but has
# nothing that a model may refuse.
random_rows <- function(n, areas, valid) {
  pick <- function(...) sample(list(...), 1)[[1]]
  spoil <- function(x) {
    if (!valid && stats::runif(1) < 0.08) {
      replace(x, sample.int(n, min(n, 3)), pick(NA, 0, Inf, -1, 1e300))
    } else {
      x
    }
  }
  x <- pick(
    stats::rnorm(n), rep(1, n), stats::rcauchy(n) * 1e6, 1e9 + stats::rnorm(n),
    stats::rbinom(n, 1, 0.1)
  )
  rows <- data.frame(
    area = if (valid) rep_len(areas, n) else sample(areas, n, TRUE),
    home = sample(pick(1:2, 1:50), n, TRUE),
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
  if (valid) {
    rows$real <- pick(stats::rpois(n, 1), round(stats::rlnorm(n, 5, 2))) + 1
    rows$x <- pick(stats::rnorm(n), rep(1, n), stats::rbinom(n, 1, 0.1))
  }
  rows
}

random_fit <- function(model, valid) {
  pick <- function(...) sample(list(...), 1)[[1]]
  # The first choice always suits a valid table.
  risk <- function(...) if (valid) ..1 else pick(...)
  areas <- letters[seq_len(risk(pick(5, 12), 1, 2))]
  data <- random_rows(risk(pick(40, 100), 1, 2, 6, 40), areas, valid)
  population <- expand.grid(
    area = c(areas, "new"), kind = letters[1:6], x = 0:1, N = risk(1e12, 30)
  )
  formula <- function(outcome) {
    stats::reformulate(pick("1", "x", "kind", "x * kind", "0 + kind"), outcome)
  }
  fit <- function(f, ...) f(..., draws = 40, chains = 2)
  method <- pick(
    "calibrated", "calibrated", "calibrated", "power", "power_size", "pooled", "structural",
    "mixture"
  )
  # A mixture's narrowest component can collapse onto tied counts, which it refuses.
  if (valid && method == "mixture") {
    method <- "calibrated"
  }
  binary <- method == "calibrated" && stats::runif(1) < 0.4
  family <- pick("binomial", "gaussian", "poisson", "gamma", "negative_binomial")
  other <- pick(NULL, ~other)
  switch(
    model,
    unit = fit(
      sae_unit, formula(if (binary) "binary" else "real"), data, ~area, ~w,
      pick(NULL, random_rows(risk(60, 1), areas, valid)), pick(NULL, population),
      method = method,
      nonprob_weights = risk("none", "propensity"), family = if (binary) "binomial" else "gaussian",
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
      sae_area, formula(risk("real", "binary")),
      transform(data, area = seq_len(nrow(data)), other = rev(data$real), N = 1000), ~area,
      risk(~w, NULL), pick(NULL, ~home, ~home), other, risk(if (!is.null(other)) ~w, NULL, ~w),
      method = pick("calibrated", "covariate", "bivariate"),
      estimator = pick("bayes", "reml", "ml"),
      transform = risk(pick("none", "log"), "none", "arcsine"), select = pick(FALSE, FALSE, TRUE)
    )
  )
}

# "finite", "refused", or what went wrong.
random_outcome <- function(model, seed, valid = FALSE) {
  withr::local_seed(seed)
  finite <- function(table) all(is.finite(as.matrix(table[c("estimate", "sd", "lower", "upper")])))
  tryCatch(
    suppressMessages(suppressWarnings(classes = "saefuse_warning", {
      fit <- random_fit(model, valid)
      utils::capture.output(summary(fit))
      continuous <- model == "unit" && glance(fit)$family == "gaussian"
      tables <- list(
        estimates(fit), estimates(fit, by = ~1),
        if (continuous) estimates(fit, "quantile", probs = 0.8) else estimates(fit)
      )
      if (all(vapply(tables, finite, NA))) "finite" else paste(seed, "not finite")
    })),
    saefuse_error_internal = function(error) paste(seed, "internal"),
    saefuse_error = function(error) if (valid) paste(seed, conditionMessage(error)) else "refused",
    error = function(error) paste(seed, conditionMessage(error)),
    warning = function(warning) paste(seed, conditionMessage(warning))
  )
}

for (model in names(models)) {
  test_that(paste(model, "gives finite estimates or a classed error on random, degenerate data"), {
    outcomes <- vapply(1:150, random_outcome, "", model = model)
    expect_equal(setdiff(outcomes, c("finite", "refused")), character())
    expect_setequal(outcomes, c("finite", "refused"))
  })

  test_that(paste(model, "fits every random table that has nothing wrong with it"), {
    outcomes <- vapply(1:40, random_outcome, "", model = model, valid = TRUE)
    expect_equal(setdiff(outcomes, "finite"), character())
  })
}
