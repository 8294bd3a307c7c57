x_prob <- stats::model.matrix(~ age + bmi, county_survey)
x_nonprob <- stats::model.matrix(~ age + bmi, county_panel)
weigh <- function(data = county_survey, ...) {
  propensity_weights(~ age + bmi, data, county_panel, ~weight, ...)
}

test_that("the weights solve Chen, Li and Wu's equation", {
  fit <- weigh()
  expect_equal(
    colSums(x_nonprob),
    colSums(county_survey$weight * drop(stats::plogis(x_prob %*% coef(fit))) * x_prob)
  )
  expect_equal(weights(fit, scaled = FALSE), as.vector(1 / stats::plogis(x_nonprob %*% coef(fit))))
  expect_equal(sum(weights(fit)), sum(county_survey$weight))
})

test_that("weights with mean 1 use the population, or else the calibration form", {
  scaled <- transform(county_survey, weight = weight / mean(weight))
  expect_equal(weights(weigh(scaled, population = sum(county_survey$weight))), weights(weigh()))
  expect_message(fit <- weigh(scaled), "scale-free")
  expect_equal(colSums(weights(fit) * x_nonprob), colSums(scaled$weight * x_prob))
  outnumbered <- transform(county_survey, weight = ifelse(age == "65+", 1, weight))
  expect_message(fit <- weigh(outnumbered), "outnumbers")
  expect_equal(colSums(weights(fit) * x_nonprob), colSums(outnumbered$weight * x_prob))
})

test_that("the t mixture maximises its pseudo-likelihood", {
  chance <- function(eta) {
    drop(
      outer(drop(eta), c(1, 4, 8, 13, 20, 30, 40, 50), stats::pt) %*%
        c(0.125, 0.125, 0.25, 0.125, 0.125, 0.125, 0.08, 0.045)
    )
  }
  objective <- function(theta) {
    sum(stats::qlogis(chance(x_nonprob %*% theta))) +
      sum(county_survey$weight * log1p(-chance(x_prob %*% theta)))
  }
  fit <- weigh(link = "t_mixture")
  slopes <- vapply(
    1:5,
    function(k) {
      (objective(coef(fit) + 1e-6 * (1:5 == k)) - objective(coef(fit) - 1e-6 * (1:5 == k))) / 2e-6
    },
    1
  )
  expect_lt(max(abs(slopes)), 0.05)
  expect_equal(weights(fit, scaled = FALSE), unname(1 / chance(x_nonprob %*% coef(fit))))
})

test_that("diagnostics show the balance, and trimming caps the weights", {
  checks <- summary(weigh())
  expect_gt(max(abs(checks$balance$difference_before)), 0.15)
  expect_lt(max(abs(checks$balance$difference_after)), 0.03)
  trimmed <- weigh(trim = 1.5)
  expect_equal(max(weights(trimmed)) / mean(weights(trimmed)), 1.5)
  expect_equal(sum(weights(trimmed)), sum(county_survey$weight))
  expect_gt(summary(trimmed)$n_eff, checks$n_eff)
  expect_output(print(trimmed), "after trimming")
})

test_that("sae_unit() takes the weights as an object or a column", {
  fit <- function(choice, nonprob = county_panel) {
    estimates(sae_unit(
      obese ~ age + bmi, county_survey, ~county, ~weight, nonprob, nonprob_weights = choice,
      seed = 1
    ))
  }
  expect_equal(fit(weigh()), fit("propensity"))
  expect_equal(fit(~own, cbind(county_panel, own = weights(weigh()))), fit("propensity"))
  expect_error(fit(weigh(), county_panel[-1, ]), "same `nonprob`", class = "saefuse_error")
})

test_that("samples that do not overlap are an error, and dropped rows keep their place", {
  expect_error(
    quietly(propensity_weights(
      ~bmi, county_survey, transform(county_panel, bmi = bmi + 100), ~weight
    )),
    "bmi", class = "saefuse_error_overlap"
  )
  holed <- quietly(propensity_weights(
    ~bmi, county_survey, transform(county_panel, bmi = replace(bmi, 3, NA)), ~weight
  ))
  expect_equal(which(is.na(weights(holed))), 3)
})
