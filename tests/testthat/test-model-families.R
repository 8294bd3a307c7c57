# Every door takes every family, with one sample or two. Each pairing is compared with one JAGS
# model. The data are informative enough that the coefficients' wide priors do not matter.

families <- list(
  gaussian = gaussian(), binomial = binomial(), poisson = poisson(), gamma = Gamma("log"),
  negative_binomial = "negative_binomial"
)
dispersion_names <- c(gaussian = "sigma", gamma = "shape", negative_binomial = "size")

# `spread` is sigma, or one over the root of the shape or size: what the dispersion's prior is on.
draw_outcomes <- function(family, link, spread) {
  count <- length(link)
  switch(
    family,
    gaussian = stats::rnorm(count, link, spread),
    binomial = stats::rbinom(count, 1, stats::plogis(link)),
    poisson = stats::rpois(count, exp(link)),
    gamma = stats::rgamma(count, spread^-2, spread^-2 / exp(link)),
    negative_binomial = stats::rnbinom(count, spread^-2, mu = exp(link))
  )
}

# Every sub-area has these four people, so it does not matter which one an unsampled one copies.
members <- data.frame(x = c(-1.3, -0.4, 0.4, 1.3), exposure = c(2, 0.5, 3, 1))

# Twelve areas in four districts. Their `part`s serve as sub-areas or as cells. The survey has
# parts 1 to 4, and the panel 3 to 7, with a bias and a dispersion of its own.
family_samples <- function(family, sd_part = 0, copies = 1, years = 1, sd_district = 0) {
  withr::local_seed(1)
  rows <- function(parts) {
    grid <- expand.grid(member = rep(1:4, copies), part = parts, area = 1:12, year = seq_len(years))
    cbind(grid, members[grid$member, ], district = (grid$area + 2) %/% 3, row.names = NULL)
  }
  z <- stats::rnorm(12)
  effect <- stats::rnorm(12, 0, 0.6)
  bias <- stats::rnorm(12, 0.5, 0.4)
  part <- matrix(stats::rnorm(12 * 7, 0, sd_part), 12)
  district <- stats::rnorm(4, 0, sd_district)
  drift <- matrix(stats::rnorm(12 * years, 0, 0.4 * (years > 1)), 12)
  with_outcome <- function(table, by_area, spread) {
    table$z <- z[table$area]
    link <- (if (family == "binomial") -0.3 else 1) + log(table$exposure) + 0.4 * table$x +
      0.3 * table$z + by_area[table$area] + part[cbind(table$area, table$part)] +
      district[table$district] + drift[cbind(table$area, table$year)] + 0.3 * (table$year - 1)
    cbind(table, y = draw_outcomes(family, link, spread))
  }
  list(
    survey = with_outcome(rows(1:4), effect, 0.45),
    panel = with_outcome(rows(3:7), bias + 0.8 * effect, 0.7)
  )
}

# Priors on a standard deviation called NAME, in `unit`s.
jags_priors <- c(
  half_t = "NAME ~ dt(0, unit^-2, 3) T(0, )",
  half_normal = "NAME ~ dnorm(0, unit^-2) T(0, )",
  shrinkage = "NAME_u ~ dunif(0, 1); NAME <- unit * sqrt(NAME_u / (1 - NAME_u))",
  half_shrinkage = "NAME_u ~ dunif(0, 1); NAME <- 0.5 * unit * sqrt(NAME_u / (1 - NAME_u))"
)

jags_outcomes <- c(
  gaussian = "y[j] ~ dnorm(link[j], spread[source[j]]^-2)",
  binomial = "y[j] ~ dbin(p[j], trials[j]); logit(p[j]) <- link[j]",
  poisson = "y[j] ~ dpois(m[j]); log(m[j]) <- link[j]",
  gamma = "y[j] ~ dgamma(k[source[j]], k[source[j]] / exp(link[j]))",
  negative_binomial = "y[j] ~ dnegbin(k[source[j]] / (k[source[j]] + exp(link[j])), k[source[j]])"
)

