# A fit in the forms that bayesplot, posterior, coda and loo read.

#' @rdname saefuse_methods
#' @export
as.array.saefuse_fit <- function(x, areas = FALSE, ..., variable = NULL, regex = FALSE) {
  draws <- parameter_draws(x)
  # `pars` is the name in rstan and rstanarm.
  variable <- variable %||% list(...)[["pars"]]
  if (check_flag(areas, "areas") || names_areas(variable)) {
    means <- area_draws(x)
    names <- dimnames(draws)
    names$variable <- c(names$variable, paste0("area[", colnames(means), "]"))
    draws <- array(c(draws, means), c(dim(draws)[1:2], length(names$variable)), names)
  }
  if (is.null(variable)) {
    return(draws)
  }
  draws[, , chosen_variables(dimnames(draws)[[3]], variable, regex), drop = FALSE]
}

names_areas <- function(variable) {
  is.character(variable) && any(grepl("^\\^?area($|[[\\\\])", variable))
}

chosen_variables <- function(names, variable, regex) {
  if (!is.character(variable) || anyNA(variable)) {
    stop_argument("variable", "strings", variable)
  }
  matching <- function(one) {
    which(if (check_flag(regex, "regex")) {
      grepl(one, names)
    } else {
      names == one | startsWith(names, paste0(one, "["))
    })
  }
  places <- lapply(variable, matching)
  if (any(lengths(places) == 0)) {
    stop_saefuse(
      "argument", "The draws have no ", code(variable[lengths(places) == 0]), ".",
      remedy = paste0("They have ", code(names), ".")
    )
  }
  unique(unlist(places))
}

#' @rdname saefuse_methods
#' @export
as.matrix.saefuse_fit <- function(x, areas = FALSE, ...) {
  draws <- as.array(x, areas, ...)
  matrix(draws, ncol = dim(draws)[3], dimnames = list(NULL, dimnames(draws)[[3]]))
}

#' @rdname saefuse_methods
#' @exportS3Method posterior::as_draws
as_draws.saefuse_fit <- function(x, areas = FALSE, ...) { # nolint: object_name_linter.
  posterior::as_draws_array(as.array(x, areas, ...))
}

#' @rdname saefuse_methods
#' @exportS3Method posterior::as_draws_array
as_draws_array.saefuse_fit <- function(x, areas = FALSE, ...) { # nolint: object_name_linter.
  posterior::as_draws_array(as.array(x, areas, ...))
}

#' @rdname saefuse_methods
#' @exportS3Method posterior::as_draws_df
as_draws_df.saefuse_fit <- function(x, areas = FALSE, ...) { # nolint: object_name_linter.
  posterior::as_draws_df(posterior::as_draws(x, areas, ...))
}

#' @rdname saefuse_methods
#' @exportS3Method posterior::as_draws_list
as_draws_list.saefuse_fit <- function(x, areas = FALSE, ...) { # nolint: object_name_linter.
  posterior::as_draws_list(posterior::as_draws(x, areas, ...))
}

#' @rdname saefuse_methods
#' @exportS3Method posterior::as_draws_matrix
as_draws_matrix.saefuse_fit <- function(x, areas = FALSE, ...) { # nolint: object_name_linter.
  posterior::as_draws_matrix(posterior::as_draws(x, areas, ...))
}

#' @rdname saefuse_methods
#' @exportS3Method posterior::as_draws_rvars
as_draws_rvars.saefuse_fit <- function(x, areas = FALSE, ...) { # nolint: object_name_linter.
  # posterior would read brackets and commas in a name, or a number for an area, as indices.
  fit <- check_fit(x)
  draws <- as.matrix(fit, areas, ...)
  as_rvar <- function(draws) posterior::rvar(draws, nchains = fit$control$chains)
  is_area <- !colnames(draws) %in% colnames(fit$posterior$parameters)
  variables <- lapply(rlang::set_names(colnames(draws)[!is_area]), function(name) {
    as_rvar(draws[, name])
  })
  if (any(is_area)) {
    means <- draws[, is_area, drop = FALSE]
    colnames(means) <- substr(colnames(means), 6, nchar(colnames(means)) - 1)
    variables <- c(variables, list(area = as_rvar(means)))
  }
  posterior::as_draws_rvars(rlang::set_names(variables, make.unique(names(variables))))
}

