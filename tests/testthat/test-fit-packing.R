set.seed(5)
large <- expand.grid(county = 1:130, eth = gl(4, 1), age = gl(8, 1), educ = gl(16, 1))
large <- transform(large, N = 1 + stats::rpois(nrow(large), 20), z = sin(county))
large$odd <- ifelse(seq_len(nrow(large)) %in% 2:3, 2, stats::runif(nrow(large)) > 0.5)
polled <- large[sample.int(nrow(large), 15000, replace = TRUE), names(large) != "N"]
logit <- stats::rnorm(130, 0, 0.5)[polled$county] + as.integer(polled$eth) / 3 + polled$z - 1
polled$y <- stats::rbinom(15000, 1, stats::plogis(logit + stats::rnorm(15000, 0, 0.5)))
fit <- quietly(sae_cells(
  y ~ eth + age + educ + z + odd, polled, ~county, ~ eth + age + educ, large, draws = 2000, seed = 1
))

test_that("a large table's fit keeps neither its design matrix nor its cells' effects", {
  bytes <- function(x) as.double(utils::object.size(x))
  # object.size() counts the sample's matrix twice, though R holds it once.
  expect_true(rlang::is_reference(fit$posterior$effects$redraw$x, fit$sample$x))
  expect_lt(bytes(fit) - bytes(fit$sample$x), 2e7)
  expect_lt(bytes(fit$prediction$target), bytes(fit_target(fit)$x) / 4)
  expect_equal(
    fit_target(fit)$x, stats::model.matrix(~ eth + age + educ + z + odd, large),
    ignore_attr = TRUE
  )
  awkward <- list(x = cbind(a = 1:5e5 / 7, b = c(3, rep(1, 5e5 - 3), 2, 1)), area = rep(1L, 5e5))
  fit$prediction$target <- packed_target(awkward)
  expect_identical(fit_target(fit)$x, awkward$x)
})

test_that("pooled random numbers and single precision change no estimate by a tenth of its sd", {
  expect_true(fit$posterior$effects$pooled)
  exact <- fit
  exact$posterior$effects$pooled <- FALSE
  part <- large[large$county <= 12, ]
  for (by in c(~county, ~eth, ~1)) {
    tables <- lapply(list(fit, exact), predict, part, by = by)
    expect_lt(max(abs(tables[[1]]$estimate - tables[[2]]$estimate) / tables[[2]]$sd), 0.1)
    expect_lt(max(abs(tables[[1]]$sd / tables[[2]]$sd - 1)), 0.1)
  }
  expect_agree(predict(fit, part), estimates(fit)[1:12, ])
  expect_equal(predict(fit, large), estimates(fit))
})

test_that("a single cell's draws from the pool have the cells' own spread", {
  one <- large[large$county == 1 & large$eth == 1, ]
  one$N <- 1e16
  draws <- suppressWarnings(predict(fit, one, summary = FALSE, by = ~ age + educ))
  x <- stats::model.matrix(~ eth + age + educ + z + odd, one)
  eta <- fit$posterior$effects$coefficients %*% t(x)
  effects <- stats::qlogis(draws[, paste(one$age, one$educ, sep = ":")]) - eta -
    fit$posterior$effects$area[, 1]
  standard <- effects / fit$posterior$effects$sd_group
  expect_equal(stats::sd(standard), 1, tolerance = 0.02)
  correlation <- stats::cor(standard)
  expect_lt(max(abs(correlation[upper.tri(correlation)])), 0.12)
})

test_that("an extreme covariate in one cell costs its neighbours no digits", {
  part <- large[large$county == 1, ]
  part$odd[c(70, 200, 300)] <- 1e9
  exact <- fit
  exact$posterior$effects$pooled <- FALSE
  tables <- suppressWarnings(lapply(list(fit, exact), predict, part))
  expect_lt(abs(tables[[1]]$estimate - tables[[2]]$estimate) / tables[[2]]$sd, 0.1)
  expect_equal(tables[[1]]$sd / tables[[2]]$sd, 1, tolerance = 0.05)
})

test_that("a census of few distinct rows keeps each once, and gives what all its rows would", {
  census <- large[rep(seq_len(nrow(large)), 2), c("county", "eth", "age")]
  census$id <- seq_len(nrow(census))
  census$rooms <- 1 + census$id %% 3
  # A larger sample has classes of errors, and rounding decides the class of a row on a boundary.
  sample <- census[sample.int(nrow(census), 200), ]
  sample$income <- sample$rooms * exp(as.integer(sample$eth) / 3 + stats::rnorm(200, 0, 0.5))
  fit <- quietly(sae_unit(
    income ~ eth + age + offset(log(rooms)), sample, ~county, population = census, id = ~id,
    transform = "log", draws = 100, seed = 1
  ))
  expect_equal(nrow(patterned_target(fit)$x), 4 * 8 * 3)
  whole <- fit
  whole$prediction$target <- fit_target(fit)
  expect_equal(
    whole$prediction$target$x, cbind(stats::model.matrix(~ eth + age, census), log(census$rooms)),
    ignore_attr = TRUE
  )
  for (by in c(~county, ~eth)) {
    tables <- lapply(list(fit, whole), function(own) {
      quietly(estimates(own, c("mean", "gap", "gini"), threshold = 3, by = by))
    })
    expect_equal(tables[[1]], tables[[2]])
  }
  census$rooms[c(7, 7 + 130 * 96)] <- 0
  expect_error(predict(fit, census), "in 2 rows", class = "saefuse_error_values")
})
