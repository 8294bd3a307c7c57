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
  expect_named(ours, c("area", "n", "n_eff", "estimate", "variance"))
  expect_equal(ours$variance, reference[ours$area, "se"]^2)
  expect_equal(
    ours$n_eff,
    as.vector(tapply(kish(data$apistrat$pw, data$apistrat$cname), data$apistrat$cname, sum)[
      ours$area
    ])
  )
})
