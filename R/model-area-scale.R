# Reads direct estimates and puts them, with usable variances, on the model's scale.

# A numeric column of `data`, with a value for every area.
area_column <- function(inputs, column) {
  table <- inputs$data$table
  for_all_areas(inputs, numeric_column(table, column, table$kept))
}

for_all_areas <- function(inputs, values) {
  replace(rep(NA_real_, length(inputs$labels)), inputs$data$area, values)
}

read_estimate <- function(inputs, name, y, variance, n_eff) {
  estimate <- list(
    name = name,
    y = check_values(y, !is.infinite(y), name, "data", "finite numbers"),
    labels = inputs$labels
  )
  if (all(is.na(y))) {
    stop_saefuse("empty", column_label(name, "data"), " has no values.")
  }
  for (part in c("variance", "n_eff")) {
    column <- list(variance = variance, n_eff = n_eff)[[part]]
    if (length(column)) {
      values <- replace(area_column(inputs, column), is.na(y), NA)
      estimate[[part]] <- check_values(
        values, is.na(values) | (is.finite(values) & values >= 0), column, "data",
        "finite numbers of zero or more"
      )
    }
  }
  estimate
}

read_direct <- function(inputs, formula, variance, n_eff) {
  table <- inputs$data$table
  columns <- lapply(
    rlang::set_names(outcome_columns(formula, table)),
    numeric_column,
    table = table,
    rows = table$kept
  )
  y <- evaluating(eval(formula[[2]], columns, environment(formula)), "data")
  name <- deparse1(formula[[2]], backtick = FALSE)
  if (!is.numeric(y) || length(y) != length(table$kept)) {
    stop_saefuse(
      "outcome", "The outcome ", code(name), " must give one number for each row of `data`."
    )
  }
  if (length(c(variance, n_eff)) == 0) {
    stop_saefuse("argument", "`variance` or `n_eff` must name a column of `data`.")
  }
  if (anyNA(y) && !all(is.na(y))) {
    note(
      "Predicting ", count_of(sum(is.na(y)), "area"), " with a missing value of ", code(name), "."
    )
  }
  read_estimate(inputs, name, for_all_areas(inputs, y), variance, n_eff)
}

read_nonprob_estimates <- function(inputs, method, nonprob, variance, n_eff) {
  columns <- column_names(nonprob, "nonprob", most = if (method == "covariate") Inf else 1)
  variance <- column_names(variance, "nonprob_variance")
  n_eff <- column_names(n_eff, "nonprob_n_eff")
  if (!all(c(length(variance), length(n_eff)) %in% c(0, length(columns)))) {
    stop_saefuse(
      "argument", "`nonprob_variance` and `nonprob_n_eff` must name one column for each of the ",
      length(columns), " in `nonprob`."
    )
  }
  if (length(columns) && method != "covariate" && length(c(variance, n_eff)) == 0) {
    stop_saefuse(
      "argument", "`method = \"", method, "\"` needs `nonprob_variance` or `nonprob_n_eff`.",
      remedy = "Without them, use `method = \"covariate\"`."
    )
  }
  read <- function(k) {
    read_estimate(
      inputs,
      columns[k],
      area_column(inputs, columns[k]),
      variance[k][length(variance) > 0],
      n_eff[k][length(n_eff) > 0]
    )
  }
  rlang::set_names(lapply(seq_along(columns), read), columns)
}

to_arcsine <- function(p) {
  2 * asin(sqrt(p))
}

back_transform <- function(x, transform) {
  switch(transform, none = x, log = exp(pmin(x, 300)), arcsine = sin(pmin(pmax(x, 0), pi) / 2)^2)
}

