# The shares and totals of categories, and expressions of them, in some domains.

# The draws of each of some `statistics` in the `domains`, or their `summary`. All categories come
# from one prediction.
category_values <- function(fit, domains, statistics, summary = NULL) {
  expressions <- vapply(statistics, is_expression, NA)
  names <- vapply(statistics, `[[`, "", "name")
  all_blocks <- function(name, summary) {
    if (is.null(summary)) {
      check_draws_size(domains$count * block_count(fit), fit$control)
    }
    statistic_draws(fit, domains, new_statistic(name), summary)
  }
  plain <- lapply(rlang::set_names(unique(names[!expressions])), all_blocks, summary)
  shares <- if (any(expressions)) all_blocks("mean", NULL)
  lapply(statistics, function(statistic) {
    if (is_expression(statistic)) {
      sizes <- if (statistic$expression$totals) block_sum(total_draws(fit, domains), fit)
      draws <- expression_draws(fit, statistic, shares, sizes, domains)
      summarise_defined(draws, fit$control, summary)
    } else if (is.null(summary)) {
      category_block(plain[[statistic$name]], statistic$category, fit)
    } else {
      positions <- block_positions(fit, seq_len(domains$count), statistic$category)
      lapply(plain[[statistic$name]], `[`, positions)
    }
  })
}

total_draws <- function(fit, domains) {
  total <- new_statistic("total")
  if (!is.null(domains[["standard"]])) {
    check_standard_statistics(list(total), domains)
  }
  statistic_draws(fit, domains, total)
}
