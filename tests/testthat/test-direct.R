test_that("direct estimates agree with svyby() for every kind of design", {
  data <- api()
  withr::local_options(warnPartialMatchDollar = FALSE)
  one_stage <- survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = data$apiclus1)
  stratified <- survey::svydesign(
    ~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = data$apistrat
  )
  calibrated <- survey::calibrate(stratified, ~api99, c(6194, 3914069))
  designs <- list(
    unweighted = suppressWarnings(survey::svydesign(~1, data = data$apisrs)), one_stage = one_stage,
    stratified = stratified,
    two_stage = survey::svydesign(~ dnum + snum, fpc = ~ fpc1 + fpc2, data = data$apiclus2),
    jackknife = survey::as.svrepdesign(one_stage),
    bootstrap = withr::with_seed(1, survey::as.svrepdesign(stratified, "bootstrap", mse = TRUE)),
    brewer = survey::svydesign(~1, fpc = ~ I(1 / pw), data = data$apistrat, pps = "brewer"),
    overton = survey::svydesign(~1, fpc = ~ I(1 / pw), data = data$apistrat, pps = "overton"),
    calibrated = calibrated, calibrated_subset = subset(calibrated, enroll > 300),
    subset = subset(one_stage, enroll > 300)
  )
  for (name in names(designs)) {
    ours <- quietly(direct_estimates(api00 ~ 1, designs[[name]], ~awards))
    reference <- survey::svyby(~api00, ~awards, designs[[name]], survey::svymean)
    expect_equal(ours$estimate, reference$api00, label = name)
    expect_equal(sqrt(ours$variance), unname(survey::SE(reference)), label = name)
  }
  ours <- direct_estimates(~api00, data$apistrat, "cname", "pw")
  reference <- survey::svyby(
    ~api00, ~cname, survey::svydesign(~1, weights = ~pw, data = data$apistrat), survey::svymean
  )
  expect_named(ours, c("area", "n", "n_eff", "estimate", "variance", "df", "cname"))
  expect_equal(ours$variance, reference[ours$area, "se"]^2)
  expect_equal(
    ours$n_eff,
    as.vector(tapply(kish(data$apistrat$pw, data$apistrat$cname), data$apistrat$cname, sum)[
      ours$area
    ])
  )
})

test_that("lonely clusters follow the survey package's options", {
  data <- api()
  withr::local_options(warnPartialMatchDollar = FALSE)
  for (strata in list(rep(1:100, 2), c(1:9, rep(10:11, length.out = 191)))) {
    design <- survey::svydesign(~1, strata = strata, weights = ~pw, data = data$apistrat)
    for (rule in c("average", "adjust", "remove", "certainty")) {
      for (domain in c(FALSE, TRUE)) {
        withr::local_options(survey.lonely.psu = rule, survey.adjust.domain.lonely = domain)
        reference <- suppressWarnings(survey::svyby(~api00, ~awards, design, survey::svymean))
        expect_equal(direct_estimates(~api00, design, ~awards)$variance, reference$se^2)
      }
    }
  }
})

clustered_rows <- function(clusters = 200, size = 10, correlation = 0.3) {
  rows <- data.frame(psu = rep(seq_len(clusters), each = size), w = 50)
  rows$stratum <- (rows$psu + 1) %/% 2
  rows$area <- (rows$psu - 1) %/% 8
  rows$x <- stats::rnorm(nrow(rows))
  rows$y <- rows$area +
    stats::rnorm(clusters, 0, sqrt(correlation))[rows$psu] +
    stats::rnorm(nrow(rows), 0, sqrt(1 - correlation))
  rows
}

