describe_areas <- function(fit) {
  listed <- listed_areas(fit)
  unsampled <- sum(is.na(fit$areas$direct[listed]))
  unlisted <- nrow(fit$areas) - length(listed)
  lacking <- if (is.null(fit[["opt_in"]])) "a probability sample" else "the outcome"
  notes <- c(
    if (unsampled) paste(big(unsampled), "without", lacking),
    if (unlisted) paste(big(unlisted), "more without a population")
  )
  counted <- count_of(length(listed), "area")
  if (!is.null(fit_periods(fit))) {
    index <- period_index(take_rows(fit$keys, listed), fit_periods(fit))
    counted <- paste0(
      count_of(max(index$place), "area"), " in ", count_of(length(index$times), "period"), ", ",
      count_of(length(listed), "estimate")
    )
  }
  paste0(
    counted,
    if (length(notes)) paste0(" (", paste(notes, collapse = "; "), ")")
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

describe_benchmark <- function(targets) {
  lost <- targets$holds %in% FALSE
  paste0(
    count_of(sum(!lost), "target"),
    if (any(targets[["widened"]] > 0)) "; intervals widened for a bias in the survey",
    if (any(lost)) paste0("; no longer met: ", listing(targets$group[lost]))
  )
}

# A fit's `title`, and the named `lines` that follow it.
fit_facts <- function(fit) {
  model <- describe_model(fit)
  options <- c(
    model$options,
    if (fit$transform != "none") paste(sub("box_cox", "Box-Cox", fit$transform), "scale"),
    if (fit$estimator != "bayes") toupper(fit$estimator)
  )
  lines <- c(
    Formula = fit$formula,
    Outcome = if (!is.null(fit$outcome$positive)) {
      paste0("the share of ", fit$outcome$name, " that is ", fit$outcome$positive)
    },
    Transform = model[["transform"]],
    Effects = describe_structure(fit),
    Data = paste(c(describe_areas(fit), model[["data"]]), collapse = ", "),
    Population = model$population,
    model[["lines"]],
    Draws = if (fit$estimator == "bayes") describe_draws(fit),
    Benchmark = if (!is.null(fit$benchmark)) describe_benchmark(fit$benchmark),
    Benchmark = describe_indicator_targets(fit),
    Warning = if (length(convergence_problems(fit))) "not converged; see ?diagnostics"
  )
  list(title = paste0(model$title, " model (", paste(options, collapse = ", "), ")"), lines = lines)
}

describe_fit <- function(fit) {
  facts <- fit_facts(fit)
  c(cli::style_bold(facts$title), paste(format(paste0(names(facts$lines), ":")), facts$lines))
}

#' @rdname saefuse_methods
#' @export
print.saefuse_fit <- function(x, ...) {
  fit <- check_fit(x)
  cat(describe_fit(fit), "", sep = "\n")
  table <- estimates(fit)
  leading <- names(table)[seq_len(match("n", names(table)))]
  print_head(
    table[c(leading, "estimate", "sd", "lower", "upper", "direct", "direct_se")], 10, "estimates()"
  )
  invisible(x)
}

#' @rdname saefuse_methods
#' @export
summary.saefuse_fit <- function(object, level = 0.95, ...) {
  object <- check_fit(object)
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
  shown[2:5] <- lapply(shown[2:5], each_formatted)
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
  table <- table[, !is.na(table[1, ]), drop = FALSE]
  names <- list(c("min", "25%", "median", "75%", "max"), colnames(table))
  print(noquote(t(array(each_formatted(table), dim(table), names))), right = TRUE)
  invisible(x)
}
