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
  one <- function(data_i, draws) pointwise_log_lik(fit, data_i$row)
  loo::loo(
    one,
    data = data.frame(row = seq_len(stats::nobs(fit))),
    draws = NA,
    r_eff = rep(1, stats::nobs(fit)),
    ...
  )
}