# The pieces of the JAGS model, each named after the standard deviation that brings it in.
# `level[i, s]` is area i's link in sample s, before the terms that vary inside areas.
jags_effects <- c(
  sd_area = "for (i in 1:12) {
    fixed[i] <- intercept + slope_z * z[i] DISTRICT
    level[i, 1] ~ dnorm(fixed[i], sd_area^-2)
  }",
  sd_bias = "for (i in 1:12) {
    level[i, 2] ~ dnorm(fixed[i] + shift + nonprob_slope * (level[i, 1] - fixed[i]), sd_bias^-2)
  }
  shift ~ dnorm(0, (5 * unit)^-2)
  nonprob_slope ~ dnorm(1, 16)",
  sd_part = "for (g in 1:max(part)) { part_effect[g] ~ dnorm(0, sd_part^-2) }",
  sd_district = "for (d in 1:4) { district_effect[d] ~ dnorm(0, sd_district^-2) }",
  sd_time = "walk[1] <- 0
  for (t in 2:max(year)) { walk[t] ~ dnorm(walk[t - 1], sd_time^-2) }",
  sd_area_time = "autocorrelation ~ dunif(0, 1)
  for (i in 1:12) {
    drift[i, 1] ~ dnorm(0, sd_area_time^-2)
    for (t in 2:max(year)) {
      drift[i, t] ~ dnorm(
        autocorrelation * drift[i, t - 1], sd_area_time^-2 / (1 - autocorrelation^2)
      )
    }
  }"
)
jags_terms <- c(
  sd_part = "part_effect[part[j]]", sd_time = "walk[year[j]]",
  sd_area_time = "drift[area[j], year[j]]"
)

# Draws from JAGS. `priors` names the model's standard deviations, and gives each one's prior.
reference_draws <- function(family, survey, panel = NULL, priors, with_z = TRUE) {
  rows <- cbind(rbind(survey, panel), source = rep(1:2, c(nrow(survey), NROW(panel))), trials = 1)
  if (family == "binomial") {
    rows <- stats::aggregate(cbind(y, trials) ~ ., rows, sum)
  }
  samples <- 1 + !is.null(panel)
  dispersed <- family %in% names(dispersion_names)
  link <- c("offset[j]", "slope_x * x[j]", "level[area[j], source[j]]")
  link <- c(link, jags_terms[intersect(names(jags_terms), names(priors))])
  code <- c(
    paste("for (j in 1:length(y)) { link[j] <-", paste(link, collapse = " + ")),
    jags_outcomes[family], "}",
    jags_effects[names(priors)], mapply(gsub, "NAME", names(priors), jags_priors[priors]),
    "intercept ~ dnorm(0, (10 * unit)^-2); slope_x ~ dnorm(0, (5 * unit)^-2)",
    "slope_z ~ dnorm(0, (5 * unit)^-2)",
    "for (s in 1:max(source)) { spread[s] ~ dt(0, unit^-2, 3) T(0, ); k[s] <- spread[s]^-2 }"
  )
  district <- if ("sd_district" %in% names(priors)) "+ district_effect[district[i]]" else ""
  code <- sub("DISTRICT", district, paste(c("model {", code, "}"), collapse = "\n"))
  first <- match(1:12, rows$area)
  data <- list(
    y = rows$y, x = rows$x, offset = log(rows$exposure), area = rows$area, year = rows$year,
    z = with_z * rows$z[first], district = rows$district[first],
    source = rows$source, trials = rows$trials,
    part = as.integer(interaction(rows$area, rows$part, drop = TRUE)),
    unit = if (family == "gaussian") rms(survey$y - log(survey$exposure)) else 1
  )
  used <- vapply(paste0("\\b", names(data), "\\b"), grepl, NA, code)
  shown <- c(
    "(Intercept)" = "intercept", x = "slope_x", z = if (with_z) "slope_z",
    rlang::set_names(names(priors)),
    if (samples == 2) c("bias:(Intercept)" = "shift", nonprob_slope = "nonprob_slope"),
    autocorrelation = if ("sd_area_time" %in% names(priors)) "autocorrelation"
  )
  iterations <- if (family %in% c("gamma", "negative_binomial")) 3000 else 8000
  draws <- jags_draws(
    code, data[used], c(shown, "level", "spread"), iterations,
    list(spread = rep(0.5, samples), intercept = 0, slope_x = 0, slope_z = 0)
  )
  parameters <- draws[, shown]
  colnames(parameters) <- names(shown)
  spread <- columns_of(draws, "spread")
  colnames(spread) <- paste0(dispersion_names[family], c("", "_nonprob"))[seq_len(samples)]
  list(
    parameters = cbind(parameters, if (dispersed) spread), spread = spread[, 1],
    level = columns_of(draws, "level")[, 1:12]
  )
}

