# A user's own statistic: a function of one domain's outcomes and their weights.

# The function's value for some `units` in each column of `y`.
apply_statistic <- function(fun, y, units, weight) {
  if (!uses_weights(fun) && !is_even(weight)) {
    stop_saefuse(
      "argument", "The function ignores weights, but this population's units have unequal ones.",
      remedy = "Write it as `function(y, weight)`, and use `weight`."
    )
  }
  call <- if (takes_weights(fun)) fun else function(y, weight) fun(y)
  as_statistic(lapply(seq_len(ncol(y)), function(draw) call(y[units, draw], weight)))
}

# The function's value for one sample, or NA if it fails there.
try_statistic <- function(fun, y, weight) {
  unless_refused(as_statistic(list(if (takes_weights(fun)) fun(y, weight) else fun(y))), NA)
}

# `values` is evaluated here, so that a failure in the user's function gets a class.
as_statistic <- function(values) {
  values <- tryCatch(values, error = function(error) {
    stop_saefuse("argument", "The function failed: ", conditionMessage(error))
  })
  numbers <- unlist(values, use.names = FALSE)
  if (any(lengths(values) != 1) || !(is.numeric(numbers) || is.logical(numbers))) {
    stop_saefuse(
      "argument", "A function for a statistic must give one number, not ",
      describe(values[[1]]), " of length ", max(lengths(values)), ".",
      remedy = "For several, give a list of functions."
    )
  }
  as.double(numbers)
}

# The second argument gets the weights if it is named like them. So `median`'s `na.rm` does not.
takes_weights <- function(fun) {
  isTRUE(grepl("^(w|wi|wts?|wgts?|[a-z_.]*weights?)$", names(formals(fun))[2], ignore.case = TRUE))
}

# Weights must not reach an argument that expects something else, such as a poverty line.
check_statistic_function <- function(fun) {
  others <- setdiff(required_arguments(fun), names(formals(fun))[seq_len(1 + takes_weights(fun))])
  if (length(others)) {
    stop_saefuse(
      "argument", "A function gets the outcomes and their weights, and nothing for ", code(others),
      ".", remedy = "Write it as `function(y, weight)`, with any line or other value inside it."
    )
  }
  fun
}

uses_weights <- function(fun) {
  takes_weights(fun) && any(c(names(formals(fun))[2], "UseMethod") %in% all.names(body(fun)))
}