#' @rdname saefuse_methods
#' @exportS3Method coda::as.mcmc.list
as.mcmc.list.saefuse_fit <- function(x, areas = FALSE, ...) { # nolint: object_name_linter.
  draws <- as.matrix(x, areas, ...)
  chain <- rep(seq_len(x$control$chains), each = x$control$iterations)
  coda::mcmc.list(lapply(unique(chain), function(k) coda::mcmc(draws[chain == k, , drop = FALSE])))
}

#' @rdname saefuse_methods
#' @exportS3Method loo::loo
loo.saefuse_fit <- function(x, ..., r_eff = 1) { # nolint: object_name_linter.
  fit <- check_fit(x)
  power <- loo_power(fit)
  weighted <- any(abs(power - 1) > 1e-9)
  check_loo_arguments(list(...), weighted)
  rows <- seq_along(power)
  r_eff <- r_eff %||% 1
  if (!is.numeric(r_eff) || !length(r_eff) %in% c(1, length(rows)) || !isTRUE(all(r_eff > 0))) {
    stop_argument("r_eff", "one positive number, or one for each observation", r_eff)
  }
  log_lik <- log_lik_reader(fit)
  # loo smooths the importance ratios, which are the densities to minus their powers.
  result <- loo::loo(
    function(data_i, draws) power[data_i$row] * log_lik(data_i$row),
    data = data.frame(row = rows), draws = NA, r_eff = rep_len(r_eff, length(rows)), ...
  )
  if (weighted) {
    result <- with_own_densities(result, fit, power)
  }
  structure(result, yhash = outcome_hash(fit))
}

check_loo_arguments <- function(arguments, weighted) {
  usual <- c("save_psis", "cores", "is_method")
  if (anyNA(pmatch(rlang::names2(arguments), usual))) {
    stop_saefuse(
      "argument", "`loo()` takes one fit, with `r_eff`, ", code(usual), ".",
      remedy = "To compare fits, use `compare_models()` or `loo::loo_compare()`."
    )
  }
  if (weighted && !identical(c(arguments[["is_method"]], "psis")[1], "psis")) {
    stop_saefuse("argument", "A fit with weights needs `is_method = \"psis\"`.")
  }
}

# Gives one observation's log likelihoods at a time, from blocks of them.
log_lik_reader <- function(fit, size = 500) {
  rows <- block <- NULL
  function(row) {
    if (!row %in% rows) {
      rows <<- row:min(row + size - 1, length(fit$sample$y))
      block <<- pointwise_log_lik(fit, rows)
    }
    block[, row - rows[1] + 1]
  }
}

# The same for fits that compare_models() accepts together.
outcome_hash <- function(fit) {
  sample <- fit$sample
  numbers <- list(
    observed_outcomes(fit), sample$trials,
    if (sample$level == "areas") sample$modelled, likelihood_measure(fit)
  )
  fingerprint(lapply(numbers, function(values) signif(as.double(values), 9)))
}

# The densities that those ratios weight are the observations' own, without the powers.
with_own_densities <- function(result, fit, power) {
  warn_correlated_measures(list(fit))
  own <- fit_measures(fit)$densities
  values <- cbind(elpd_loo = own$elpd, p_loo = own$lpd - own$elpd, looic = -2 * own$elpd)
  result$pointwise[, colnames(values)] <- values
  result$pointwise[, "mcse_elpd_loo"] <- result$pointwise[, "mcse_elpd_loo"] / power
  totals <- cbind(Estimate = colSums(values), SE = apply(values, 2, se_of_sum))
  result$estimates[rownames(totals), ] <- totals
  result[c(rownames(totals), paste0("se_", rownames(totals)))] <- as.list(totals)
  result
}