# A fit's draws, with shapes and sizes on the scale of their priors, where their tails are light.
comparable_draws <- function(fit) {
  draws <- as.matrix(fit)
  inverted <- grepl("^(shape|size)(_nonprob)?$", colnames(draws))
  draws[, inverted] <- draws[, inverted]^-0.5
  colnames(draws) <- sub("^sd_(subarea|cell)$", "sd_part", colnames(draws))
  draws
}

expect_same_parameters <- function(fit, reference, except = NULL) {
  ours <- comparable_draws(fit)
  expect_setequal(colnames(ours), colnames(reference$parameters))
  names <- setdiff(colnames(reference$parameters), except)
  expect_same_posterior(ours[, names], reference$parameters[, names])
}

# Fifty people of each kind in each of the parts.
cells_of <- function(samples) {
  cells <- unique(do.call(rbind, samples)[c("area", "z", "part", "x", "exposure")])
  cbind(cells, N = 50)
}

# Draws of each area's mean outcome: its sampled people's own, and those of fresh sub-areas.
# The thirteenth area has no sample.
area_means_from <- function(reference, family, survey, subareas) {
  withr::local_seed(2)
  draws <- reference$parameters
  count <- nrow(draws)
  level <- cbind(reference$level, stats::rnorm(count, draws[, "(Intercept)"], draws[, "sd_area"]))
  vapply(1:13, function(area) {
    own <- survey[survey$area == area, ]
    total <- sum(own$y)
    for (part in seq_len(subareas - length(unique(own$part)))) {
      centre <- stats::rnorm(count, level[, area], draws[, "sd_part"])
      link <- centre + outer(draws[, "x"], members$x) + rep(log(members$exposure), each = count)
      total <- total + rowSums(matrix(draw_outcomes(family, link, reference$spread), count))
    }
    total / (subareas * nrow(members))
  }, numeric(count))
}

with_offset <- y ~ x + z + offset(log(exposure))
half_normal <- sd_prior("half_normal", 1)

for (family in c("poisson", "gamma", "negative_binomial")) {
  test_that(paste("sae_unit() agrees with JAGS:", family), {
    samples <- family_samples(family)
    reference <- reference_draws(family, samples$survey, priors = c(sd_area = "half_shrinkage"))
    fit <- quietly(sae_unit(
      with_offset, samples$survey, ~area, population = cells_of(samples),
      family = families[[family]], seed = 1
    ))
    expect_same_parameters(fit, reference)
  })
}

for (family in c("gaussian", "poisson", "gamma", "negative_binomial")) {
  test_that(paste("sae_subarea() agrees with JAGS, and its areas with plain R:", family), {
    survey <- family_samples(family, sd_part = 0.45)$survey
    priors <- c(sd_area = "shrinkage", sd_part = "shrinkage")
    reference <- reference_draws(family, survey, priors = priors, with_z = FALSE)
    fit <- quietly(sae_subarea(
      y ~ x + offset(log(exposure)), survey, ~area, ~part,
      population = data.frame(area = 1:13, subareas = 15), family = families[[family]], seed = 1
    ))
    expect_same_parameters(fit, reference)
    scale <- if (family == "gaussian") identity else log1p
    expect_same_posterior(
      scale(area_draws(fit)[, as.character(1:13)]),
      scale(area_means_from(reference, family, survey, 15))
    )
  })
}

for (family in c("poisson", "negative_binomial")) {
  test_that(paste("sae_unit() with two samples agrees with JAGS:", family), {
    samples <- family_samples(family)
    priors <- c(sd_area = "half_t", sd_bias = "half_t")
    reference <- reference_draws(family, samples$survey, samples$panel, priors)
    fit <- quietly(sae_unit(
      with_offset, samples$survey, ~area, nonprob = samples$panel, nonprob_weights = "none",
      population = cells_of(samples), family = families[[family]], seed = 1
    ))
    expect_same_parameters(fit, reference)
  })
}

for (family in c("binomial", "gaussian", "gamma")) {
  test_that(paste("sae_cells() with two samples agrees with JAGS:", family), {
    samples <- family_samples(family, sd_part = 0.5, copies = if (family == "binomial") 6 else 1)
    priors <- c(sd_area = "half_t", sd_bias = "half_t", sd_part = "half_t")
    reference <- reference_draws(family, samples$survey, samples$panel, priors)
    fit <- quietly(sae_cells(
      with_offset, samples$survey, ~area, ~part, cells_of(samples), family = families[[family]],
      nonprob = samples$panel, nonprob_weights = "none", seed = 1
    ))
    expect_same_parameters(fit, reference)
  })
}

