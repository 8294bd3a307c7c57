test_that("designs give the estimates of their rows and weights, in every model", {
  skip_if_not_installed("survey")
  withr::local_options(warnPartialMatchDollar = FALSE)
  plain <- survey::svydesign(~1, weights = ~weight, data = survey_rows)
  rewritten <- structure(plain, class = c("tbl_svy", class(plain)))
  rewritten$call <- "Called via srvyr"
  calibrated <- subset(
    survey::calibrate(
      survey::svydesign(~1, weights = ~weight, data = county_survey), ~1, sum(county_survey$weight)
    ),
    county <= "10"
  )
  pps <- survey::svydesign(~1, fpc = ~ I(1 / weight), data = survey_rows, pps = "brewer")
  lonely <- survey::svydesign(
    ~1, strata = ~ I(seq_along(age) == 1), weights = ~weight, data = survey_rows
  )
  for (model in names(models)) {
    reference <- small_estimates(model, survey_rows, cell_rows, draws = 2000)
    for (design in list(plain, rewritten, calibrated, pps, lonely, survey::as.svrepdesign(plain))) {
      table <- small_estimates(model, design, cell_rows, weights = NULL, draws = 2000)
      expect_equal(table[c("area", "n", "direct")], reference[c("area", "n", "direct")])
      expect_lt(max(abs(table$estimate - reference$estimate) / table$mcse), 6)
    }
    unweighted <- suppressWarnings(survey::svydesign(~1, data = survey_rows))
    expect_equal(
      small_estimates(model, unweighted, weights = NULL),
      small_estimates(model, survey_rows, weights = NULL)
    )
    expect_error(fit_small(model, plain), "`weights` cannot be given", class = "saefuse_error")
  }
  expect_message(direct_estimates(~bmi, lonely, ~county), "only one cluster")
  expect_error(
    sae_area(bmi ~ 1, plain, ~county, ~weight), "unit records", class = "saefuse_error"
  )
  expect_error(
    sae_unit(bmi ~ 1, survey_rows, ~county, population = plain), "not a survey design",
    class = "saefuse_error"
  )
  expect_message(
    sae_unit(bmi ~ 1, survey_rows, ~county, ~weight, nonprob = plain, nonprob_weights = "none"),
    "is a survey design"
  )
})

test_that("clustering widens the intervals, in every model", {
  data <- api()
  withr::local_options(warnPartialMatchDollar = FALSE)
  cells <- stats::aggregate(list(N = rep(1, 6194)), data$apipop[c("stype", "awards")], sum)
  fits <- list(
    function(d, w) sae_unit(api00 ~ 1, d, ~stype, w, seed = 1),
    function(d, w) sae_unit(api00 > 650 ~ 1, d, ~stype, w, family = binomial(), seed = 1),
    function(d, w) sae_cells(api00 > 650 ~ 1, d, ~stype, ~awards, cells, w, seed = 1),
    function(d, w) sae_subarea(api00 > 650 ~ 1, d, ~stype, weights = w, seed = 1),
    function(d, w) sae_selection(api00 > 650 ~ 1, d, ~stype, w, seed = 1),
    function(d, w) {
      sae_area(
        estimate ~ 1, direct_estimates(api00 > 650 ~ 1, d, ~stype, w), ~area, n_eff = ~n_eff,
        seed = 1
      )
    }
  )
  for (rows in list(data$apiclus1, data$apiclus2)) {
    design <- survey::svydesign(~dnum, weights = ~pw, data = rows)
    # The second sample has three schools a cluster, and svyby() finds almost no effect of them.
    least <- if (identical(rows, data$apiclus1)) 1.3 else 1
    for (fit in fits) {
      spread <- function(...) mean(estimates(quietly(fit(...)))$sd)
      independent <- spread(rows, ~pw)
      expect_gt(spread(design, NULL), least * independent)
      expect_gt(spread(survey::as.svrepdesign(design), NULL), least * independent)
    }
    by_county <- function(...) {
      mean(estimates(quietly(sae_unit(api00 ~ 1, ..., area = ~cname, seed = 1)))$sd)
    }
    expect_gt(by_county(design), by_county(rows, weights = ~pw))
  }
})
