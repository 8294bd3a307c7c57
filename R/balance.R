#' Balance of a non-probability sample in each area
#'
#' Propensity weights balance a sample over all areas at once, and can leave any one area far from
#' its own population. That biases the area's propensity-weighted mean. [sae_unit()] corrects for
#' it through its outcome model, so the areas named here are those that rest most on that model.
#'
#' @param object A result of [propensity_weights()] with `area`, or a fit of [sae_unit()] whose
#'   outcome is in `nonprob` alone.
#' @param x A result of `balance()`.
#' @param ... Not used.
#' @return A data frame with a row for each `area` and `term`: the sample's size `n`, the term's
#'   mean in the survey or population (`target`), and in the sample `before` and `after` weighting.
#'   `difference` is what is left, in the whole sample's standard deviations, and `se` is roughly
#'   what chance would leave. `unbalanced` marks differences over 0.25. `plot()` gives a ggplot.
#' @examples
#' propensity <- propensity_weights(~age + sex, county_survey, county_panel, ~weight,
#'                                  area = ~region)
#' head(balance(propensity))
#' plot(balance(propensity))
#' @export
balance <- function(object) {
  check_required()
  table <- if (inherits(object, "saefuse_propensity")) {
    object[["by_area"]]
  } else {
    check_fit(object, name = "object")[["opt_in"]][["balance"]]
  }
  if (is.null(table)) {
    stop_saefuse(
      "argument", "`object` has no covariates to compare area by area.",
      remedy = "It takes `propensity_weights(..., area = )`, against a survey or a table."
    )
  }
  structure(table, class = c("saefuse_balance", "data.frame"))
}

# The usual limit for a difference that a regression can be trusted to correct (Rubin 2001).
balance_limit <- 0.25

# `sample` has its weights.
area_balance <- function(reference, sample, labels) {
  if (is.null(reference[["area"]]) || ncol(reference$x) < 2) {
    return(NULL)
  }
  count <- length(labels)
  x <- design_matrix(reference$basis, sample$frame, sample$table$name)
  x <- with_every_level(x, sample$frame, reference$basis)
  wanted <- with_every_level(reference$x, reference$frame, reference$basis)
  rows <- function(own, x = NULL) {
    list(x = x, weight = own$weight, trials = own[["trials"]], area = own$area)
  }
  found <- engine("balance", list(
    sample = rows(sample, x), reference = rows(reference, wanted), areas = as.double(count),
    survey = if (!is.null(reference[["survey"]])) rows(reference$survey), yardstick = "sample"
  ))
  table <- data.frame(
    area = labels[found$area], term = rep_len(colnames(x), length(found$area)),
    n = sample_sizes(sample, sample$area, count)[found$area],
    found$means[c("target", "before", "after")],
    difference = nan_to_na(found$means$difference_after), se = found$se
  )
  table$unbalanced <- (abs(table$difference) > balance_limit) %in% TRUE
  table
}

# A design matrix without its intercept, and with the levels that its contrasts leave out.
with_every_level <- function(x, frame, basis) {
  for (name in intersect(names(Filter(is.factor, frame)), names(fixed_variables(basis)))) {
    levels <- basis$categories[[name]]$known
    for (level in levels[!paste0(name, levels) %in% colnames(x)]) {
      x <- cbind(x, frame[[name]] == level)
      colnames(x)[ncol(x)] <- paste0(name, level)
    }
  }
  x[, order(colnames(x)[-1], method = "radix") + 1, drop = FALSE]
}

describe_balance <- function(table) {
  if (!any(table$unbalanced)) {
    return(NULL)
  }
  worst <- table[which.max(abs(table$difference)), ]
  paste0(
    "The weights leave ", count_of(length(unique(table$area[table$unbalanced])), "area"),
    " unbalanced. In ", listing(worst$area), ", ", code(worst$term), " has a mean of ",
    signif(worst$after, 2), " against ", signif(worst$target, 2), ".",
    if (abs(worst$difference) < 3 * worst$se) " The samples are small there, so that may be chance."
  )
}

#' @rdname balance
#' @export
plot.saefuse_balance <- function(x, ...) {
  x <- as.data.frame(x)
  x$term <- factor(x$term, rev(unique(x$term)))
  x$kind <- factor(x$unbalanced, c(FALSE, TRUE), c("An area", "An unbalanced area"))
  named <- x[utils::head(order(!x$unbalanced, -abs(x$difference)), 8), ]
  new_plot(x, .data$difference, .data$term, colour = .data$kind) +
    ggplot2::geom_vline(
      xintercept = c(-1, 0, 1) * balance_limit, linetype = c(3, 1, 3), colour = "grey50"
    ) +
    ggplot2::geom_point(alpha = 0.7, na.rm = TRUE) +
    ggplot2::geom_text(
      ggplot2::aes(label = shortened(.data$area, 26)), named, vjust = -0.7, size = 3,
      check_overlap = TRUE, show.legend = FALSE
    ) +
    ggplot2::labs(x = "Difference left after weighting, in standard deviations", y = NULL)
}
