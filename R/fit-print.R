print_head <- function(table, rows, where) {
  print(utils::head(table, rows), digits = 3, row.names = FALSE)
  if (nrow(table) > rows) {
    cat("... and ", big(nrow(table) - rows), " more: see ", where, "\n", sep = "")
  }
}

describe_model <- function(fit) {
  kind <- c(
    unit = "Unit-level", area = "Area-level", selection = "Selection", cells = "Cell",
    subarea = "Sub-area"
  )[[fit$model]]
  parts <- c(
    sub("fay_herriot", "Fay-Herriot", fit$method),
    if (fit$model != "area") sub("_", " ", fit$family),
    if (fit$transform != "none") paste(fit$transform, "scale"),
    toupper(fit$estimator[fit$estimator != "bayes"])
  )
  paste0(kind, " model (", paste(parts, collapse = ", "), ")")
}

describe_data <- function(fit) {
  areas <- fit$areas
  unsampled <- sum(is.na(areas$direct))
  paste(
    c(
      paste0(
        count_of(nrow(areas), "area"),
        if (unsampled) paste0(" (", big(unsampled), " without a probability sample)")
      ),
      if (fit$model != "area") count_of(sum(areas$n), "sampled unit"),
      if (!is.null(fit$sample$group)) {
        count_of(
          max(fit$sample$group),
          if (fit$model == "cells") "sampled cell" else "sampled sub-area"
        )
      },
      if (!is.null(areas$n_nonprob)) count_of(sum(areas$n_nonprob), "non-probability unit")
    ),
    collapse = ", "
  )
}

describe_draws <- function(fit) {
  draws <- big(draw_count(fit$control))
  if (fit$independent) {
    return(paste(draws, "independent draws"))
  }
  table <- fit$diagnostics
  if (all(is.na(table$rhat))) {
    return(paste(draws, "draws, too few to judge"))
  }
  paste0(
    draws, " in ", count_of(fit$control$chains, "chain"), "; R-hat at most ",
    sprintf("%.3f", max(table$rhat, na.rm = TRUE)), ", at least ",
    big(round(min(table$ess_bulk, na.rm = TRUE))), " effective"
  )
}

describe_fit <- function(fit) {
  lines <- c(
    Formula = fit$formula,
    Outcome = if (!is.null(fit$outcome$positive)) {
      paste0("the share of ", fit$outcome$name, " that is ", fit$outcome$positive)
    },
    Data = describe_data(fit),
    Covers = if (fit$model == "subarea" && is.null(fit$details$people)) {
      "the sampled people only; give `population` for whole areas"
    },
    Draws = if (fit$estimator == "bayes") describe_draws(fit),
    Benchmark = if (!is.null(fit$benchmark)) count_of(nrow(fit$benchmark), "target"),
    Warning = if (length(convergence_problems(fit))) "not converged; see ?diagnostics"
  )
  c(cli::style_bold(describe_model(fit)), paste(format(paste0(names(lines), ":")), lines))
}

#' @rdname saefuse_methods
#' @export
print.saefuse_fit <- function(x, ...) {
  cat(describe_fit(check_fit(x)), "", sep = "\n")
  print_head(
    estimates(x)[c("area", "n", "estimate", "sd", "lower", "upper", "direct", "direct_se")],
    10,
    "estimates()"
  )
  invisible(x)
}

#' @rdname saefuse_methods
#' @export
summary.saefuse_fit <- function(object, level = 0.95, ...) {
  areas <- estimates(object, level = level)
  structure(
    list(
      description = describe_fit(object),
      parameters = parameter_table(object, level),
      estimates = areas
    ),
    class = "saefuse_summary"
  )
}

#' @export
print.saefuse_summary <- function(x, ...) {
  cat(x$description, "", "Parameters", sep = "\n")
  shown <- x$parameters
  shown[2:5] <- lapply(shown[2:5], function(values) vapply(values, format, "", digits = 3))
  if (!is.null(shown$rhat)) {
    shown[6:7] <- list(sprintf("%.3f", shown$rhat), round(shown$ess_bulk))
  }
  print_head(shown, 40, "tidy()")
  cat("\nAreas\n")
  areas <- x$estimates
  spread <- function(values) stats::quantile(values[is.finite(values)], names = FALSE)
  table <- vapply(
    list(
      n = areas$n,
      estimate = areas$estimate,
      sd = areas$sd,
      cv = areas$cv,
      "direct_se / sd" = areas$direct_se / areas$sd
    ),
    spread, numeric(5)
  )
  print(
    noquote(t(array(
      vapply(table, format, "", digits = 3), dim(table),
      list(c("min", "25%", "median", "75%", "max"), colnames(table))
    ))),
    right = TRUE
  )
  invisible(x)
}

parameter_table <- function(fit, level, interval = "hdi") {
  table <- fit$diagnostics
  request <- summary_request(level, interval)
  if (fit$estimator == "bayes") {
    values <- summarise_draws(parameter_matrix(fit), fit$control, request)
    return(data.frame(
      table["parameter"],
      summary_columns(values)[c("estimate", "sd", "lower", "upper")],
      table[c("rhat", "ess_bulk")]
    ))
  }
  point <- unname(fit$details$point)
  sd <- unname(sqrt(diag(fit$details$covariance)))[seq_along(point)]
  margin <- stats::qnorm(0.5 + level / 2) * sd
  data.frame(
    table["parameter"],
    estimate = point,
    sd = sd,
    lower = point - margin,
    upper = point + margin
  )
}
