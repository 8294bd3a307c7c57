# The sampling variances that sae_area() takes as known.

# An exact area's variance, as a share of the others', which leaves the fit well conditioned.
exact_variance <- 1e-8

estimate_size <- function(estimate) {
  size <- rep_len(estimate[["size"]] %||% NA_real_, length(estimate$y))
  replace(size, size %in% c(0, Inf), NA)
}

variance_df <- function(estimate) {
  pmax(estimate[["df"]] %||% (pmin(estimate_size(estimate), estimate[["n"]] %||% Inf) - 1), 0)
}

# Each area's variance on the scale of `transform`. With `prefer_size`, `n_eff` alone gives it.
sampling_variance <- function(estimate, transform, smooth, prefer_size = FALSE) {
  y <- estimate$y
  size <- estimate_size(estimate)
  own <- own_variance(estimate, transform)
  p <- if (all(y >= 0 & y <= 1, na.rm = TRUE)) pooled_proportion(y, size) else NA
  by_size <- !is.null(estimate$n_eff) && (prefer_size || is.null(estimate$variance))
  df <- variance_df(estimate)
  smoothed <- smooth & !is.na(df * size)
  request <- list(
    variance = if (by_size) own * NA else own, size = size, df = ifelse(smoothed, df, Inf),
    fallback = area_links[[transform]]$slope(p)^2 * p * (1 - p)
  )
  variance <- nan_to_na(engine("variances", request))
  variance <- ifelse(is.na(variance), own, variance)
  if (any(smoothed & !is.na(request$variance))) {
    note(
      "The variances of ", code(estimate$name),
      " are estimates, so they are smoothed towards what ",
      "the sample sizes imply. `smooth = FALSE` takes them as known."
    )
  }
  mend_variances(estimate, own, variance)
}

# The given variances on the model's scale. One that is zero, up to rounding error, is missing.
own_variance <- function(estimate, transform) {
  y <- estimate$y
  variance <- rep_len(estimate$variance %||% NA_real_, length(y))
  variance[which(variance <= (1e-13 * max(abs(y), na.rm = TRUE))^2 | estimate$exact)] <- NA
  # A share of 0 or 1 with a standard error says as much as one that is that error away from there.
  at <- if (transform == "arcsine") ifelse(y %in% 0:1, pmin(sqrt(variance), 0.5), y) else y
  own <- variance * area_links[[transform]]$slope(at)^2
  own[!is.finite(own)] <- NA
  replace(own, which(own <= 1e-12 * stats::median(own, na.rm = TRUE)), NA)
}

# A direct estimate without a variance is not exact, unless its area was fully enumerated.
mend_variances <- function(estimate, own, variance) {
  y <- estimate$y
  exact <- estimate$exact
  if (all(exact | is.na(y))) {
    return(rep(exact_variance * max(stats::var(y, na.rm = TRUE), 1e-12, na.rm = TRUE), length(y)))
  }
  if (all(is.na(variance[!exact]))) {
    stop_saefuse(
      "values", "No area has a positive variance or `n_eff` for ", code(estimate$name), "."
    )
  }
  lacking <- if (is.null(estimate$variance)) y %in% 0:1 else is.na(own)
  mended <- !is.na(y) & !exact & (is.na(variance) | lacking)
  if (any(mended)) {
    note(
      "The estimate ", code(estimate$name), " has a zero or missing variance in ",
      listing(key_labels(estimate$keys)[mended]), ". It is not taken as exact: using ",
      if (anyNA(variance[mended])) {
        "the largest variance of the other areas."
      } else {
        "the variance that the effective size implies."
      }
    )
  }
  warn_thin_variances(estimate, mended, is.na(own) | exact)
  variance[is.na(variance)] <- max(variance, na.rm = TRUE)
  replace(variance, exact, exact_variance * stats::median(variance))
}

# A variance on so few degrees of freedom is under half the true one in one sample of ten.
few_variance_df <- 10

# The `mended` areas borrow their variances from those that are not `unmeasured`.
warn_thin_variances <- function(estimate, mended, unmeasured) {
  df <- sum(estimate[["df"]][!unmeasured], na.rm = TRUE)
  lone <- mended & (estimate[["df"]] %||% NA) %in% 0
  if (df > 0 && df < few_variance_df && sum(lone) > sum(!unmeasured)) {
    warn_saefuse(
      "clusters", "Most areas have one cluster or unit, so every variance rests on the others' ",
      signif(df, 2), " degrees of freedom, and the intervals may be far too narrow.",
      remedy = "Use larger areas, or `sae_unit()` with a term such as `(1 | cluster)`."
    )
  }
}

# An area's own design effect counts for half once this many positives are expected. With fewer it
# is low where the estimate is, and would give those areas too much weight.
trusted_count <- 30

# The effective size of each proportion.
proportion_size <- function(estimate, transform, smooth) {
  by_size <- !is.null(estimate$n_eff) && (transform == "arcsine" || is.null(estimate$variance))
  size <- 1 / sampling_variance(estimate, "arcsine", smooth, prefer_size = transform == "arcsine")
  if (!smooth || by_size) {
    return(if (smooth) size / measured_excess(estimate) else size)
  }
  given <- estimate_size(estimate)
  # An area whose units are all alike shows no design effect.
  usable <- which(
    is.finite(given * estimate$variance) & variance_df(estimate) > 0 & !estimate$y %in% 0:1
  )
  if (length(usable) < 2) {
    return(size)
  }
  effect <- do.call(`/`, lapply(design_effect_parts(estimate, given, usable), sum))
  overall <- pooled_proportion(estimate$y, given)
  count <- given * overall * (1 - overall)
  own <- count / (count + trusted_count)
  pooled <- if (isTRUE(effect > 0)) 1 / (own / size + (1 - own) * effect / given) else NA
  ifelse(is.na(pooled * given) | estimate$exact, size, pooled)
}

# The variances that proportions show, and those that their `size` implies, times that size.
design_effect_parts <- function(estimate, size, rows, variance = estimate$variance) {
  list(shown = (variance * size)[rows], expected = (estimate$y * (1 - estimate$y) + variance)[rows])
}

# An effective size assumes that weights and outcome are unrelated. The variances that
# direct_estimates() measured show, over all areas, by what factor that is off.
measured_excess <- function(estimate) {
  measured <- estimate[["measured"]]
  usable <- which(measured >= 0 & estimate$df > 0 & is.finite(estimate$n_eff))
  parts <- design_effect_parts(estimate, estimate$n_eff, usable, measured)
  excess <- sum(parts$shown) / sum(parts$expected)
  error <- sqrt(sum((parts$shown - excess * parts$expected)^2)) / sum(parts$expected)
  if (length(usable) < 10 || !isTRUE(abs(excess - 1) > max(error, 0.05))) {
    return(1)
  }
  note(
    "The measured variances are ", signif(excess, 2), " times what `n_eff` implies, so the model ",
    "allows for that. `smooth = FALSE` takes `n_eff` as it is."
  )
  excess
}