# The estimate with `y` and `variance` on the model's scale. The variance may be absent if
# `optional`.
on_model_scale <- function(estimate, transform, optional = FALSE) {
  y <- estimate$y
  given <- !is.null(estimate$variance)
  if (transform == "log") {
    check_values(
      y, is.na(y) | y > 0, estimate$name, "data", "positive numbers for `transform = \"log\"`"
    )
  }
  if (transform == "arcsine" || (!given && !is.null(estimate$n_eff))) {
    check_values(
      y, is.na(y) | (y >= 0 & y <= 1), estimate$name, "data", "proportions",
      "Other outcomes need a variance and another `transform`."
    )
  }
  result <- list(
    name = estimate$name,
    y = switch(transform, none = y, log = log(y), arcsine = to_arcsine(y))
  )
  if (optional && !given && is.null(estimate$n_eff)) {
    return(result)
  }
  # A variance that is zero up to rounding error is zero.
  own <- (estimate$variance %||% NA) / switch(transform, none = 1, log = y^2, arcsine = y * (1 - y))
  own <- rep_len(
    replace(
      own,
      !is.finite(own) | own <= 1e-12 * stats::median(own[own > 0 & is.finite(own)], na.rm = TRUE),
      NA
    ),
    length(y)
  )
  implied <- implied_variance(estimate, own, transform)
  variance <- if (transform == "arcsine") {
    ifelse(is.na(implied), own, implied)
  } else {
    ifelse(is.na(own), implied, own)
  }
  if (all(is.na(variance))) {
    stop_saefuse(
      "values", "No area has a positive variance or `n_eff` for ", code(estimate$name), "."
    )
  }
  mended <- !is.na(y) & (is.na(variance) | (given & is.na(own)) | (!given & y %in% 0:1))
  if (any(mended)) {
    note(
      "The estimate ", code(estimate$name), " has a zero or missing variance in ",
      listing(estimate$labels[mended]), ". It is not taken as exact: using ",
      if (anyNA(variance[mended])) {
        "the largest variance of the other areas."
      } else {
        "the variance that the effective size implies."
      }
    )
  }
  c(result, list(variance = replace(variance, is.na(variance), max(variance, na.rm = TRUE))))
}

# The proportion over all areas, kept off 0 and 1 by half a unit on each side.
pooled_proportion <- function(p, size) {
  known <- !is.na(p * size)
  (sum((p * size)[known]) + 0.5) / (sum(size[known]) + 1)
}

# The variance that each effective size implies, with the unit variance pooled over areas.
implied_variance <- function(estimate, own, transform) {
  size <- rep_len(estimate$n_eff %||% NA, length(own))
  size[size %in% 0] <- NA
  if (transform == "arcsine" || all(is.na(size))) {
    return(1 / size)
  }
  if (any(!is.na(own * size))) {
    return(sum(own * size^2, na.rm = TRUE) / sum(size[!is.na(own)], na.rm = TRUE) / size)
  }
  if (!all(estimate$y >= 0 & estimate$y <= 1, na.rm = TRUE)) {
    return(NA * size)
  }
  p <- pooled_proportion(estimate$y, size)
  p * (1 - p) / size / if (transform == "log") p^2 else 1
}

# Replaces each arcsine by its tangent at a smoothed estimate, which is unbiased for rare outcomes.
linearise_arcsine <- function(spec, direct, others, always) {
  size <- 1 / spec$prob$variance[!is.na(direct$y)]
  p <- pooled_proportion(direct$y, 1 / spec$prob$variance)
  bias <- length(size) * abs(1 - 2 * p) / (4 * sqrt(p * (1 - p))) / sum(size)
  if (!always && bias * sqrt(sum(size)) < 1 / 3) {
    return(spec)
  }
  if (!always) {
    note(
      "Expected counts are small, so the arcsine transform is linearised ",
      "to remove its bias. See `linearise`."
    )
  }
  spec$prob <- working_estimate(spec, spec$prob, direct$y)
  if (spec$method != "covariate" && length(others)) {
    spec$others[[1]] <- working_estimate(spec, spec$others[[1]], others[[1]]$y)
  }
  spec
}

working_estimate <- function(spec, estimate, p) {
  spec$method <- "fay_herriot"
  overall <- pooled_proportion(p, 1 / estimate$variance)
  limits <- c(0.1 * overall, 1 - 0.1 * (1 - overall))
  smooth <- overall
  for (round in 1:4) {
    estimate$y <- to_arcsine(smooth) + (p - smooth) / sqrt(smooth * (1 - smooth))
    spec$prob <- estimate
    if (round < 4) {
      smooth <- pmin(
        pmax(
          back_transform(suppressMessages(run_eblup(area_problem(spec), "reml"))$means, "arcsine"),
          limits[1]
        ),
        limits[2]
      )
    }
  }
  estimate
}
