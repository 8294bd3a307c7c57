set.seed(16)
people <- data.frame(
  area = rep(1:12, each = 100), sex = c("f", "m"), x = stats::rnorm(1200),
  home = rep(1:600, each = 2)
)
people$y <- exp(
  2 + stats::rnorm(12, 0, 0.3)[people$area] + 0.2 * people$x + stats::rnorm(1200, 0, 0.3)
)
people$high <- as.numeric(people$y > 8)
people$count <- round(people$y)
# The first area is fully enumerated, the second nearly so, and the last not sampled.
taken <- c(100, 90, rep(20, 9), 0)
sample <- transform(people, w = (100 / taken)[area], size = 100)[
  rep(1:100, 12) <= taken[people$area],
]
census <- people[c("area", "sex", "x")]
cells <- stats::aggregate(list(N = rep(1, 1200)), people[c("area", "sex")], sum)
sizes <- data.frame(area = 1:12, N = 100)
first <- people[people$area == 1, ]

expect_exact <- function(table, value) {
  expect_equal(unlist(table[1, c("estimate", "lower", "upper")]), rep(value, 3), ignore_attr = TRUE)
  expect_lt(table$sd[1], 1e-9)
  expect_gt(table$sd[nrow(table)], 0)
}

test_that("a fully enumerated area gets its exact value, in every model", {
  skip_if_not_installed("survey")
  withr::local_options(warnPartialMatchDollar = FALSE)
  design <- survey::svydesign(~1, strata = ~area, fpc = ~size, data = sample)
  fit <- function(model, ...) estimates(quietly(model(..., draws = 400)))
  for (population in list(
    census, cells, stats::aggregate(cbind(x, N = 100) ~ area, people, mean), NULL
  )) {
    expect_exact(fit(sae_unit, y ~ x, design, ~area, population = population), mean(first$y))
    expect_exact(
      fit(sae_unit, y ~ x, design, ~area, population = population, transform = "log"), mean(first$y)
    )
    expect_exact(
      fit(sae_unit, high ~ x, design, ~area, population = population, family = "binomial"),
      mean(first$high)
    )
  }
  for (family in c("gaussian", "poisson", "gamma", "negative_binomial")) {
    expect_exact(
      fit(sae_cells, count ~ x, design, ~area, ~sex, cells, family = family), mean(first$count)
    )
  }
  expect_exact(fit(sae_selection, high ~ 1, design, ~area, population = sizes), mean(first$high))
  expect_exact(fit(sae_subarea, high ~ x, design, ~area, population = sizes), mean(first$high))
  expect_exact(
    fit(sae_subarea, high ~ x, design, ~area, ~home, population = sizes, size = ~ N / 2),
    mean(first$high)
  )
  for (estimator in c("bayes", "reml")) {
    area <- function(formula, data, ...) {
      fit(
        sae_area, estimate ~ 1, direct_estimates(formula, data, ~area, if (is.data.frame(data)) ~w),
        ~area, ..., estimator = estimator
      )
    }
    expect_exact(area(~y, design, ~variance), mean(first$y))
    expect_exact(area(~y, sample, ~variance, population = sizes), mean(first$y))
    expect_exact(area(~high, design, n_eff = ~n_eff, transform = "logit"), mean(first$high))
  }
})

fit <- sae_unit(y ~ x + sex, sample, ~area, ~w, population = census, seed = 1)

test_that("so do its percentiles, poverty measures and subgroups", {
  expect_exact(estimates(fit, "below", threshold = 7), mean(first$y < 7))
  expect_exact(estimates(fit, "gap", threshold = 7), mean(pmax(1 - first$y / 7, 0)))
  expect_exact(
    estimates(fit, "quantile", probs = 0.3), stats::quantile(first$y, 0.3, type = 1, names = FALSE)
  )
  expect_exact(estimates(fit, by = ~ area + sex), mean(first$y[first$sex == "f"]))
})

test_that("a mean is the observed units' and the predictions of the others", {
  draws <- as.matrix(fit)
  others <- people[people$area == 2, ][91:100, ]
  effect <- fit$posterior$effects$area[, 2]
  rest <- draws[, 1:3] %*% colSums(stats::model.matrix(~ x + sex, others)) + 10 * effect
  table <- estimates(fit)[2, ]
  expect_lt(
    abs(table$estimate - (sum(sample$y[sample$area == 2]) + mean(rest)) / 100), 4 * table$mcse
  )
  expect_equal(
    table$sd, sqrt(stats::var(drop(rest)) + 10 * mean(draws[, "sigma"]^2)) / 100, tolerance = 0.04
  )
})

test_that("predict() keeps the observed units only for an area whose rows are the fit's", {
  changed <- rbind(census[census$area == 2, ], transform(census[census$area == 1, ], x = x + 1))
  table <- predict(fit, changed)
  expect_equal(table[2, ], estimates(fit)[2, ])
  expect_gt(table$sd[1], mean(as.matrix(fit)[, "sigma"]) / 10)
})

test_that("totals without a population carry the error of the sizes", {
  data <- api()
  withr::local_options(warnPartialMatchDollar = FALSE)
  withr::local_seed(1)
  truth <- tapply(data$apipop$api00, data$apipop$cname, sum)
  covered <- replicate(12, simplify = FALSE, {
    rows <- cbind(data$apipop[sample.int(6194, 600), ], w = 6194 / 600)
    fit <- quietly(sae_unit(api00 ~ 1, rows, ~cname, ~w, draws = 1000))
    table <- estimates(fit, "total")
    design <- survey::svydesign(~1, weights = ~w, data = rows)
    expect_equal(table$direct_se, survey::svyby(~api00, ~cname, design, survey::svytotal)$se)
    # The whole population's size is fixed by the design.
    expect_equal(estimates(fit, "total", by = ~1)$cv, estimates(fit, by = ~1)$cv, tolerance = 1e-6)
    covers(table, truth[table$area])
  })
  expect_coverage(unlist(covered), c(0.91, 0.99))
})

test_that("rows with a missing outcome still count towards an area's size", {
  data <- transform(survey_rows, bmi = replace(bmi, c(TRUE, FALSE, FALSE), NA))
  fit <- quietly(sae_unit(bmi ~ 1, data, ~county, ~weight, seed = 1))
  sizes <- as.vector(tapply(data$weight, data$county, sum))
  expect_equal(estimates(fit, "total")$estimate, sizes * estimates(fit)$estimate, tolerance = 0.01)
  expect_equal(estimates(fit, "total")$direct, sizes * estimates(fit)$direct)
  expect_warning(
    benchmark(fit, 5e5, statistic = "total"), "too narrow", class = "saefuse_warning_benchmark"
  )
})
