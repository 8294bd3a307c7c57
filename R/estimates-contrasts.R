#' Contrasts, ranks, exceedance and reliability
#'
#' Answers questions about areas from their joint draws.
#'
#' * `area_contrasts()` estimates differences between areas.
#' * `area_ranks()` ranks the areas in every draw, from 1 for the lowest.
#' * `exceedance()` gives the probability that each area is above `value`.
#' * `reliability()` flags each estimate by its coefficient of variation.
#'
#' @inheritParams estimates
#' @param areas Keys of the areas to compare with `reference`, by default all the others.
#'   Or a numeric matrix with a row for each contrast and columns named by area.
#' @param reference The key of one area, or one for each of `areas`. `NULL` compares
#'   every pair of `areas`.
#' @param decreasing A logical: `TRUE` gives rank 1 to the highest.
#' @param value A number.
#' @param limits Two increasing numbers: the coefficients of variation above which an
#'   estimate needs `"caution"` and is `"unreliable"`.
#' @param ... Further arguments of [area_draws()], or of [estimates()] for
#'   `reliability()`, such as `statistic` and `by`.
#' @return A data frame. Contrasts have the summaries of [estimates()] and the
#'   `probability` of being positive. Ranks have the mean `rank`, its `median`, and an
#'   equal-tailed interval. `reliability()` gives the estimates with a factor `reliability`.
#'   For a percentile, poverty or inequality measure, the first three describe it in `statistic`.
#' @examples
#' fit <- sae_unit(bmi ~ 1, county_survey, ~county, ~weight, nonprob = county_panel)
#' area_contrasts(fit, c("01", "02", "03"))
#' area_contrasts(fit, reference = "East", by = ~region)
#' head(area_ranks(fit))
#' head(exceedance(fit, 28))
#' table(reliability(fit, statistic = "below", threshold = 20)$reliability)
#' @export
area_contrasts <- function(
  fit, areas = NULL, reference = NULL, level = 0.95, interval = "hdi", ...
) {
  draws <- area_draws(fit, ...)
  labels <- colnames(draws)
  parts <- domain_parts(fit, list(...)[["by"]])
  find <- function(keys, name) {
    found <- match_keys(keys, labels, name, "fit", parts)
    if (anyNA(found) || length(found) == 0) {
      stop_argument(name, paste("among the areas", listing(labels)), keys[is.na(found)])
    }
    found
  }
  if (is.matrix(areas)) {
    if (!is.numeric(areas) || !all(is.finite(areas))) {
      stop_argument("areas", "keys or a matrix of finite numbers", areas)
    }
    contrasts <- draws[, find(colnames(areas) %||% character(), "areas"), drop = FALSE] %*% t(areas)
    names <- rownames(areas) %||% as.character(seq_len(nrow(areas)))
  } else {
    pairs <- contrast_pairs(
      if (!is.null(areas)) find(areas, "areas"),
      if (!is.null(reference)) find(reference, "reference"),
      draws
    )
    contrasts <- draws[, pairs[1, ], drop = FALSE] - draws[, pairs[2, ], drop = FALSE]
    names <- paste(labels[pairs[1, ]], "-", labels[pairs[2, ]])
  }
  values <- summary_columns(summarise_draws(
    contrasts,
    control_for(fit, contrasts),
    summary_request(level, interval)
  ))
  table <- data.frame(
    contrast = names,
    values[names(values) != "cv"],
    probability = unname(colMeans(contrasts > 0))
  )
  with_indicator_label(table, fit, list(...))
}

contrast_pairs <- function(areas, reference, draws) {
  areas <- areas %||% setdiff(seq_len(ncol(draws)), reference)
  if (length(areas) + min(length(reference), 1) < 2) {
    stop_saefuse("argument", "A contrast needs two areas.")
  }
  if (is.null(reference)) {
    check_size(
      nrow(draws), choose(length(areas), 2), "The matrix of contrasts",
      "Name fewer `areas` or a `reference`"
    )
    return(utils::combn(areas, 2))
  }
  if (!length(reference) %in% c(1, length(areas))) {
    stop_saefuse("argument", "`reference` must be one area, or one for each of `areas`.")
  }
  rbind(areas, reference)
}

#' @rdname area_contrasts
#' @export
area_ranks <- function(fit, level = 0.95, decreasing = FALSE, ...) {
  draws <- area_draws(fit, ...)
  parts <- domain_parts(fit, list(...)[["by"]])
  # Areas are ranked within each period, unless the periods are all that there is to rank.
  period <- if (length(parts) > 1) parts[names(parts) %in% fit_periods(fit)$name]
  ranks <- engine("ranks", list(
    draws = draws, set = if (length(period)) as.integer(period[[1]]) else rep(1L, ncol(draws)),
    decreasing = check_flag(decreasing, "decreasing"), level = check_probability(level, "level")
  ))
  table <- data.frame(area = colnames(draws), ranks)
  with_indicator_label(with_period_column(table, fit, parts), fit, list(...))
}

#' @rdname area_contrasts
#' @export
exceedance <- function(fit, value, ...) {
  check_required()
  draws <- area_draws(fit, ...)
  table <- data.frame(
    area = colnames(draws),
    probability = unname(colMeans(draws > check_number(value, "value")))
  )
  table <- with_period_column(table, fit, domain_parts(fit, list(...)[["by"]]))
  with_indicator_label(table, fit, list(...))
}

#' @rdname area_contrasts
#' @export
reliability <- function(fit, limits = c(0.166, 0.333), ...) {
  if (
    !is.numeric(limits) || length(limits) != 2 || !isTRUE(limits[1] > 0 && limits[2] > limits[1])
  ) {
    stop_argument("limits", "two increasing positive numbers", limits)
  }
  table <- estimates(fit, ...)
  table$reliability <- cut(
    table$cv,
    c(-Inf, limits, Inf),
    c("reliable", "caution", "unreliable"),
    ordered_result = TRUE
  )
  table
}
