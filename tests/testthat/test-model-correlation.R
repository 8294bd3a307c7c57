lags <- c(0.6, 0.35, 0.15)

# Simulated rates for 60 counties in 8 years, from the model itself.
simulated_rates <- function() {
  truth <- expand.grid(year = 2011:2018, county = 1:60, N = 5e4)
  series <- t(matrix(rnorm(480), 60) %*% chol(0.7^abs(outer(1:8, 1:8, `-`))))
  cbind(truth, truth = plogis(-1.5 + rnorm(60, 0, 0.3)[truth$county] + 0.25 * c(series)))
}

test_that("correlated errors agree with JAGS on the dense covariance, with gaps", {
  data <- small_panel()
  data$v <- withr::with_seed(1, runif(56, 0.1, 0.4))
  data$y[c(3, 10, 17:20)] <- NA
  fit <- fit_panel(data, neighbours = small_links, correlation = lags, draws = 8000)
  seen <- which(!is.na(data$y))
  between <- c(1, lags, 0)[1 + abs(outer(data$year, data$year, `-`))]
  covariance <- between * outer(data$id, data$id, `==`) * sqrt(outer(data$v, data$v))
  whiten <- solve(t(chol(covariance[seen, seen])))
  code <- paste("model {", structure_code, "
    for (k in 1:56) { theta[k] <- b0 + own[id[k], period[k]] + walk[period[k]] }
    for (k in 1:50) { at[k] <- theta[seen[k]]
      y[k] ~ dnorm(inprod(whiten[k, ], at), 1) }}")
  known <- c(
    structure_data(2.5 * sqrt(rms(data$y[seen])^2 + median(data$v[seen]))), data["id"],
    list(
      period = match(data$year, small_times), seen = seen, whiten = whiten,
      y = drop(whiten %*% data$y[seen])
    )
  )
  names <- structure_names[1:5]
  reference <- jags_draws(code, known, c("theta", names), 10000)
  expect_same_posterior(area_draws(fit), columns_of(reference, "theta"))
  expect_same_posterior(as.matrix(fit)[, names], reference[, names])
  pooled <- quietly(estimates(fit, by = ~id))
  expect_equal(pooled$direct_se[2], sqrt(sum(covariance[5:8, 5:8])) / 4)
})

test_that("a panel's Gaussian units are calibrated, in levels and changes", {
  prior <- sae_prior(
    sd_area = sd_prior("half_normal", 0.5), sd_area_time = sd_prior("half_normal", 0.3),
    sd_time = sd_prior("half_normal", 0.3)
  )
  root <- chol(toeplitz(c(1, lags)))
  rows <- expand.grid(year = 1:4, person = 1:8, id = 1:20)
  areas <- unique(rows[c("year", "id")])
  expect_calibrated(function() {
    # The priors are in units of the outcome's spread, which a fixed covariate decides.
    rows$x <- rep(c(-10, 10), each = 4)
    sd <- 10 * abs(rnorm(3, 0, c(0.05, 0.03, 0.03)))
    series <- t(matrix(rnorm(80), 20) %*% chol(runif(1)^abs(outer(1:4, 1:4, `-`))))
    truth <- rnorm(20, 0, sd[1])[areas$id] + sd[2] * c(series) + cumsum(rnorm(4, 0, sd[3]))
    rows$y <- rows$x + truth[4 * rows$id - 4 + rows$year] + c(t(matrix(rnorm(640), 160) %*% root))
    scales <- lapply(prior[c("sd_area", "sd_area_time", "sd_time")], `[[`, "scale")
    prior[names(scales)] <- lapply(scales, function(s) sd_prior("half_normal", s / rms(rows$y)))
    fit <- sae_unit(
      y ~ x, rows, ~id, population = cbind(areas, x = 0, N = 1e9), time = ~year, prior = prior,
      correlation = lags, draws = 200, chains = 1, threads = 1
    )
    contrasts <- function(x) cbind(x[, 1], x[, 2] - x[, 1], x[, 8] - x[, 5], rowMeans(x))
    list(
      truth = c(contrasts(t(truth)), 1),
      draws = cbind(contrasts(area_draws(fit)), as.matrix(fit)[, "sigma"])
    )
  }, 120)
})

test_that("a rotating panel's correlation is measured, and its levels and changes cover", {
  skip_if_not_installed("survey")
  withr::local_seed(1)
  scores <- replicate(8, {
    truth <- simulated_rates()
    design <- rotating_panel(truth, 40)
    score <- function(door, ...) {
      fit <- quietly(door(y ~ 1, design, ~county, time = ~year, draws = 600, ...))
      change <- changes(fit, 2011:2017, 2012:2018)
      rise <- c(t(diff(matrix(truth$truth, 8))))
      c(
        level = mean(covers(estimates(fit), truth$truth)), change = mean(covers(change, rise)),
        error = mean((change$estimate - rise)^2),
        lag = unname(lag_correlations(fit$sample$correlation)[1])
      )
    }
    cbind(
      area = score(sae_area), unit = score(sae_unit, family = "binomial"),
      independent = score(sae_unit, family = "binomial", correlation = 0)
    )
  })
  means <- apply(scores, 1:2, mean)
  for (door in c("area", "unit")) {
    # One sample's coverage has a standard deviation of 0.03, so that of eight has 0.01.
    expect_coverage(means["level", door], c(0.9, 0.98))
    expect_coverage(means["change", door], c(0.9, 0.98))
    expect_lt(means["error", door], means["error", "independent"])
    # Three quarters return, and their outcomes correlate by 0.68 at these rates.
    expect_equal(means["lag", door], 0.51, tolerance = 0.06)
  }
  expect_lt(means["level", "independent"], means["level", "unit"] - 0.03)
})

