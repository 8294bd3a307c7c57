test_that("a group's direct error is the survey's, though most of its areas have one cluster", {
  skip_if_not_installed("survey")
  api <- new.env()
  utils::data("api", package = "survey", envir = api)
  design <- survey::svydesign(~dnum, weights = ~pw, data = api$apiclus1, fpc = ~fpc)
  expect_warning(
    fit <- suppressMessages(sae_area(api00 ~ 1, design, ~cname, draws = 400, seed = 1)),
    "degrees of freedom", class = "saefuse_warning_clusters"
  )
  expect_equal(
    quietly(estimates(fit, by = ~1))$direct_se, c(survey::SE(survey::svymean(~api00, design)))
  )
})

test_that("an area of one unit adds its distance from the group's mean to the group's variance", {
  set.seed(1)
  n <- rep(c(1, 12), 10)
  rows <- data.frame(area = rep(1:20, n), y = stats::rnorm(sum(n)), w = 100 / rep(n, n))
  design <- survey::svydesign(~1, weights = ~w, data = rows)
  sizes <- data.frame(area = 1:20, N = 1e4)
  table <- merge(quietly(direct_estimates(y ~ 1, design, ~area)), sizes)
  fits <- quietly(list(
    sae_area(y ~ 1, design, ~area, population = sizes, draws = 200),
    sae_area(estimate ~ 1, table, ~area, ~variance, ~n_eff, draws = 200)
  ))
  lone <- table$n == 1
  squares <- ifelse(lone, (table$estimate - mean(table$estimate))^2, table$variance)
  for (fit in fits) {
    found <- quietly(estimates(fit, by = ~1))$direct_se
    expect_equal(found, sqrt(sum(squares)) / 20, tolerance = 0.01)
  }
})

test_that("counted sub-areas give the direct variance of a sample of clusters", {
  skip_if_not_installed("survey")
  set.seed(2)
  rows <- data.frame(ward = rep(1:6, each = 40), home = rep(1:48, each = 5), homes = 20)
  rows$y <- stats::rbinom(240, 1, stats::plogis(stats::rnorm(48, 0, 2)[rows$home]))
  fit <- quietly(sae_subarea(
    y ~ 1, rows, ~ward, ~home, population = data.frame(ward = 1:6, subareas = 20), draws = 200
  ))
  design <- survey::svydesign(~home, strata = ~ward, fpc = ~homes, data = rows)
  variance <- function(design) survey::svyby(~y, ~ward, design, survey::svymean)$se^2
  expect_equal(estimates(fit)$direct_se^2, variance(design))
})

test_that("an area-level fit's direct totals are svytotal()'s, though sizes and means covary", {
  skip_if_not_installed("survey")
  set.seed(3)
  rows <- data.frame(area = rep(1:20, each = 30), region = rep(1:2, each = 300))
  rows$w <- stats::rlnorm(600, 3, 0.8)
  rows$y <- 200 / rows$w * stats::rlnorm(600, 0, 0.2)
  design <- survey::svydesign(~1, weights = ~w, data = rows)
  fit <- suppressWarnings(quietly(sae_area(y ~ 1, design, ~area, draws = 200)))
  for (by in c(~area, ~region)) {
    expected <- survey::svyby(~y, by, design, survey::svytotal)
    expect_equal(quietly(estimates(fit, "total", by = by))$direct_se, expected$se)
  }
})

test_that("with outcomes missing, an area's direct total has the same error at both levels", {
  set.seed(4)
  rows <- data.frame(area = rep(1:20, each = 30), w = stats::rlnorm(600, 3, 0.3))
  rows$y <- replace(stats::rnorm(600, 100, 10), stats::runif(600) < 0.3, NA)
  totals <- lapply(list(sae_area, sae_unit), function(door) {
    fit <- quietly(door(y ~ 1, rows, ~area, weights = ~w, draws = 200))
    estimates(fit, "total")[c("direct", "direct_se")]
  })
  expect_equal(totals[[1]], totals[[2]])
})

test_that("rows of counts give groups of areas the direct error that their units would", {
  set.seed(5)
  units <- data.frame(area = rep(1:12, each = 60), kind = 1:2, y = stats::rbinom(720, 1, 0.4))
  counts <- stats::aggregate(cbind(yes = y, no = 1 - y) ~ area + kind, units, sum)
  for (population in list(NULL, data.frame(area = 1:12, N = 1000 * 1:12))) {
    error <- function(formula, data) {
      fit <- quietly(sae_area(
        formula, data, ~area, weights = ~1, population = population, draws = 200
      ))
      quietly(estimates(fit, by = ~1))$direct_se
    }
    expect_equal(error(cbind(yes, no) ~ 1, counts), error(y ~ 1, units))
  }
})
