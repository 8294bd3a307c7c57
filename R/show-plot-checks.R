# Plots that check a model and its chains.

plot_qq <- function(fit) {
  residuals <- sort(stats::residuals(fit, type = "standardised"))
  points <- data.frame(
    normal = stats::qnorm(stats::ppoints(length(residuals))),
    residual = residuals
  )
  new_plot(points, .data$normal, .data$residual) +
    ggplot2::geom_abline(colour = "grey40") +
    do.call(ggplot2::geom_point, c(point_style(nrow(points)), colour = plot_colours[1])) +
    ggplot2::labs(x = "Normal quantile", y = "Standardised residual")
}

# Categories have a panel for each split.
plot_residuals <- function(fit) {
  residuals <- stats::residuals(fit, type = "standardised")
  centres <- if (has_categories(fit)) {
    unlist(each_split(fit, function(own) residual_centres(at_risk_fit(own))))
  } else {
    residual_centres(fit)
  }
  points <- data.frame(predicted = as.vector(centres), residual = as.vector(residuals))
  if (has_categories(fit)) {
    points$category <- factor(colnames(residuals), colnames(residuals))[col(residuals)]
  }
  points <- points[is.finite(points$residual), ]
  shares <- has_categories(fit) || fit$request$family == "binomial" ||
    fit$blueprint$transform %in% c("arcsine", "logit")
  new_plot(points, .data$predicted, .data$residual) +
    ggplot2::geom_hline(yintercept = 0, colour = "grey40") +
    do.call(ggplot2::geom_point, c(point_style(nrow(points)), colour = plot_colours[1])) +
    ggplot2::scale_x_continuous(labels = if (shares) unit_labels(percent_unit) else scale_labels) +
    category_panels(points, scales = "free_x") +
    ggplot2::labs(x = "Predicted value", y = "Standardised residual")
}

# The quantiles of each of some `sets` of outcomes, of which the last was observed.
predictive_curves <- function(sets, fit, shares) {
  if (shares) {
    trials <- fit$sample$trials
    sets <- t(rowsum(t(sets) * trials, fit$sample$area) / drop(rowsum(trials, fit$sample$area)))
  }
  probs <- stats::ppoints(min(ncol(sets), 200))
  curves <- data.frame(
    set = rep(seq_len(nrow(sets)), each = length(probs)),
    share = probs,
    value = as.vector(apply(sets, 1, stats::quantile, probs, type = 1, names = FALSE))
  )
  curves$kind <- factor(curves$set == nrow(sets), c(FALSE, TRUE), c("Replicated", "Observed"))
  curves
}

# The distribution of the outcome, or of the areas' sample shares for a binary one or for each
# category.
plot_predictive <- function(fit) {
  replicates <- replicate_data(fit, 50)
  levels <- fit$request$outcome$levels
  shares <- fit$request$family == "binomial" || has_categories(fit)
  curves <- if (has_categories(fit)) {
    stack_rows(lapply(seq_along(levels), function(k) {
      sets <- rbind(matrix(replicates[, , k], nrow(replicates)), category_share(fit$sample, k))
      cbind(predictive_curves(sets, fit, TRUE), category = factor(levels[k], levels))
    }))
  } else {
    predictive_curves(rbind(replicates, fit$sample$y), fit, shares)
  }
  new_plot(curves, .data$value, .data$share, group = .data$set, colour = .data$kind) +
    ggplot2::geom_step(data = curves[curves$kind == "Replicated", ], alpha = 0.2) +
    ggplot2::geom_step(data = curves[curves$kind == "Observed", ], linewidth = 0.9) +
    category_panels(curves, scales = "free_x") +
    (if (shares) ggplot2::scale_x_continuous(labels = unit_labels(percent_unit))) +
    ggplot2::scale_y_continuous(labels = unit_labels(percent_unit)) +
    ggplot2::labs(
      x = paste0(fit$request$outcome$name, if (shares) ": share in an area's sample"),
      y = "Cumulative share"
    )
}

plot_chains <- function(fit, parameters, type) {
  draws <- parameter_draws(fit)
  names <- dimnames(draws)[[3]]
  parameters <- parameters %||% utils::head(names, 12)
  if (!is.character(parameters) || !all(parameters %in% names)) {
    stop_argument(
      "parameters", paste("among", listing(names, most = 12)), setdiff(parameters, names)
    )
  }
  draws <- draws[, , unique(parameters), drop = FALSE]
  trace <- type == "trace"
  values <- if (trace) draws else engine("autocorrelation", list(draws = draws, lags = 20))
  long <- expand.grid(
    step = seq_len(nrow(values)) - !trace,
    chain = factor(paste("Chain", seq_len(ncol(draws)))),
    parameter = unique(parameters)
  )
  long$value <- as.vector(values)
  new_plot(long, .data$step, .data$value, colour = .data$chain) +
    ggplot2::geom_line(alpha = 0.7, linewidth = if (trace) 0.2 else 0.5, na.rm = TRUE) +
    named_panels(long$parameter, "parameter", scales = if (trace) "free_y" else "fixed") +
    ggplot2::labs(x = if (trace) "Iteration" else "Lag", y = if (!trace) "Autocorrelation") +
    ggplot2::guides(colour = ggplot2::guide_legend(override.aes = list(linewidth = 1)))
}
