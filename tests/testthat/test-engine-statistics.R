# The engine's small tasks, each against R's own functions or the formula that defines it.

families <- c("gaussian", "binomial", "poisson", "gamma", "negative_binomial")

inverse_link <- function(family, link) {
  switch(family, gaussian = link, binomial = stats::plogis(link), exp(link))
}

unit_variance <- function(family, mean, dispersion) {
  switch(
    family,
    gaussian = dispersion^2 + 0 * mean, binomial = mean * (1 - mean), poisson = mean,
    gamma = (dispersion * mean)^2, negative_binomial = mean + (dispersion * mean)^2
  )
}

# Draws for three areas whose one coefficient is 1, so that a donor's `x` is its linear predictor.
unsampled_draws <- function(family, rows, counts, sd_group = 0, draws = 20000) {
  each <- function(value) rep(value, draws)
  effects <- new_effects(family, cbind(each(1)), matrix(0, draws, 3), each(0.5))
  effects$sd_group <- each(sd_group)
  ones <- rep(1, length(rows$area))
  usual <- list(weight = ones, people = ones, copies = ones, group = seq_along(ones))
  request <- list(effects = effects, rows = utils::modifyList(usual, rows), counts = counts)
  engine("unsampled", request, new_control(draws, 1, 1, 2, FALSE))
}

test_that("unsampled units have their family's mean and variance", {
  for (family in families) {
    mean <- inverse_link(family, 0.7)
    for (people in c(1, 4)) {
      rows <- list(x = cbind(c(0.7, 0.7)), area = 1:2, people = rep(people, 2))
      found <- unsampled_draws(family, rows, c(6, 0, 6), sd_group = (people - 1) * 1e-9)
      units <- 6 * people
      expect_equal(colMeans(found$people), c(units, 0, units))
      expect_equal(colMeans(found$total), c(units, 0, units) * mean, tolerance = 0.01)
      expect_equal(
        apply(found$total, 2, stats::var), c(units, 0, units) * unit_variance(family, mean, 0.5),
        tolerance = 0.04
      )
    }
    for (sd_group in c(0, 1)) {
      huge <- unsampled_draws(family, list(x = cbind(900), area = 1L), c(5, 5, 5), sd_group, 10)
      expect_true(all(is.finite(huge$total)))
    }
  }
  fresh <- unsampled_draws("poisson", list(x = cbind(1), area = 1L), c(10, 0, 0), sd_group = 0.6)
  expect_equal(mean(fresh$total[, 1]), 10 * exp(1 + 0.6^2 / 2), tolerance = 0.01)
})

test_that("unsampled people vary by which donors they copy", {
  x <- rep(c(0, 2), 500)
  rows <- list(x = cbind(x), area = rep(1L, 1000))
  for (family in families) {
    means <- inverse_link(family, x)
    found <- unsampled_draws(family, rows, c(10, 0, 0))$total[, 1]
    each <- mean(unit_variance(family, means, 0.5)) + mean((means - mean(means))^2)
    expect_equal(stats::var(found), 10 * each, tolerance = 0.05)
  }
})

test_that("lent donors are their own area's one more donor, and serve no other area", {
  rows <- list(
    x = cbind(c(10, 100, 200, 50)), area = c(1L, 2L, 2L, 1L), lent = c(0, 1, 1, 1),
    weight = c(1, 3, 1, 7)
  )
  for (sd_group in c(0, 0.1)) {
    found <- unsampled_draws("gaussian", rows, c(5, 5, 5), sd_group)
    expect_equal(colMeans(found$total) / 5, c(30, 125, 10), tolerance = 0.01)
  }
  rows$lent[1] <- 1
  expect_error(unsampled_draws("gaussian", rows, c(5, 5, 5)), "no donors")
})