for (shared in c(TRUE, FALSE)) {
  panel_has <- if (shared) "the survey's sub-areas" else "a sub-area for each row"
  test_that(paste("sae_subarea() agrees with JAGS when a panel has", panel_has), {
    samples <- family_samples("binomial", sd_part = 0.8, copies = 6)
    panel <- samples$panel
    if (!shared) {
      panel <- panel[!duplicated(panel[c("area", "part", "member")]), ]
      panel$part <- 100 + seq_len(nrow(panel))
    }
    priors <- c(sd_area = "half_normal", sd_bias = "half_normal", sd_part = "half_normal")
    reference <- reference_draws("binomial", samples$survey, panel, priors)
    if (!shared) panel$part <- NULL
    fit <- quietly(sae_subarea(
      with_offset, samples$survey, ~area, ~part, nonprob = panel, nonprob_weights = "none",
      prior = sae_prior(sd_area = half_normal, sd_subarea = half_normal, sd_bias = half_normal),
      seed = 1
    ))
    expect_same_parameters(fit, reference)
  })
}

test_that("sae_subarea() with a term for districts agrees with JAGS", {
  survey <- family_samples("binomial", sd_part = 0.8, copies = 6, sd_district = 0.8)$survey
  priors <- c(sd_area = "half_normal", sd_part = "half_normal", sd_district = "half_normal")
  reference <- reference_draws("binomial", survey, priors = priors)
  fit <- quietly(sae_subarea(
    y ~ x + z + offset(log(exposure)) + (1 | district), survey, ~area, ~part,
    prior = sae_prior(sd_area = half_normal, sd_subarea = half_normal, sd_crossed = half_normal),
    seed = 1
  ))
  expect_same_parameters(fit, reference)
})

test_that("sae_subarea() with periods agrees with JAGS, and a sub-area keeps its effect", {
  survey <- family_samples("binomial", sd_part = 0.8, copies = 3, years = 4)$survey
  priors <- rep("half_normal", 4)
  names(priors) <- c("sd_area", "sd_part", "sd_time", "sd_area_time")
  reference <- reference_draws("binomial", survey, priors = priors)
  prior <- sae_prior(
    sd_area = half_normal, sd_subarea = half_normal, sd_time = half_normal,
    sd_area_time = half_normal
  )
  fit <- quietly(
    sae_subarea(with_offset, survey, ~area, ~part, time = ~year, prior = prior, seed = 1)
  )
  # The intercept depends on where the random walk is pinned.
  expect_same_parameters(fit, reference, except = "(Intercept)")
})

# The coefficients shift the link, so under their wide priors any true values are calibrated.
test_that("two negative binomial samples pass simulation-based calibration", {
  family <- "negative_binomial"
  narrow <- sd_prior("half_normal", 0.5)
  prior <- sae_prior(sd_area = narrow, sd_bias = narrow, dispersion = narrow)
  kinds <- expand.grid(x = c(-1, 1), exposure = c(1, 3), area = 1:8)
  rows <- kinds[rep(seq_len(nrow(kinds)), 3), ]
  expect_calibrated(function() {
    truth <- c(
      "(Intercept)" = 1.5, x = 0.3, "bias:(Intercept)" = 0.4,
      nonprob_slope = stats::rnorm(1, 1, 0.25),
      abs(c(sd_area = 0.5, sd_bias = 0.5, size = 0.5, size_nonprob = 0.5) * stats::rnorm(4))
    )
    effect <- stats::rnorm(8, 0, truth[["sd_area"]])
    bias <- stats::rnorm(8, truth[["bias:(Intercept)"]], truth[["sd_bias"]])
    link <- function(table, by_area) {
      truth[["(Intercept)"]] + truth[["x"]] * table$x + log(table$exposure) + by_area[table$area]
    }
    panel_link <- link(rows, bias + truth[["nonprob_slope"]] * effect)
    survey <- cbind(rows, y = draw_outcomes(family, link(rows, effect), truth[["size"]]))
    panel <- cbind(rows, y = draw_outcomes(family, panel_link, truth[["size_nonprob"]]))
    fit <- sae_unit(
      y ~ x + offset(log(exposure)), survey, ~area, nonprob = panel, nonprob_weights = "none",
      population = cbind(kinds, N = 1e7), family = family, prior = prior, draws = 400, chains = 1
    )
    list(
      truth = c(truth, first_area = mean(exp(link(kinds[kinds$area == 1, ], effect)))),
      draws = cbind(comparable_draws(fit)[, names(truth)], area_draws(fit)[, "1"])
    )
  })
})
