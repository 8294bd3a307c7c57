source(system.file("papers", "ganesh.R", package = "saefuse"), local = TRUE)
samples <- withr::with_seed(1, ganesh_samples())
table <- ganesh_table(samples)
national <- function(outcome, ...) {
  direct_estimates(
    stats::reformulate("1", outcome), samples$survey, ~nation, ~weight, samples$panel, ~weight, ...
  )
}

test_that("one factor gives Table 1's combined column from its first two", {
  # Each printed figure is within 0.05 points of its value, and so is a weighted mean of two.
  rounding <- 2 * 0.0005
  margins <- sqrt(
    (0.645 * ganesh_column("probability", "margin"))^2 +
      (0.355 * ganesh_column("nonprob", "margin"))^2
  )
  expect_lt(max(abs(margins - ganesh_column("combined", "margin"))), rounding)
  for (outcome in ganesh_outcomes) {
    ours <- national(outcome, composite = 0.645)
    expect_lt(abs(ours$estimate - ganesh_column("probability")[outcome]), 0.0005)
    expect_lt(abs(ours$nonprob_estimate - ganesh_column("nonprob")[outcome]), 0.0005)
    expect_lt(abs(ours$composite_estimate - ganesh_column("combined")[outcome]), rounding)
  }
})

test_that("the stand-in has the paper's sizes, and its table holds direct estimates", {
  expect_equal(c(nrow(samples$survey), nrow(samples$panel), nrow(table)), c(7218, 33331, 48))
  expect_gt(min(stats::cor(samples$survey[ganesh_outcomes])), 0.05)
  direct <- direct_estimates(milk ~ 1, samples$survey, ~domain, ~weight, samples$panel, ~weight)
  expect_equal(
    direct[c("estimate", "n_eff", "nonprob_estimate", "nonprob_n_eff")],
    table[c("milk", "n_eff", "np_milk", "np_n_eff")], ignore_attr = TRUE
  )
})

# The paper's equations (1) to (7) and (9) to (17), for fixed effects `x`, by dense matrices.
by_hand <- function(p, n_eff, x) {
  y <- 2 * asin(sqrt(p))
  z <- diag(48)[rep_len(1:48, length(y)), ]
  at <- function(variance) {
    inverse <- solve(variance * tcrossprod(z) + diag(1 / n_eff))
    beta <- solve(t(x) %*% inverse %*% x, t(x) %*% inverse %*% y)
    errors <- y - x %*% beta
    list(
      deviance = drop(t(errors) %*% inverse %*% errors) - determinant(inverse)$modulus[1],
      theta = drop(x[1:48, ] %*% beta + variance * t(z) %*% inverse %*% errors)
    )
  }
  best <- stats::optimize(function(v) at(v)$deviance, c(0, 0.1), tol = 1e-10)$minimum
  unname(sin(at(best)$theta / 2)^2)
}

test_that("the vignette's calls are the paper's estimators", {
  all <- stats::model.matrix(~ age + education + race + sex, table)
  all <- cbind(all, as.matrix(table[paste0("np_", ganesh_outcomes)]))
  for (outcome in c("food", "peanut")) {
    fit <- quietly(ganesh_fit(table, outcome))
    x <- all[, names(coef(fit)), drop = FALSE]
    expect_equal(unname(fitted(fit)), by_hand(table[[outcome]], table$n_eff, x), tolerance = 1e-5)
    fit <- quietly(ganesh_fit(table, outcome, "bivariate"))
    x <- all[c(1:48, 1:48), sub("^bias:", "", names(coef(fit)))]
    x[1:48, startsWith(names(coef(fit)), "bias:")] <- 0
    p <- unlist(table[paste0(c("", "np_"), outcome)])
    expected <- by_hand(p, c(table$n_eff, table$np_n_eff), x)
    expect_equal(unname(fitted(fit)), expected, tolerance = 1e-5)
  }
})