test_that("fitted values are those at the posterior means", {
  withr::local_seed(1)
  control <- new_control(40, 1, 1, 2, FALSE)
  random <- function(columns) matrix(stats::rnorm(40 * columns), 40)
  groups <- random(2)
  rows <- list(
    x = cbind(1, 1:4 / 4), area = c(1L, 2L, 2L, 1L), group = c(1L, 2L, 3L, 1L),
    mix = c(2L, 1L, 1L, 2L)
  )
  for (family in families) {
    effects <- new_effects(family, random(2), random(2), stats::runif(40, 1, 2))
    effects$sd_group <- rep(1, 40)
    effects$crossed <- random(2)
    effects$mixes <- list(column = 1:2, value = cbind(c(1, 3)))
    effects$groups <- writeBin(c(groups), raw(), size = 4, endian = "little")
    link <- drop(rows$x %*% colMeans(effects$coefficients)) + colMeans(effects$area)[rows$area] +
      c(colMeans(groups), 0)[rows$group] + (c(1, 3) * colMeans(effects$crossed))[rows$mix]
    mean <- inverse_link(family, link)
    expected <- list(
      link = link, mean = mean,
      slope = (inverse_link(family, link + 1e-5) - inverse_link(family, link - 1e-5)) / 2e-5,
      variance = unit_variance(family, mean, mean(effects$dispersion))
    )
    found <- engine("fitted", list(effects = effects, rows = rows), control)
    expect_equal(found, expected, tolerance = 1e-6)
  }
  effects <- new_effects("gaussian", random(2), random(2))
  effects$sd_group <- rep(1, 40)
  sample <- c(rows[1:3], list(y = c(3, 1, -2, 4), weight = rep(1, 4)))
  effects$redraw <- sample
  request <- list(effects = effects, rows = sample, quantity = "mean")
  request$rows$precision <- rep(1, 4)
  expect_equal(
    engine("fitted", request, control)$link, colMeans(engine("pointwise", request, control))
  )
})

test_that("alignment gives each set's aggregate its mean and variance, or leaves it", {
  withr::local_seed(1)
  draws <- matrix(stats::rnorm(50 * 7), 50)
  aggregate <- cbind(rowMeans(draws[, 1:3]), 0.1, draws[, 5:7])
  found <- engine("align", list(
    draws = draws, set = c(1L, 1L, 1:5), aggregate = aggregate, centre = c(2, 1, NA, 1, 1),
    variance = c(0.3, 1, 1, -1, NA)
  ))
  moved <- rowMeans((draws + found$moves)[, 1:3])
  expect_equal(c(mean(moved), stats::var(moved)), c(2, 0.3))
  expect_equal(found$gap, cbind(moved - aggregate[, 1], matrix(0, 50, 4)))
  slopes <- stats::cov(draws[, 1:3], aggregate[, 1]) / stats::var(aggregate[, 1])
  expect_equal(found$loading, c(slopes, numeric(4)))
  expect_equal(found$moves, outer(found$gap[, 1], found$loading))
})

test_that("each gamma or negative binomial sample has its own dispersion", {
  withr::local_seed(1)
  dispersions <- c(0.3, 0.9, 0.55)
  shape <- rep(dispersions^-2, each = 3000)
  area <- rep_len(1:30, 9000)
  mean <- exp(2 + stats::rnorm(30, 0, 0.3)[area])
  outcomes <- list(
    gamma = stats::rgamma(9000, shape, shape / mean),
    negative_binomial = stats::rnbinom(9000, shape, mu = mean)
  )
  for (family in names(outcomes)) {
    request <- list(
      family = family, y = as.double(outcomes[[family]]), weight = rep(1, 9000),
      offset = rep(2, 9000), x = matrix(1, 9000), nonprob_starts = c(3001L, 6001L), sloped = 0,
      coefficient_sd = 5, terms = list(area = new_term("place", 30, sd_prior(), index = area)),
      dispersion = sd_prior(), kept = list(), unit = 1, most_work = 2e8
    )
    found <- engine("structured", request, new_control(1000, 2, 1, 2, FALSE))$dispersions
    expect_lt(max(abs(colMeans(found) - dispersions) / apply(found, 2, stats::sd)), 3.5)
    expect_lt(max(apply(found, 2, stats::sd)), 0.02)
  }
})

independence <- function(counts) {
  engine("independence", list(counts = counts + 0, table = rep(1L, ncol(counts))))
}

pearson <- function(counts) suppressWarnings(stats::chisq.test(counts, correct = FALSE))

test_that("tables get R's chi-squared test, or Fisher's when a count is expected to be small", {
  withr::local_seed(1)
  random <- function(k) {
    columns <- sample(2:7, 1)
    means <- sample(c(1, 3, 8, 25), 2, replace = TRUE)
    matrix(stats::rpois(2 * columns, means * stats::runif(2 * columns, 0.5, 1.5)) + 0:1, 2)
  }
  tables <- c(
    Filter(function(counts) all(rowSums(counts) > 0), lapply(1:300, random)),
    list(
      matrix(2, 2, 6), diag(2), rbind(c(1, 0, 3), c(4, 0, 1)), rbind(c(30, 0, 1), c(0, 30, 1)),
      rbind(c(300, 280, 350, 2), c(700, 690, 720, 3)), rbind(c(1, 7, 2), c(1e5, 1e5, 2e5))
    )
  )
  exact <- vapply(tables, function(counts) min(pearson(counts)$expected) < 5, NA)
  expect_gt(min(sum(exact), sum(!exact)), 30)
  expected <- unlist(Map(function(counts, exact) {
    if (exact) stats::fisher.test(counts, workspace = 2e7)$p.value else pearson(counts)$p.value
  }, tables, exact))
  expect_lt(max(abs(vapply(tables, independence, 1) / expected - 1)), 1e-6)
  expect_true(is.na(independence(rbind(1:3, 0))))
  expect_true(is.na(independence(cbind(1:2))))
})

