melanoma <- function() {
  skip_if_not_installed("mlmRev")
  mlmRev::Mmmec
}

# The default prior of `sd_area`, on which (sd / 0.5)^2 / (1 + (sd / 0.5)^2) is uniform.
count_code <- "
  u ~ dunif(0, 1)
  sd_area <- 0.5 * sqrt(u / (1 - u))
  b0 ~ dnorm(0, 0.01)
"

test_that("standardised ratios agree with JAGS on melanoma deaths", {
  data <- melanoma()
  fit <- sae_area(
    deaths ~ uvb + offset(log(expected)), data, ~county, family = poisson(), draws = 8000, seed = 1
  )
  code <- paste("model {", count_code, "b1 ~ dnorm(0, 1)
    for (i in 1:354) {
      eta[i] ~ dnorm(b0 + b1 * uvb[i], sd_area^-2)
      ratio[i] <- exp(eta[i])
      deaths[i] ~ dpois(expected[i] * ratio[i])
    }}")
  reference <- jags_draws(code, data[c("deaths", "uvb", "expected")], c("ratio", "b1", "sd_area"))
  some <- seq(1, 354, 12)
  expect_same_posterior(area_draws(fit)[, some], columns_of(reference, "ratio")[, some])
  expect_same_posterior(as.matrix(fit)[, c("uvb", "sd_area")], reference[, c("b1", "sd_area")])
  nations <- estimates(fit, by = ~nation)
  sums <- rowsum(cbind(data[c("deaths", "expected")], fitted = fitted(fit)), data$nation)
  sums <- sums[nations$area, ]
  expect_equal(nations$direct, sums$deaths / sums$expected)
  expect_equal(estimates(fit, "total", by = ~nation)$estimate, sums$fitted, tolerance = 1e-4)
})

test_that("both families agree with JAGS on North Carolina's infant deaths, with neighbours", {
  skip_if_not_installed("sf")
  nc <- sf::st_read(system.file("shape/nc.shp", package = "sf"), quiet = TRUE)
  nc <- nc[order(nc$FIPS), ]
  linked <- 1 * suppressMessages(sf::st_touches(nc, sparse = FALSE))
  dimnames(linked) <- list(nc$FIPS, nc$FIPS)
  parts <- eigen(diag(rowSums(linked)) - linked, symmetric = TRUE)
  root <- parts$vectors[, -100] %*% diag(parts$values[-100]^-0.5)
  scale <- exp(mean(log(rowSums(root^2))))
  links <- which(linked * upper.tri(linked) == 1, arr.ind = TRUE)
  likelihoods <- c(
    poisson = "y[i] ~ dpois(births[i] * rate[i])",
    negative_binomial = "y[i] ~ dnegbin(size / (size + births[i] * rate[i]), size)"
  )
  for (family in names(likelihoods)) {
    fit <- quietly(sae_area(
      SID74 ~ offset(log(BIR74 / 1000)), nc, ~FIPS, family = family, neighbours = linked,
      draws = 12000, seed = 1
    ))
    code <- paste("model {", count_code, "root_share ~ dunif(0, 1)
      dispersion ~ dt(0, 1, 3) T(0, )
      size <- dispersion^-2
      for (k in 1:length(from)) { zero[k] ~ dnorm(smooth[from[k]] - smooth[to[k]], scale) }
      centred ~ dnorm(mean(smooth), 100)
      for (i in 1:100) {
        smooth[i] ~ dnorm(0, 1e-6)
        e[i] ~ dnorm(0, 1)
        log(rate[i]) <- b0 + sd_area * (root_share * smooth[i] + sqrt(1 - root_share^2) * e[i])
      ", likelihoods[[family]], "}}")
    # The intercept takes up the little that the effects' mean is left free to vary.
    known <- list(
      y = nc$SID74, births = nc$BIR74 / 1000, scale = scale, from = links[, 1], to = links[, 2],
      zero = numeric(nrow(links)), centred = 0
    )
    reference <- jags_draws(code, known, c("rate", "sd_area"), 6000, list(smooth = numeric(100)))
    some <- seq(1, 100, 7)
    expect_same_posterior(area_draws(fit)[, some], columns_of(reference, "rate")[, some])
    expect_same_posterior(as.matrix(fit)[, "sd_area"], reference[, "sd_area"])
  }
})

