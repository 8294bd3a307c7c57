# The direct estimate of an expression of the categories' shares.

# The change in a share by which an expression's slope is measured.
slope_step <- 1e-6

# The expression of the direct shares, with its variance by linearisation. The sum of two shares is
# a share too, and its variance gives their covariance under any design.
expression_direct <- function(fit, domains, statistic) {
  levels <- statistic$expression$levels
  direct_of <- function(own) domain_direct(share_fit(fit, own), domains, new_statistic("mean"))
  direct <- lapply(levels, direct_of)
  shares <- pluck_each(direct, "estimate")
  known <- which(!is.na(shares[[1]]))
  at <- function(shares) {
    own <- if (length(known)) {
      expression_values(fit, statistic, lapply(shares, `[`, known), domains$size[known])
    }
    replace(rep(NA_real_, domains$count), known, own)
  }
  slopes <- lapply(seq_along(levels), function(k) {
    moved <- function(step) at(replace(shares, k, list(shares[[k]] + step)))
    slope <- function(step) (moved(step) - moved(-step)) / (2 * step)
    own <- slope(slope_step)
    replace(own, which(abs(slope(slope_step / 2) - own) > 0.01 * abs(own) + slope_step), NA)
  })
  variance <- 0
  for (k in seq_along(levels)) {
    variance <- variance + slopes[[k]]^2 * direct[[k]]$variance
    for (l in seq_len(k - 1)) {
      shared <- direct_of(levels[c(k, l)])$variance - direct[[k]]$variance - direct[[l]]$variance
      variance <- variance + slopes[[k]] * slopes[[l]] * shared
    }
  }
  estimate <- at(shares)
  # A yes or no has no slope, and an estimated size has an error of its own.
  stepped <- Reduce(`&`, lapply(slopes, `%in%`, 0))
  sized <- statistic$expression$totals && !is.null(size_error(share_fit(fit, levels[1]), domains))
  list(
    n = direct[[1]]$n, estimate = replace(estimate, !is.finite(estimate), NA),
    variance = replace(pmax(variance, 0), !is.finite(variance + estimate) | stepped | sized, NA)
  )
}
