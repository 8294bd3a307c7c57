# The printout and plot of cross_validate().

# Whether `x` is still a whole result, with what its methods need.
is_whole_validation <- function(x) {
  all(c("model", "mse", "mse_diff", "se_diff") %in% names(x)) && !is.null(attr(x, "df")) &&
    0 %in% x$mse_diff
}

difference_margins <- function(validation) {
  stats::qt(0.975, attr(validation, "df")) * validation$se_diff
}

# What the survey can and cannot tell, in sentences.
validation_verdict <- function(validation) {
  best <- which.min(validation$mse)
  worse <- validation$mse_diff > difference_margins(validation)
  unsure <- !worse & seq_along(worse) != best
  named <- function(rows) {
    models <- validation$model[rows]
    own <- ifelse(models == "direct", "the direct estimate", paste0("\"", models, "\""))
    paste(collapse = " and ", c(if (length(own) > 1) toString(own[-length(own)]), own[length(own)]))
  }
  c(
    paste0("The lowest estimated error is that of ", named(best), "."),
    if (any(worse)) paste0("It is clearly better than ", named(worse), "."),
    if (any(unsure)) paste0("This survey cannot tell it from ", named(unsure), "."),
    if (validation$mse[best] <= 2 * (attr(validation, "se") %||% 0)) {
      "Its error is too small for this survey to measure, so its RMSE is rough, and may be high."
    }
  )
}

#' @export
print.saefuse_validation <- function(x, digits = 3, ...) {
  whole <- is_whole_validation(x)
  if (whole) {
    cat(
      "Cross-validation in ", attr(x, "folds"), " folds, scored on ",
      count_of(attr(x, "areas"), "area"), "\n\n", sep = ""
    )
  }
  print(as.data.frame(x), digits = digits, row.names = FALSE)
  if (whole) {
    writeLines(c("", strwrap(paste(validation_verdict(x), collapse = " "))))
  }
  invisible(x)
}

#' @export
plot.saefuse_validation <- function(x, ...) {
  check_no_dots(...)
  if (!is_whole_validation(x)) {
    stop_saefuse("argument", "`x` must be a whole result of `cross_validate()`.")
  }
  margin <- difference_margins(x)
  rows <- data.frame(
    model = factor(x$model, rev(x$model)), excess = x$mse_diff, lower = x$mse_diff - margin,
    upper = x$mse_diff + margin
  )
  new_plot(rows, .data$excess, .data$model) +
    ggplot2::geom_vline(xintercept = 0, colour = "grey60") +
    ggplot2::geom_pointrange(ggplot2::aes(xmin = .data$lower, xmax = .data$upper)) +
    ggplot2::labs(x = "Mean squared error above the best, with 95% intervals", y = NULL)
}