test_that("the design effect is the true one, however the design is described", {
  skip_if_not_installed("survey")
  withr::local_options(warnPartialMatchDollar = FALSE)
  withr::local_seed(1)
  rows <- clustered_rows()
  plain <- survey::svydesign(~psu, weights = ~w, data = rows)
  paired <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = rows)
  bootstrap <- survey::as.svrepdesign(plain, "subbootstrap", replicates = 100)
  # The paired jackknife doubles one cluster of a stratum and drops the other.
  factors <- 1 + outer(rows$stratum, 1:100, `==`) * (2 * rows$psu %% 2 - 1)
  both <- rbind(cbind(rows, second = TRUE), cbind(rows, second = FALSE))
  designs <- list(
    plain = plain, paired = paired, bootstrap = bootstrap,
    calibrated = survey::calibrate(plain, ~x, c(1e5, 0)),
    raked = survey::calibrate(bootstrap, ~x, c(1e5, 0), calfun = "raking", compress = FALSE),
    jackknife = survey::as.svrepdesign(plain, "JK1"),
    fay = survey::as.svrepdesign(paired, "Fay", fay.rho = 0.9),
    paired_jackknife = survey::svrepdesign(
      data = rows, repweights = factors, weights = ~w, type = "other", scale = 1, rscales = 1,
      combined.weights = FALSE
    ),
    two_phase = survey::twophase(
      list(~psu, ~1), probs = list(~ I(1 / w), NULL), subset = ~second, data = both,
      method = "approx"
    ),
    second_stage = survey::svydesign(~ area + psu, weights = ~w, data = rows)
  )
  effects <- vapply(designs, function(d) mean(80 / direct_estimates(~y, d, ~area)$n_eff), 1)
  # The truth is 1 + 9 * 0.3, and its estimate from 175 degrees of freedom has a tenth of that as
  # error.
  expect_lt(max(abs(effects / 3.7 - 1)), 0.2)
  unpaired <- c("calibrated", "jackknife", "two_phase")
  expect_equal(unname(effects[unpaired]), rep(effects[["plain"]], 3), tolerance = 0.02)
  expect_equal(effects[["fay"]], effects[["paired"]], tolerance = 0.02)
  expect_equal(effects[["paired_jackknife"]], effects[["paired"]], tolerance = 0.02)
  expect_equal(direct_estimates(~y, plain, ~area)$df, rep(7, 25))
  expect_equal(direct_estimates(~y, paired, ~area)$df, rep(4, 25))
  independent <- survey::svydesign(~1, weights = ~w, data = rows)
  expect_equal(
    direct_estimates(~y, survey::as.svrepdesign(independent, "bootstrap"), ~area)$n_eff,
    rep(80, 25), tolerance = 0.1
  )
})

test_that("effective sizes carry the finite population correction", {
  data <- api()
  withr::local_options(warnPartialMatchDollar = FALSE)
  rows <- transform(data$apistrat, size = c(E = 200, H = 50, M = 500)[stype])
  design <- survey::svydesign(~1, strata = ~stype, fpc = ~size, data = rows)
  expect_equal(direct_estimates(~api00, design, ~stype)$n_eff, c(200, Inf, 50 / 0.9))
  expect_equal(
    direct_estimates(~api00, survey::as.svrepdesign(design), ~stype)$n_eff, c(200, Inf, 50 / 0.9),
    tolerance = 0.02
  )
})

test_that("one unit or one cluster has no direct standard error", {
  data <- api()
  withr::local_options(warnPartialMatchDollar = FALSE)
  design <- survey::svydesign(~dnum, weights = ~pw, data = data$apiclus1)
  direct <- direct_estimates(~api00, design, ~cname)
  alone <- as.vector(tapply(data$apiclus1$dnum, data$apiclus1$cname, function(x) {
    length(unique(x)) == 1
  }))
  expect_equal(direct$df == 0, alone)
  for (fit in suppressWarnings(classes = "saefuse_warning_clusters", quietly(list(
    sae_unit(api00 ~ 1, design, ~cname), sae_area(estimate ~ 1, direct, ~area, ~variance)
  )))) {
    expect_equal(is.na(estimates(fit)$direct_se), alone)
    expect_gt(min(estimates(fit)$sd), 10)
  }
  # Given alone, such variances are rounding error, and outnumber the real ones.
  fit <- quietly(sae_area(
    estimate ~ 1, transform(direct[c("area", "estimate", "variance")], variance = variance + 1e-28),
    ~area, ~variance
  ))
  expect_gt(min(estimates(fit)$sd), 1)
})

test_that("a design in a database is refused", {
  skip_if_not_installed("survey")
  design <- survey::svydesign(~1, weights = ~weight, data = survey_rows)
  class(design) <- c("DBIsvydesign", class(design))
  expect_error(
    direct_estimates(~bmi, design, ~county), "database", class = "saefuse_error_argument"
  )
})
