# Expressions of the categories' shares, such as a rate or a lead, and their direct estimates.

is_expression <- function(statistic) {
  !is.null(statistic[["expression"]])
}

# A statistic whose `expression` has the `formula`, the `levels` that it uses, and whether it has
# `totals`.
read_expression <- function(formula, title, fit) {
  levels <- fit$request$outcome$levels
  text <- deparse1(formula[[length(formula)]], backtick = FALSE)
  names <- free_names(formula[[length(formula)]])
  scope <- environment(formula) %||% baseenv()
  is_constant <- function(name) is_number(get0(name, scope)) || is.function(get0(name, scope))
  unknown <- Filter(Negate(is_constant), setdiff(intersect(names, all.vars(formula)), levels))
  if (length(formula) != 2 || length(unknown) || !any(levels %in% names)) {
    stop_saefuse(
      "argument", "A formula for `statistic` must be one-sided, and made of the categories ",
      code(levels, most = 12), if (length(unknown)) paste(". There is no", code(unknown)), ".",
      remedy = "Put a name with spaces, or a number, in backticks. For groups of areas, use `by = `."
    )
  }
  expression <- list(
    formula = formula, levels = which(levels %in% names),
    totals = sum(all.names(formula) == "total") > sum(all.vars(formula, unique = FALSE) == "total")
  )
  c(new_statistic("mean", title = if (nzchar(title)) title else text), list(expression = expression))
}

# The expression's value at each element of the `shares` of its levels, in domains of these `sizes`.
expression_values <- function(fit, statistic, shares, sizes) {
  expression <- statistic$expression
  names(shares) <- fit$request$outcome$levels[expression$levels]
  at <- function(positions) {
    # These would otherwise run over all draws and areas.
    functions <- list(
      max = pmax, min = pmin, sum = function(...) Reduce(`+`, list(...)),
      total = function(share) share * sizes[positions]
    )
    scope <- list2env(functions, parent = environment(expression$formula) %||% baseenv())
    value <- tryCatch(
      suppressWarnings(eval(expression$formula[[2]], lapply(shares, `[`, positions), scope)),
      error = function(error) stop_expression(statistic, paste("fails:", conditionMessage(error)))
    )
    if (!is.numeric(value) && !is.logical(value)) {
      stop_expression(statistic, "is not a number")
    }
    value
  }
  every <- seq_along(shares[[1]])
  values <- at(every)
  tried <- evenly_spaced(length(every), 5)
  alone <- unlist(lapply(tried, at))
  if (length(values) != length(every) || !isTRUE(all.equal(1 * alone, 1 * values[tried]))) {
    stop_expression(statistic, "does not give one value for each area in each draw")
  }
  values
}

stop_expression <- function(statistic, problem) {
  stop_saefuse(
    "argument", "The statistic ", code(statistic$title), " ", sub("[.]$", "", problem), ".",
    remedy = "Use arithmetic, and functions such as `pmax()` and `ifelse()`."
  )
}

# The most draws of a domain, as a share, in which a ratio may be 0 / 0.
most_empty_draws <- 0.2

# The draws in the `domains`, from the blocks of their `shares`. A rate has no value in a draw that
# leaves nobody in its denominator, so the domain's other draws stand in for those.
expression_draws <- function(fit, statistic, shares, sizes, domains) {
  blocks <- lapply(statistic$expression$levels, category_block, draws = shares, fit = fit)
  draws <- matrix(as.double(expression_values(fit, statistic, blocks, sizes)), ncol = ncol(shares))
  empty <- is.nan(draws) & Reduce(`|`, lapply(blocks, `==`, 0))
  rare <- which(colSums(empty) > 0 & colMeans(empty) <= most_empty_draws)
  for (k in rare) {
    others <- which(!empty[, k])
    draws[empty[, k], k] <- draws[others[evenly_spaced(length(others), sum(empty[, k]))], k]
  }
  if (any(colMeans(empty)[rare] > 0.01)) {
    note(
      code(statistic$title), " is 0 / 0 in some draws for ", listing(domains$labels[rare]),
      ". Its estimate there is for when the denominator has somebody in it."
    )
  }
  draws
}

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
    (moved(slope_step) - moved(-slope_step)) / (2 * slope_step)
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
  stepped <- is.logical(expression_values(fit, statistic, as.list(1 / (1 + levels)), 1))
  sized <- statistic$expression$totals && !is.null(size_error(share_fit(fit, levels[1]), domains))
  list(
    n = direct[[1]]$n, estimate = replace(estimate, !is.finite(estimate), NA),
    variance = replace(pmax(variance, 0), !is.finite(variance + estimate) | stepped | sized, NA)
  )
}
