describe_fit <- function(fit) {
  facts <- fit_facts(fit)
  c(cli::style_bold(fit_title(fit)), paste(format(paste0(names(facts), ":")), facts))
}

#' @rdname saefuse_methods
#' @export
print.saefuse_fit <- function(x, ...) {
  fit <- check_fit(x)
  cat(describe_fit(fit), "", sep = "\n")
  table <- estimates(fit)
  leading <- names(table)[seq_len(match("n", names(table)))]
  shown <- if (has_categories(fit)) {
    share_table(table, leading, fit$request$outcome$levels)
  } else {
    table[c(leading, "estimate", "sd", "lower", "upper", "direct", "direct_se")]
  }
  print_head(shown, 10, "estimates()")
  invisible(x)
}

# The `leading` columns of a table of estimates, and then each category's share and its sd.
share_table <- function(table, leading, levels) {
  cat("Shares, with their standard deviations\n")
  cells <- matrix(sprintf("%.3f (%.3f)", table$estimate, table$sd), ncol = length(levels))
  cbind(table[seq_len(nrow(cells)), leading], `colnames<-`(cells, shortened(levels, 20)))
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
      estimates = areas,
      categories = has_categories(object)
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
  means <- list(estimate = areas$estimate)
  if (isTRUE(x[["categories"]])) {
    means <- split(areas$estimate, factor(areas$category, unique(areas$category)))
  }
  others <- list(sd = areas$sd, cv = areas$cv, "direct_se / sd" = areas$direct_se / areas$sd)
  table <- vapply(c(list(n = areas$n), means, others), spread, numeric(5))
  table <- table[, !is.na(table[1, ]), drop = FALSE]
  names <- list(c("min", "25%", "median", "75%", "max"), colnames(table))
  print(noquote(t(array(each_formatted(table), dim(table), names))), right = TRUE)
  invisible(x)
}

#' @export
print.saefuse_selection_check <- function(x, ...) {
  tested <- !is.na(x$areas$p_value)
  cat(
    "Biserial correlation of outcome and selection probability: ", signif(x$correlation, 2),
    " (p-value ", format.pval(x$p_value, 2), ")\n", "Areas with a p-value under 0.05: ",
    sum(x$areas$p_value[tested] < 0.05), " of ", sum(tested), " tested; chance alone gives about ",
    signif(0.05 * sum(tested), 2), "\n\n", sep = ""
  )
  print_head(x$areas, 20, "`$areas`")
  invisible(x)
}

#' @export
print.saefuse_line <- function(x, ...) {
  cat("A line at ", describe_line(read_lines(x, FALSE)[[1]]), "\n", sep = "")
  invisible(x)
}