test_that("negative binomial counts in periods are calibrated", {
  half <- function(scale) sd_prior("half_normal", scale)
  prior <- sae_prior(
    sd_area = half(0.5), sd_time = half(0.2), sd_area_time = half(0.3), dispersion = half(0.5)
  )
  table <- expand.grid(year = small_times, id = 1:14)
  table$exposure <- withr::with_seed(1, rlnorm(56, 3, 1))
  expect_calibrated(function() {
    sd <- abs(rnorm(4, 0, c(0.5, 0.2, 0.3, 0.5)))
    effects <- structured_effects(sd[1], runif(1)^2, sd[2], sd[3], runif(1))
    rate <- exp(c(t(matrix(effects$own + effects$walk, 14))))
    table$y <- rnbinom(56, sd[4]^-2, mu = table$exposure * rate)
    fit <- sae_area(
      y ~ offset(log(exposure)), table, ~id, family = "negative_binomial", time = ~year,
      neighbours = small_links, prior = prior, draws = 600, chains = 1, threads = 1
    )
    list(
      truth = c(rate[c(1, 30)], sd[1], sd[4]^-2),
      draws = cbind(area_draws(fit)[, c(1, 30)], as.matrix(fit)[, c("sd_area", "size")])
    )
  }, 100)
})

test_that("rates are predicted without a count, an exposure, or a row", {
  data <- melanoma()[1:60, c("county", "deaths", "expected", "uvb")]
  rates <- function(data, ...) {
    quietly(sae_area(
      deaths ~ uvb + offset(log(expected)), data, ~county, family = poisson(), seed = 1, ...
    ))
  }
  listed <- estimates(rates(data[-1, ], population = data[-2]))
  expect_agree(estimates(rates(transform(data, deaths = replace(deaths, 1, NA)))), listed)
  expect_agree(estimates(rates(transform(data, expected = replace(expected, 1, NA)))), listed)
  expect_agree(quietly(predict(rates(data[-1, ]), data[c("county", "uvb")]))[c(60, 1:59), ], listed)
  # A column `N` is no exposure.
  overall <- estimates(rates(data), by = ~1)
  expect_equal(estimates(rates(cbind(data, N = 1:60, n = 1e4)), by = ~1), overall)
  expect_equal(predict(rates(data), cbind(data, N = 1:60), by = ~1), overall)
  expect_match(
    readLines(report(rates(data), withr::local_tempfile(fileext = ".html"))), "rates behind",
    all = FALSE
  )
})

test_that("counts that cannot be read are refused, and an unlogged offset is doubted", {
  data <- melanoma()[1:40, ]
  counts <- function(formula = deaths ~ offset(log(expected)), ..., table = data) {
    quietly(sae_area(formula, table, ~county, family = poisson(), draws = 200, ...))
  }
  expect_error(counts(deaths / expected ~ 1), "must hold counts", class = "saefuse_error_values")
  expect_error(counts(variance = ~expected), "`variance` cannot be given with counts")
  expect_error(counts(estimator = "reml"), "`estimator` cannot be given with counts")
  expect_error(counts(weights = ~expected), "table of each area's count")
  expect_error(
    suppressWarnings(counts(table = transform(data, expected = replace(expected, 2, 0)))),
    "positive exposure"
  )
  expect_warning(counts(deaths ~ offset(expected)), "offset(log(expected))", fixed = TRUE)
  expect_warning(counts(population = transform(data, expected = 10 * expected)), "differs between")
  expect_error(sae_area(deaths ~ offset(log(expected)), data, ~county), "family = poisson")
})
