# Expressions of the categories' shares, such as a rate or a lead.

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
      remedy = "Put a name with spaces, or a number, in backticks. For groups of areas, use `by`."
    )
  }
  expression <- list(
    formula = formula, levels = which(levels %in% names),
    totals = sum(all.names(formula) == "total") > sum(all.vars(formula, unique = FALSE) == "total")
  )
  statistic <- new_statistic("mean", title = if (nzchar(title)) title else text)
  c(statistic, list(expression = expression))
}

# The expression's value at each element of the `shares` of its levels, in domains of these `sizes`.
expression_values <- function(fit, statistic, shares, sizes) {
  expression <- statistic$expression
  names(shares) <- fit$request$outcome$levels[expression$levels]
  at <- function(positions) {
    functions <- list(
      max = over_arguments(pmax), min = over_arguments(pmin), sum = over_arguments(`+`),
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

# A summary such as `max()` that will `combine` its arguments, and not run over all draws and areas.
over_arguments <- function(combine) {
  function(...) {
    values <- list(...)
    values <- values[rlang::names2(values) != "na.rm"]
    if (length(values) < 2) {
      rlang::abort(
        "`sum()`, `max()` and `min()` take several shares of one area, as in `sum(a, b)`"
      )
    }
    Reduce(combine, values)
  }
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
