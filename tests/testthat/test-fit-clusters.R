# A simulated demographic survey: `clusters` in each area, of which a third are urban.
cluster_survey <- function(areas = 25, clusters = 6, units = 10, sd = c(0.5, 1)) {
  rows <- expand.grid(unit = seq_len(units), psu = seq_len(clusters), area = seq_len(areas))
  rows$cluster <- 100 * rows$area + rows$psu
  rows$urban <- 1 * (rows$psu %% 3 == 0)
  effect <- rnorm(areas, 0, sd[1])
  rows$link <- -1.2 + rows$urban + effect[rows$area] + rep(
    rnorm(areas * clusters, 0, sd[2]), each = units
  )
  population <- data.frame(
    area = seq_len(areas), urban = rep(0:1, each = areas), N = runif(2 * areas, 1e8, 5e8)
  )
  list(rows = rows, population = population, link = -1.2 + population$urban + effect)
}

over_clusters <- function(link, sd, inverse) {
  z <- seq(-8, 8, 0.02)
  drop(inverse(link + outer(rep_len(sd, length(link)), z)) %*% prop.table(dnorm(z)))
}

by_area <- function(values, population) {
  as.vector(rowsum(values * population$N, population$area) / rowsum(population$N, population$area))
}

test_that("each draw integrates over the clusters inside the link, with any slopes", {
  withr::local_seed(1)
  z <- cluster_survey()
  outcomes <- list(
    binomial = list(rbinom(1500, 1, plogis(z$rows$link)), plogis),
    poisson = list(rpois(1500, exp(z$rows$link)), exp),
    gaussian = list(rnorm(1500, z$rows$link), identity)
  )
  z$rows$x <- rep(c(1, 2), 750)
  population <- cbind(z$population, x = 2)
  population$N <- 1e6 * population$N
  for (family in names(outcomes)) {
    z$rows$y <- outcomes[[family]][[1]]
    fit <- quietly(sae_unit(
      y ~ urban + (x || cluster), z$rows, ~area, population = population, family = family,
      draws = 40, seed = 1
    ))
    fit$blueprint$finish$widened <- FALSE
    draw <- as.matrix(fit)[7, ]
    link <- draw[[1]] + draw[[2]] * population$urban + fit$posterior$effects$area[7, ]
    sd <- sqrt(draw[["sd_cluster"]]^2 + 4 * draw[["sd_x|cluster"]]^2)
    right <- by_area(over_clusters(link, sd, outcomes[[family]][[2]]), population)
    found <- quietly(predict(fit, population, summary = FALSE))[7, ]
    expect_equal(unname(found), right, tolerance = 2e-4)
  }
})

test_that("urban and rural counts give calibrated shares, and a design counts clustering once", {
  skip_if_not_installed("survey")
  withr::local_seed(1)
  fit_to <- function(data, z) {
    quietly(sae_unit(
      y ~ urban + (1 | cluster), data, ~area, population = z$population, family = binomial(),
      draws = 400, seed = 1
    ))
  }
  covered <- errors <- NULL
  for (k in 1:16) {
    z <- cluster_survey()
    z$rows$y <- rbinom(1500, 1, plogis(z$rows$link))
    table <- estimates(fit_to(z$rows, z))
    truth <- by_area(over_clusters(z$link, 1, plogis), z$population)
    covered <- c(covered, covers(table, truth))
    errors <- c(errors, mean(table$estimate - truth))
  }
  expect_coverage(covered)
  expect_lt(abs(mean(errors)), 3 * sd(errors) / 4)
  design <- survey::svydesign(~cluster, strata = ~area, weights = rep(1, 1500), data = z$rows)
  expect_equal(estimates(fit_to(design, z))[c("estimate", "sd")], table[c("estimate", "sd")])
})

test_that("a census's spread and its mean on the log scale include the clusters'", {
  withr::local_seed(1)
  z <- cluster_survey(clusters = 30, units = 6, sd = c(0.2, 0.6))
  z$rows$y <- exp(rnorm(4500, z$rows$link, 0.5))
  z$population$N <- 1e8 * (2 - z$population$urban)
  fit <- quietly(sae_unit(
    y ~ urban + (1 | cluster), z$rows, ~area, population = z$population, transform = "log",
    draws = 400, seed = 1
  ))
  share <- prop.table(z$population$N)
  table <- quietly(estimates(fit, c("mean", "below"), threshold = 0.15, by = ~1))
  truth <- c(sum(share * exp(z$link + 0.61 / 2)), sum(share * pnorm(log(0.15), z$link, sqrt(0.61))))
  expect_lt(max(abs(table$estimate - truth) / table$sd), 3)
  # Without the clusters' variance both would be far off.
  expect_gt(abs(sum(share * pnorm(log(0.15), z$link, 0.5)) - truth[2]), 6 * table$sd[2])
})

test_that("a panel needs no clusters, and categories are not taken for them", {
  withr::local_seed(1)
  z <- cluster_survey()
  z$rows$y <- rnorm(1500, z$rows$link)
  fit_to <- function(formula, ...) {
    quietly(sae_unit(formula, z$rows, ~area, population = z$population, draws = 400, seed = 1, ...))
  }
  panel <- z$population[rep(1:50, 40), 1:2]
  panel$y <- rnorm(2000, z$link + 0.5, sqrt(2))
  alone <- estimates(fit_to(y ~ urban + (1 | cluster)))
  both <- estimates(fit_to(y ~ urban + (1 | cluster), nonprob = panel, nonprob_weights = "none"))
  expect_lt(mean(both$sd), 0.8 * mean(alone$sd))
  expect_gt(mean(covers(both, by_area(z$link, z$population))), 0.85)
  expect_warning(codes <- fit_to(y ~ urban + (1 | area:psu)), class = "saefuse_warning_clusters")
  expect_agree(estimates(codes), alone)
  expect_error(fit_to(y ~ urban + (1 | unit)), "need `unit` for the whole population")
  z$rows$cluster <- sprintf("%05d", z$rows$cluster)
  expect_equal(estimates(fit_to(y ~ urban + (1 | cluster))), alone)
})