test_that("a table too large for Fisher's test gets the chi-squared one", {
  withr::local_seed(1)
  wide <- cbind(matrix(stats::rpois(198, 60), 2), 1)
  for (counts in list(wide, rbind(c(1e9, 1e9, 1), c(1e9, 1e9 + 1e5, 2)))) {
    expect_equal(independence(counts), pearson(counts)$p.value)
  }
})

test_that("the biserial test is cor.test(), for units or counts", {
  withr::local_seed(1)
  for (most in c(3, 5000)) {
    trials <- sample(most, 60, replace = TRUE)
    x <- stats::runif(60)
    positives <- stats::rbinom(60, trials, 0.4)
    found <- engine("biserial", list(y = positives / trials, x = x, trials = trials + 0))
    counts <- c(positives, trials - positives)
    expected <- stats::cor.test(rep(rep(1:0, each = 60), counts), rep(c(x, x), counts))
    expect_equal(found, list(correlation = unname(expected$estimate), p_value = expected$p.value))
  }
  test <- function(y, x) unlist(engine("biserial", list(y = y, x = x, trials = 1 + 0 * y)))
  expect_equal(test(c(0, 0, 1, 1), c(1, 1, 2, 2)), c(correlation = 1, p_value = 0))
  expect_true(all(is.na(c(test(c(0, 1), c(1, 2)), test(rep(1, 3), 1:3 / 2)))))
  expect_true(all(is.na(c(test(c(0, 1, 1), rep(0.1, 3)), test(numeric(), numeric())))))
})

test_that("Wald's and Geweke's p-values follow their formulas", {
  withr::local_seed(1)
  root <- matrix(stats::rnorm(20), 5) %*% diag(c(1, 1e-6, 1, 1e6))
  estimate <- c(2, 3e-6, -1, 0)
  wald <- function(...) engine("wald", list(estimate = estimate, root = root, tested = list(...)))
  expected <- function(k) {
    statistic <- sum(estimate[k] * solve(crossprod(root)[k, k], estimate[k], tol = 0))
    stats::pchisq(statistic, length(k), lower.tail = FALSE)
  }
  expect_equal(wald(1L, 2:4, 4L), c(expected(1), expected(2:4), 1))
  root[, 1] <- 0
  expect_error(wald(1:2), class = "saefuse_error_numerical")
  draws <- cbind(a = stats::rnorm(400), b = stats::rnorm(400) + 1:400 / 200, c = 1)
  table <- convergence_table(draws, new_control(400, 2, 1, 2, FALSE))
  expect_equal(log(table$geweke_p), log(2 * stats::pnorm(-abs(table$geweke_z))))
})

test_that("autocorrelations are acf()'s", {
  withr::local_seed(1)
  for (length in c(2, 12, 300)) {
    draws <- array(cumsum(stats::rnorm(length * 6)), c(length, 2, 3))
    expected <- apply(draws, 2:3, function(chain) stats::acf(chain, 20, plot = FALSE)$acf)
    found <- engine("autocorrelation", list(draws = draws, lags = 20))
    expect_equal(found, matrix(expected, ncol = 6))
  }
  expect_true(all(is.na(engine("autocorrelation", list(draws = matrix(0.1, 30), lags = 20)))))
})

test_that("ranks and their quantiles are R's, with ties and within sets", {
  withr::local_seed(1)
  draws <- matrix(round(stats::rnorm(200 * 9), 1), 200)
  draws[, 2] <- NA
  set <- rep_len(c(1L, 4L), 9)
  for (sign in c(1, -1)) {
    ranks <- apply(sign * draws, 1, function(draw) stats::ave(draw, set, FUN = rank))
    for (level in c(0.5, 0.9, 0.95)) {
      found <- engine("ranks", list(draws = draws, set = set, decreasing = sign < 0, level = level))
      limits <- apply(ranks, 1, stats::quantile, 0.5 + c(0, -0.5, 0.5) * level, type = 1)
      expect_equal(do.call(rbind, found), rbind(rowMeans(ranks), limits), ignore_attr = TRUE)
    }
  }
})

