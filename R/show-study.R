# Areas of one replicate are correlated, so Monte Carlo errors come from the replicates' own means.
performance <- function(results) {
  error <- results$estimate - results$truth
  scores <- cbind(
    bias = error,
    absolute_bias = abs(error),
    rmse = error^2,
    coverage = results$lower <= results$truth & results$truth <= results$upper,
    width = results$upper - results$lower
  )
  means <- rowsum(scores, results$replicate) / as.vector(table(results$replicate))
  value <- colMeans(means)
  mcse <- apply(means, 2, stats::sd) / sqrt(nrow(means))
  value[["rmse"]] <- sqrt(value[["rmse"]])
  mcse[["rmse"]] <- mcse[["rmse"]] / (2 * value[["rmse"]])
  names <- rbind(names(value), paste0(names(value), "_mcse"))
  data.frame(replicates = nrow(means), as.list(rlang::set_names(c(rbind(value, mcse)), names)))
}

#' @rdname evaluate_design
#' @export
summary.saefuse_evaluation <- function(object, by_area = FALSE, ...) {
  results <- object$results
  keys <- c("model", "area"[check_flag(by_area, "by_area")])
  results <- results[order(match(results$model, object$models)), ]
  parts <- split(results, group_index(results[keys]))
  do.call(
    rbind,
    lapply(unname(parts), function(part) {
      data.frame(part[1, keys, drop = FALSE], performance(part), row.names = NULL)
    })
  )
}

#' @export
as.data.frame.saefuse_evaluation <- function(x, ...) {
  summary(x)
}

evaluation_measures <- c(
  absolute_bias = "Absolute bias", rmse = "RMSE", coverage = "Coverage", width = "Interval width"
)

#' @rdname evaluate_design
#' @export
print.saefuse_evaluation <- function(x, ...) {
  table <- summary(x)
  cat(
    count_of(x$replicates, "replicate"), ", ", 100 * x$level,
    "% intervals, Monte Carlo errors in brackets\n\n", sep = ""
  )
  shown <- lapply(rlang::set_names(names(evaluation_measures)), function(name) {
    paste0(signif(table[[name]], 3), " (", signif(table[[paste0(name, "_mcse")]], 1), ")")
  })
  print(data.frame(table[c("model", "replicates")], shown), row.names = FALSE)
  for (part in c("failure", "warning")) {
    count <- nrow(x[[paste0(part, "s")]])
    if (count) cat("\n", count_of(count, part), ": see `$", part, "s`\n", sep = "")
  }
  invisible(x)
}

#' @rdname evaluate_design
#' @export
plot.saefuse_evaluation <- function(x, ...) {
  table <- summary(x)
  long <- data.frame(
    model = factor(table$model, rev(x$models)),
    measure = factor(rep(evaluation_measures, each = nrow(table)), evaluation_measures),
    value = unlist(table[names(evaluation_measures)]),
    margin = 2 * unlist(table[paste0(names(evaluation_measures), "_mcse")])
  )
  nominal <- data.frame(measure = factor("Coverage", evaluation_measures), level = x$level)
  new_plot(long, .data$value, .data$model) +
    ggplot2::geom_vline(
      ggplot2::aes(xintercept = .data$level),
      nominal,
      linetype = 2,
      colour = "grey40"
    ) +
    ggplot2::geom_linerange(
      ggplot2::aes(xmin = .data$value - .data$margin, xmax = .data$value + .data$margin),
      colour = plot_colours[1],
      na.rm = TRUE
    ) +
    ggplot2::geom_point(colour = plot_colours[1], na.rm = TRUE) +
    ggplot2::facet_wrap(ggplot2::vars(.data$measure), scales = "free_x") +
    ggplot2::labs(x = NULL, y = NULL, caption = "Lines span two Monte Carlo errors on each side.")
}
