# Rewrites an expression so that each row's value depends on that row alone. A `reading` holds
# the `columns` and `environment` to evaluate it in, and the rows `kept` of its `table`.

# These functions treat rows one by one, so there is nothing to find out about them.
rowwise_functions <- c(
  "(", "+", "-", "*", "/", "^", "%%", "%/%", "<", ">", "<=", ">=", "==", "!=", "!", "&", "|", "I",
  "log", "exp", "sqrt", "abs", "~"
)

# The rows on which an expression is tried, to see whether they change each other's values.
probe_rows <- 40

freeze_expression <- function(expression, reading, top = FALSE) {
  if (!is.call(expression) || rlang::is_call(expression, c("::", ":::"))) {
    return(expression)
  }
  if (rlang::is_call(expression, "function")) {
    return(as.call(as.list(expression)[1:3]))
  }
  if (
    !any(free_names(expression) %in% names(reading$columns)) && !rlang::is_call(expression, "~")
  ) {
    return(constant_value(expression, reading))
  }
  for (k in operands(expression)) {
    if (is.call(expression[[k]])) {
      expression[k] <- list(freeze_expression(expression[[k]], reading))
    }
  }
  check_text_operands(expression, reading)
  if (is.symbol(expression[[1]]) && as.character(expression[[1]]) %in% rowwise_functions) {
    return(expression)
  }
  freeze_call(expression, reading, top)
}

constant_value <- function(expression, reading) {
  value <- try_expression(expression, reading)
  if (is.atomic(value)) value else expression
}

freeze_call <- function(call, reading, top) {
  count <- length(reading$kept)
  value <- if (top) reading$value else try_expression(call, reading)
  if (inherits(value, "error")) {
    return(call)
  }
  if (NROW(value) != count || is.function(value)) {
    return(value)
  }
  # A summary may happen to have as many values as the table has rows.
  if (count <= 2 * probe_rows) {
    doubled <- try_expression(call, reading, rep(seq_len(count), 2))
    if (!inherits(doubled, "error") && NROW(doubled) != 2 * count) {
      return(value)
    }
  }
  # scale() keeps the class of what it scales, whose method would not know it.
  typed <- if (rlang::is_call(call, "scale")) unclass(value) else value
  call <- tryCatch(stats::makepredictcall(typed, call), error = function(error) call)
  call <- freeze_categories(call, reading)
  if (!gives_rows_their_values(call, value, reading)) {
    return(as_line(call, value, reading) %||% call)
  }
  if (is.factor(value) && !top) {
    # A new level can keep its name, but it has no code.
    levels <- levels(value)
    if (is.factor(reading$value)) {
      levels <- call("union", levels, call("levels", call))
    }
    call <- call("factor", call, levels = levels, ordered = is.ordered(value))
  }
  call
}

# Fixes the breaks of `cut(x, 3)`, and the levels that `factor(x, labels = )` names.
freeze_categories <- function(call, reading) {
  if (rlang::is_call(call, "cut")) {
    call <- match.call(cut.default, call)
    x <- try_expression(call$x, reading)
    count <- try_expression(call$breaks, reading)
    if (is.numeric(x) && is_number(count)) {
      ends <- range(x, na.rm = TRUE)
      breaks <- seq(ends[1], ends[2], length.out = count + 1)
      call$breaks <- replace(breaks, c(1, count + 1), ends + c(-1, 1) * diff(ends) / 1000)
    }
  } else if (rlang::is_call(call, c("factor", "ordered"))) {
    named <- match.call(factor, call)
    if (is.null(named$levels) && !is.null(named$labels)) {
      named$levels <- levels(factor(try_expression(named$x, reading)))
      call <- named
    }
  }
  call
}

# The call as `intercept + slope * argument`, if that is all it does, as a function that centres
# or rescales does.
as_line <- function(call, value, reading) {
  for (argument in Filter(function(part) length(free_names(part)) > 0, as.list(call)[-1])) {
    x <- try_expression(argument, reading)
    if (is_numeric_pair(x, value)) {
      ends <- c(which.min(x), which.max(x))
      start <- as.double(x[ends[1]])
      slope <- diff(as.double(value[ends])) / diff(as.double(x[ends]))
      line <- bquote(.(as.double(value[ends[1]])) + .(slope) * (as.double(.(argument)) - .(start)))
      # Any function of two values is a line, and so are the ranks of evenly spaced ones.
      plain <- length(unique(x)) > 2 && !any(grepl("rank|order|tile", all.names(call[[1]])))
      if (plain && same_values(try_expression(line, reading), value)) {
        return(line)
      }
    }
  }
}

is_numeric_pair <- function(x, y) {
  is.numeric(x) && is.numeric(y) && NCOL(y) == 1 && length(x) == length(y) && !all(is.na(x))
}

# Whether a few rows at a time get the values that they have in the whole table. The rows are the
# lowest, the highest, a mixture, those with missing values, and one twice.
gives_rows_their_values <- function(expression, value, reading) {
  count <- length(reading$kept)
  if (!is.language(expression)) {
    return(length(expression) == 1 && length(reading$columns) == 0)
  }
  sorted <- order(without_class(if (is.matrix(value)) value[, 1] else value), method = "radix")
  places <- function(from, to) sorted[round(seq(from, to, length.out = min(probe_rows, count)))]
  gaps <- utils::head(which(is_incomplete(reading$columns, count)), probe_rows)
  probes <- list(
    places(1, count / 3 + 0.6), places(count, 2 * count / 3), places(count, 1),
    c(sorted[1], gaps), sorted[rep(ceiling(count / 2), 2)]
  )
  results <- lapply(probes, function(rows) try_expression(expression, reading, rows))
  failed <- vapply(results, inherits, NA, "error")
  agree <- Map(function(rows, result) same_values(result, take(value, rows)), probes, results)
  !all(failed) && all(unlist(agree)[!failed])
}
