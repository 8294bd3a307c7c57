convergence_table <- function(draws, control) {
  values <- engine("convergence", list(draws = draws), control)
  values <- lapply(values, function(x) replace(x, !is.finite(x), NA))
  means <- unname(colMeans(draws))
  if (!all(is.finite(means))) {
    stop_saefuse(
      "numerical", "The draws of ", code(colnames(draws)[!is.finite(means)]), " are not finite."
    )
  }
  own <- list(parameter = colnames(draws), mean = means, sd = unname(apply(draws, 2, stats::sd)))
  as_frame(c(own, values), ncol(draws))
}

# What is wrong with the chains, if anything.
convergence_problems <- function(posterior) {
  table <- posterior$diagnostics
  draws <- nrow(posterior$parameters)
  apart <- which(table$rhat > 1.01 + 20 / draws)
  slow <- which(pmin(table$ess_bulk, table$ess_tail) < 100 | (is.na(table$ess_bulk) & table$sd > 0))
  if (!posterior$independent) {
    c(
      if (length(apart)) {
        paste0(
          "R-hat is up to ", round(max(table$rhat[apart]), 3), " for ",
          code(table$parameter[apart], 3), "."
        )
      },
      if (length(slow)) {
        paste0("There are under 100 effective draws of ", code(table$parameter[slow], 3), ".")
      },
      if (posterior$divergences > 0.01 * draws) {
        paste0(big(posterior$divergences), " of ", big(draws), " trajectories diverged.")
      }
    )
  }
}

warn_if_unconverged <- function(posterior) {
  problems <- convergence_problems(posterior)
  if (length(problems)) {
    warn_saefuse(
      "convergence", "The fit has not converged. ", paste(problems, collapse = " "),
      remedy = "Ask for more `draws`, and see `?diagnostics`."
    )
  }
}
