# The model of an outcome with several categories: a chain of binomial splits, as
# `survey-categories.R` describes. Each split of a multinomial model is sampled as any binomial
# model is, and `model-splits-factor.R` then joins them. For an ordinal one, see `model-ordinal.R`.

# Whether the splits share their coefficients and effects. Two categories have only one split.
shares_effects <- function(request, outcome = request$outcome) {
  identical(request$categories, "ordinal") && length(outcome$levels) > 2
}

# The category that each split takes out.
split_labels <- function(outcome) {
  outcome$levels[outcome$order[split_numbers(outcome)]]
}

# A `sample` with the `y` and `weight` of the likelihood, which `weigh` gives for its units at risk
# and those rows of its other `parts`. The other rows stay, with a trace of weight, so that all
# splits number their levels alike.
among_at_risk <- function(sample, weigh, parts = character()) {
  if (is.null(sample[["at_risk"]])) {
    return(weigh(sample))
  }
  rows <- which(sample$at_risk > 0)
  own <- if (length(rows)) weigh(at_risk_part(sample, parts))
  sample$y[] <- 0.5
  sample$weight[] <- trace_weight
  sample$y[rows] <- with_both_sides(as.double(own$y), own$weight)
  sample$weight[rows] <- as.double(own$weight)
  sample
}

# One posterior for all the splits' `posteriors`. Its effects and terms are the first split's.
chain_posterior <- function(posteriors, outcome, shared) {
  chain <- posteriors[[1]]
  if (!shared) {
    counts <- vapply(posteriors, `[[`, 1, "coefficient_count")
    widths <- vapply(posteriors, function(own) ncol(own$parameters), 1L)
    columns <- order(sequence(widths) > rep(counts, widths))
    table <- stack_rows(pluck_each(posteriors, "diagnostics"))
    table$parameter <- paste0(rep(split_labels(outcome), widths), ":", table$parameter)
    parameters <- do.call(cbind, pluck_each(posteriors, "parameters"))
    colnames(parameters) <- table$parameter
    chain[c("parameters", "diagnostics", "coefficient_count", "divergences")] <- list(
      take_columns(parameters, columns), take_rows(table, columns), sum(counts),
      max(vapply(posteriors, `[[`, 1, "divergences"))
    )
    chain$independent <- all(vapply(posteriors, `[[`, NA, "independent"))
    chain$approximate <- any(vapply(posteriors, `[[`, NA, "approximate"))
  }
  with_split_posteriors(chain, posteriors)
}

with_split_posteriors <- function(chain, posteriors) {
  own <- c("effects", "terms")
  chain[own] <- posteriors[[1]][own]
  posteriors[[1]][own] <- list(list())
  replace(chain, "splits", list(unname(posteriors)))
}

split_posteriors <- function(chain) {
  posteriors <- chain$splits
  posteriors[[1]][c("effects", "terms")] <- chain[c("effects", "terms")]
  posteriors
}
