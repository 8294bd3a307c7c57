# A fit in the forms that bayesplot, posterior, coda and loo read.

#' @rdname saefuse_methods
#' @export
as.array.saefuse_fit <- function(x, areas = FALSE, ...) {
  draws <- parameter_draws(x)
  if (!check_flag(areas, "areas")) {
    return(draws)
  }
  means <- area_draws(x)
  names <- dimnames(draws)
  names$variable <- c(names$variable, paste0("area[", colnames(means), "]"))
  array(c(draws, means), c(dim(draws)[1:2], length(names$variable)), names)
}

#' @rdname saefuse_methods
#' @export
as.matrix.saefuse_fit <- function(x, areas = FALSE, ...) {
  draws <- as.array(x, areas)
  matrix(draws, ncol = dim(draws)[3], dimnames = list(NULL, dimnames(draws)[[3]]))
}

#' @rdname saefuse_methods
#' @exportS3Method posterior::as_draws
as_draws.saefuse_fit <- function(x, areas = FALSE, ...) { # nolint: object_name_linter.
  posterior::as_draws_array(as.array(x, areas))
}

#' @rdname saefuse_methods
#' @exportS3Method coda::as.mcmc.list
as.mcmc.list.saefuse_fit <- function(x, areas = FALSE, ...) { # nolint: object_name_linter.
  draws <- as.matrix(x, areas)
  chain <- rep(seq_len(x$control$chains), each = x$control$iterations)
  coda::mcmc.list(lapply(unique(chain), function(k) coda::mcmc(draws[chain == k, , drop = FALSE])))
}

#' @rdname saefuse_methods
#' @exportS3Method loo::loo
loo.saefuse_fit <- function(x, ...) { # nolint: object_name_linter.
  fit <- check_fit(x)
  power <- loo_power(fit)
  # loo smooths the importance ratios, which are the densities to minus their powers.
  one <- function(data_i, draws) power[data_i$row] * pointwise_log_lik(fit, data_i$row)
  rows <- seq_len(stats::nobs(fit))
  result <- loo::loo(
    one, data = data.frame(row = rows), draws = NA, r_eff = rep(1, length(rows)), ...
  )
  if (any(abs(power - 1) > 1e-9)) with_own_densities(result, fit, power) else result
}

# The densities that those ratios weight are the observations' own, without the powers.
with_own_densities <- function(result, fit, power) {
  own <- fit_measures(fit)$densities
  values <- cbind(elpd_loo = own$elpd, p_loo = own$lpd - own$elpd, looic = -2 * own$elpd)
  result$pointwise[, colnames(values)] <- values
  result$pointwise[, "mcse_elpd_loo"] <- result$pointwise[, "mcse_elpd_loo"] / power
  totals <- cbind(Estimate = colSums(values), SE = apply(values, 2, se_of_sum))
  result$estimates[rownames(totals), ] <- totals
  result[c(rownames(totals), paste0("se_", rownames(totals)))] <- as.list(totals)
  result
}