test_that("the correlation follows each area's own overlap, in any form of design", {
  skip_if_not_installed("survey")
  withr::local_seed(1)
  rows <- expand.grid(seat = 1:30, year = 1:4, area = 1:12, w = 100)
  # The panel is renewed after the second year, and every year in the last area.
  rows$person <- paste(rows$area, rows$seat, ifelse(rows$area == 12, rows$year, rows$year > 2))
  rows$y <- sqrt(0.8) * rnorm(1440)[match(rows$person, rows$person)] + sqrt(0.2) * rnorm(1440)
  design <- survey::svydesign(~person, strata = ~area, weights = ~w, data = rows)
  measured <- function(design) {
    fit <- quietly(sae_area(y ~ 1, design, ~area, time = ~year, draws = 100))
    pairs <- fit$sample$correlation
    list(
      pairs = pairs,
      value = function(from) {
        mean(pairs$value[pairs$to == pairs$from + 1 & pairs$from %in% seq(from, 44, 4)])
      }
    )
  }
  own <- measured(design)
  expect_equal(own$pairs$from, c(rbind(seq(1, 41, 4), seq(3, 43, 4))))
  expect_equal(own$value(1), 0.8, tolerance = 0.05)
  replicated <- measured(survey::as.svrepdesign(design, "bootstrap", replicates = 200))
  expect_equal(replicated$value(3), 0.8, tolerance = 0.06)
  expect_lt(replicated$value(2), 0.05)
  stacked <- survey::svydesign(
    ~person, strata = ~ interaction(area, year), weights = ~w, data = rows, nest = TRUE
  )
  expect_equal(measured(stacked)$pairs, own$pairs, tolerance = 0.01)
  given <- quietly(sae_unit(y ~ 1, rows, ~area, ~w, time = ~year, correlation = c(0.4, 0.1)))
  se <- estimates(given)$direct_se[1:4]
  pooled <- sqrt(sum(toeplitz(c(1, 0.4, 0.1, 0)) * outer(se, se))) / 4
  expect_equal(quietly(estimates(given, by = ~area))$direct_se[1], pooled, tolerance = 0.02)
  expect_warning(compare_models(given), class = "saefuse_warning_correlation")
  expect_message(direct_estimates(~y, design, ~ area + year), "recur over `year`")
  # An effect for each person allows for the same thing.
  fit <- quietly(sae_unit(y ~ (1 | person), design, ~area, time = ~year, draws = 100))
  expect_false(is_correlated(fit$sample$correlation))
})

test_that("overlapping periods are correlated by their overlap, and fiscal years are not", {
  data <- small_panel()
  data$year <- match(data$year, small_times)
  with_labels <- function(labels) transform(data, year = labels[year])
  windows <- fit_panel(with_labels(paste0(2011:2014, "-", 2015:2018)))
  expect_equal(
    area_draws(windows), area_draws(fit_panel(data, correlation = 4:1 / 5)), ignore_attr = TRUE
  )
  expect_output(
    print(windows), "correlated by 0.80, 0.60, 0.40 at lags 1, 2, 3 (from overlap)", fixed = TRUE
  )
  short <- fit_panel(with_labels(sprintf("%d-%02d", 2001:2004, 5:8)))
  expect_equal(area_draws(short), area_draws(windows), ignore_attr = TRUE)
  fiscal <- fit_panel(with_labels(paste0(2011:2014, "/", 12:15)))
  expect_equal(area_draws(fiscal), area_draws(fit_panel(data)), ignore_attr = TRUE)
})

test_that("lags may be named or start at zero, and one that cannot be is refused", {
  expect_equal(read_lags(c("3" = 0.2, "1" = 0.5), "year"), c(0.5, 0, 0.2))
  expect_equal(read_lags(c(1, 0.6, 0.3), "year"), c(0.6, 0.3))
  expect_error(fit_panel(correlation = 1.2), "between -1 and 1", class = "saefuse_error_argument")
  expect_error(fit_panel(time = NULL, correlation = 0.5), "needs `time`")
  data <- transform(small_panel(), year = match(year, small_times))
  expect_error(fit_panel(data, correlation = 0.9), "0.9^(1:3)", fixed = TRUE)
})

test_that("cells' effects count in the means whose errors are correlated, as crossed ones do", {
  cells <- expand.grid(group = letters[1:3], year = 2011:2014, county = 1:15, N = 1e4)
  rows <- withr::with_seed(1, {
    cbind(cells[rep(1:180, 6), 1:3], y = rnorm(1080, rnorm(180), 0.7))
  })
  own <- sd_prior("half_normal", 1)
  fit_by <- function(door, ...) {
    quietly(door(
      ..., data = rows, area = ~county, population = cells, family = "gaussian", time = ~year,
      correlation = lags, prior = sae_prior(sd_cell = own, sd_crossed = own), seed = 1
    ))
  }
  expect_agree(
    estimates(fit_by(sae_cells, y ~ 1, cells = ~group)),
    estimates(fit_by(sae_unit, y ~ (1 | county:year:group)))
  )
  grid <- list(place = rep(1:2, each = 3))
  expect_false(has_costly_mean(1:60, rep(1:6, 10), grid))
  expect_true(has_costly_mean(1:600, rep(1:6, 100), grid))
  expect_false(has_costly_mean(rep(1:300, each = 2), rep(1:6, 100), grid))
})