test_that("imputation is lm.fit()'s, and the determinant is determinant()'s", {
  withr::local_seed(1)
  x <- cbind(1, stats::rnorm(12), rep(1:0, c(2, 10)), 2000 + 1:12)
  aliased <- cbind(x, x[, 2] - 3, stats::rnorm(12))
  for (missing in list(1:2, 5, 3:12)) {
    y <- replace(stats::rnorm(12), missing, NA)
    line <- stats::lm.fit(aliased[-missing, ], y[-missing])
    predicted <- aliased %*% replace(line$coefficients, is.na(line$coefficients), 0)
    expect_equal(engine("impute", list(x = aliased, y = y)), list(
      y = replace(y, missing, predicted[missing]),
      variance = sum(line$residuals^2) / max(line$df.residual, 1)
    ))
  }
  expect_equal(engine("impute", list(x = matrix(0, 2, 0), y = c(NA, 2)))$y, c(0, 2))
  expect_error(engine("impute", list(x = x, y = NA * y)), class = "saefuse_error_numerical")
  half <- function(x) engine("half_log_determinant", list(x = x))
  expect_equal(half(x), c(determinant(crossprod(x))$modulus) / 2)
  expect_equal(c(half(x[, 0]), half(x[1:2, ])), c(0, -Inf))
})

test_that("widening adds the run's own normals, on the scale of the outcome's range", {
  withr::local_seed(1)
  control <- new_control(30, 1, 1, 2, FALSE)
  draws <- cbind(matrix(stats::runif(90), 30), 0.3, stats::runif(30))
  request <- list(
    draws = draws, area = c(1L, 2L, 3L, 4L), domain = c(3L, 2L, 1L, 1L), domains = 3,
    weight = c(1, 1, 0.5, 1.5, 1), value = c(0.8, 0.5, 0.6), miss = c(0.2, 0, -0.1), widen = 0.5
  )
  normals <- standard_normals(5, control)
  noise <- normals[, c(3, 1)] + 0.5 * normals[, 4:5]
  scales <- c(any = "none", positive = "log", proportion = "logit")
  for (range in names(scales)) {
    link <- area_links[[scales[[range]]]]$link
    size <- abs(link(c(0.6, 0.4)) - link(c(0.7, 0.3)))
    expected <- draws
    expected[, c(1, 3)] <- back_transform(
      link(draws[, c(1, 3)]) + sweep(noise, 2, size, `*`), scales[[range]]
    )
    found <- engine("widen", c(request, range = range), control)
    expect_equal(found, list(draws = expected, moved = TRUE))
  }
})

test_that("the covariance of totals has the variances of their combinations", {
  withr::local_seed(1)
  values <- matrix(stats::rnorm(72, 1), 24)
  strata <- list(
    cluster = rep(1:8, 3), stratum = rep(1:3, c(4, 3, 1)), sampled = c(6, 3, 1),
    fraction = c(0.2, 0, 0)
  )
  replicates <- list(factors = matrix(stats::rexp(120), 24), scales = c(1, 2, 0, 1, 1))
  designs <- list(
    list(), list(strata = strata), list(replicates = replicates),
    list(replicates = c(replicates, centred = TRUE))
  )
  combinations <- matrix(stats::rnorm(18), 3)
  for (design in designs) {
    sample <- new_sample(rep(1L, 24), weight = stats::runif(24, 1, 9), design = design)
    variance <- function(y) direct_totals(sample, y, rep(1L, 24), 1)$variance
    expect_equal(
      colSums(combinations * design_covariance(sample, values) %*% combinations),
      apply(values %*% combinations, 2, variance)
    )
  }
})

test_that("balance leaves out empty areas, and gives a constant no difference", {
  x <- cbind(c(1, 2, 4, 8), 0.1)
  sample <- list(x = x, weight = c(1, 3, 2, 2), trials = c(1, 2, 1, 1), area = c(1L, 1L, 2L, 2L))
  reference <- list(x = x, weight = rep(1, 4), area = c(1L, 1L, 1L, 3L))
  found <- engine(
    "balance", list(sample = sample, reference = reference, areas = 4, yardstick = "sample")
  )
  spread <- sqrt(stats::cov.wt(x, sample$weight, method = "ML")$cov[1, 1])
  expect_equal(found$area, c(1, 1))
  expect_equal(found$means$before, c(5 / 3, 0.1))
  expect_equal(found$means$difference_after, c((7 / 4 - 7 / 3) / spread, NaN))
  expect_equal(found$n_eff, c(16 / 5.5, 2, 0, 0))
})
