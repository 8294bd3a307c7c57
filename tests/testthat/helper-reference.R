# Draws from JAGS, as a matrix with one column for each monitored value.
jags_draws <- function(code, data, monitor, iterations = 5000, inits = list()) {
  skip_if_not_installed("rjags")
  request <- list(code, data, monitor, iterations, inits)
  folder <- Sys.getenv("SAEFUSE_JAGS_CACHE")
  if (!nzchar(folder)) {
    return(do.call(run_jags, request))
  }
  # The draws depend on these alone, and never on saefuse's samplers, so `make test` keeps them.
  key <- rlang::hash(list(request, deparse(run_jags), rjags::jags.version()))
  path <- file.path(folder, paste0(key, ".rds"))
  if (!file.exists(path)) {
    dir.create(folder, showWarnings = FALSE, recursive = TRUE)
    unfinished <- tempfile(tmpdir = folder)
    saveRDS(do.call(run_jags, request), unfinished, compress = FALSE)
    file.rename(unfinished, path)
  }
  readRDS(path)
}

run_jags <- function(code, data, monitor, iterations, inits) {
  rjags::load.module("glm", quiet = TRUE)
  inits <- c(inits, list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1))
  model <- rjags::jags.model(textConnection(code), data, inits, n.adapt = 1000, quiet = TRUE)
  stats::update(model, 1000, progress.bar = "none")
  withr::with_options(list(warnPartialMatchDollar = FALSE), {
    as.matrix(rjags::coda.samples(model, monitor, iterations, progress.bar = "none")[[1]])
  })
}

columns_of <- function(draws, name) {
  draws[, sub("\\[.*", "", colnames(draws)) %in% name, drop = FALSE]
}

# Means and standard deviations must agree within four Monte Carlo errors.
expect_same_posterior <- function(ours, reference) {
  skip_if_not_installed("posterior")
  ours <- as.matrix(ours)
  reference <- as.matrix(reference)
  expect_equal(ncol(ours), ncol(reference))
  score <- function(statistic, error) {
    gap <- apply(ours, 2, statistic) - apply(reference, 2, statistic)
    max(abs(gap) / sqrt(apply(ours, 2, error)^2 + apply(reference, 2, error)^2))
  }
  expect_lt(score(mean, posterior::mcse_mean), 4)
  expect_lt(
    score(stats::sd, function(x) posterior::mcse_mean((x - mean(x))^2) / (2 * stats::sd(x))), 4
  )
}

# Simulation-based calibration. `simulate()` gives the `truth` it drew from the prior and the
# posterior `draws`, one column for each. The truth's ranks among the draws must be uniform.
expect_calibrated <- function(simulate, replicates = 150) {
  withr::local_seed(1)
  ranks <- replicate(replicates, {
    result <- quietly(simulate())
    colMeans(sweep(result$draws, 2, result$truth, `<`))
  })
  p_values <- apply(ranks, 1, function(rank) {
    stats::chisq.test(
      table(cut(rank, c(-1, 0.05, 0.25, 0.5, 0.75, 0.95, 1))), p = c(1, 4, 5, 5, 4, 1) / 20
    )$p.value
  })
  expect_gt(min(p_values) * length(p_values), 0.001)
}

kish <- function(weight, area) {
  weight * stats::ave(weight, area, FUN = sum) / stats::ave(weight^2, area, FUN = sum)
}

rms <- function(x) {
  sqrt(mean((x - mean(x))^2))
}

# The Gaussian model of independent `areas`, for samples whose rows are given as they are.
gaussian_posterior <- function(samples, areas, prior, scale, control) {
  keys <- data.frame(area = as_key(seq_len(areas)))
  inputs <- without_structure(list(keys = keys, count = areas, periods = new_periods()))
  terms <- c(area_terms(inputs, NULL, prior), bias_terms(samples, inputs$grid, prior))
  specification <- new_specification(samples, "gaussian", terms, prior, scale, inputs)
  sample_posterior(specification, control)$posterior
}
