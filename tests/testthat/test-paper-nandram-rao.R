source(system.file("papers", "nandram-rao.R", package = "saefuse"), local = TRUE)
set.seed(1)
bmi <- simulated_bmi(0.5)
prob <- bmi$prob
panel <- bmi$nonprob
power <- sae_unit(
  bmi ~ age + sex, prob, ~county, ~weight, panel, method = "power", draws = 1000, seed = 1
)

# The densities integrate to 1, and have the draws' moments within four Monte Carlo errors.
expect_density_of_draws <- function(curves, fit) {
  table <- quietly(estimates(fit))
  expect_identical(unique(curves$area), table$area)
  moments <- vapply(split(curves, curves$area)[table$area], function(own) {
    mass <- own$density * diff(own$value[1:2])
    mean <- stats::weighted.mean(own$value, mass)
    c(sum(mass), mean, sqrt(stats::weighted.mean((own$value - mean)^2, mass)))
  }, numeric(3))
  expect_lt(max(abs(moments[1, ] - 1)), 0.005)
  expect_lt(max(abs(moments[2, ] - table$estimate) / table$mcse), 4)
  expect_lt(max(abs(moments[3, ] - table$sd) / table$mcse), 4)
}

test_that("the printed tables agree with each other, and imply a sigma of 1.5", {
  table <- printed_table("estimates")
  # Table 5 prints a CV of 0.011 for county 6's nps, where 0.332 / 27.932 is 0.012.
  expect_equal(table$estimate[abs(table$sd / table$estimate - table$cv) > 0.0006], 27.932)
  means <- split(table$estimate[table$statistic == "mean"], table$model[table$statistic == "mean"])
  expect_equal(round(100 * (means$nps / means$ps - 1), 1), c(3.8, 1.4, .6, -.7, -1.5, 5, 1.4, -3.7))
  expect_equal(round(printed_sigma(), 1), rep(1.5, 8))
})

test_that("the stand-in has the paper's sizes and the weights that are asked for", {
  paper <- printed_table("discounts")
  expect_equal(discounts(power)[c("n_nonprob", "n")], paper[c("n_nonprob", "n")])
  adjusted <- kish(simulated_bmi(0.09)$prob$weight, prob$county)
  expect_equal(as.vector(tapply(adjusted, prob$county, mean)), rep(0.09, 8), tolerance = 1e-6)
})

test_that("the inferred weights give Table 3's discounts, and ordinary weights do not", {
  set.seed(2)
  paper <- printed_table("discounts")
  own <- paste0("discount", 1:8)
  # Between stand-ins a discount varies by a third, so a mean of 12 has an error of a tenth.
  inferred <- rowMeans(discount_study(0.09, 12, draws = 400))
  expect_gt(mean(inferred[own]), min(paper$estimate))
  expect_lt(mean(inferred[own]), max(paper$estimate))
  expect_lt(abs(inferred[["sigma"]] - 1.5), 0.25)
  expect_gt(min(discount_study(0.9, 1)[own, ]), 0.5)
  matched <- rowMeans(discount_study(0.09, 12, 1.5 / sqrt(paper$estimate), draws = 400))
  expect_lt(max(abs(matched[own] / paper$estimate - 1)), 0.35)
  expect_lt(max(abs(matched[paste0("sd", 1:8)] / matched[own] - paper$cv)), 0.025)
})

test_that("rho is the area effects' share of the variance in each draw", {
  share <- function(fit, sigma) {
    draws <- parameter_draws(fit)
    as.vector(draws[, , "sd_area"]^2 / (draws[, , "sd_area"]^2 + draws[, , sigma]^2))
  }
  rho <- intra_area_correlation(power, 0.8, "equal")
  expect_equal(rho$estimate, mean(share(power, "sigma")))
  limits <- stats::quantile(share(power, "sigma"), c(0.1, 0.9), names = FALSE)
  expect_equal(c(rho$lower, rho$upper), limits, tolerance = 0.01)
  expect_gt(rho$ess_bulk, 400)
  mixture <- quietly(update(power, method = "mixture", nonprob = NULL, draws = 200, chains = 1))
  expect_equal(intra_area_correlation(mixture)$estimate, mean(share(mixture, "sigma_severe")))
  expect_error(area_densities(mixture), "one of the methods", class = "saefuse_error_argument")
  expect_error(
    intra_area_correlation(quietly(update(power, method = "calibrated", draws = 400))),
    "one of the methods", class = "saefuse_error_argument"
  )
  expect_error(intra_area_correlation(update(power, area = NULL, draws = 400)), "one area")
})

test_that("Rao-Blackwellised densities are those of the draws", {
  expect_density_of_draws(area_densities(power), power)
  alone <- update(power, nonprob = NULL)
  expect_density_of_draws(area_densities(alone), alone)
  # County 1 has no probability sample, county 2 no other, and county 9 neither.
  population <- data.frame(county = 9:1, N = 200, age = 45)
  uneven <- quietly(sae_unit(
    bmi ~ age, prob[prob$county != 1, ], ~county, ~weight, panel[panel$county != 2, ], population,
    method = "power_size", nonprob_weights = "none", draws = 1000, seed = 1, subset = age > 25
  ))
  expect_density_of_draws(area_densities(uneven), uneven)
  expect_equal(area_densities(alone, at = c(26, 27))$value, rep(c(26, 27), 8))
})

test_that("densities need the panel's means, and a normal mean", {
  earlier <- power
  earlier$posterior$details$panel_means <- NULL
  expect_error(area_densities(earlier), "saved before", class = "saefuse_error_format")
  expect_error(area_densities(power, at = NA), "finite numbers")
  logged <- quietly(update(power, transform = "log", nonprob = NULL, draws = 200, chains = 1))
  expect_error(area_densities(logged), "not normal")
})
