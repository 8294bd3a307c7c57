# The statistics of an outcome with several categories. Each has a `category`, or else an
# `expression` of the categories' shares.

# The statistics that are asked for, before they are repeated for each category.
category_statistics <- function(fit, statistic, probs, threshold) {
  asked <- if (is.list(statistic) || is.character(statistic)) as.list(statistic) else list(statistic)
  written <- vapply(asked, rlang::is_formula, NA)
  plain <- if (!all(written) || length(asked) == 0) {
    read_statistics(asked[!written], probs, threshold)
  } else {
    check_statistic_arguments("mean", probs, threshold)
  }
  for (other in Filter(Negate(is_additive), plain)) {
    stop_saefuse(
      "argument", "Categories have no statistic ", listing(other$name), ".",
      remedy = "Ask for \"mean\", \"total\", or a formula of their shares, such as `~ a / (a + b)`."
    )
  }
  expressions <- Map(read_expression, asked[written], rlang::names2(asked)[written], list(fit))
  unname(c(plain, expressions))
}

# The `statistics`, with each mean and total once for each of the categories that are chosen.
for_categories <- function(fit, statistics, category = NULL) {
  levels <- fit$request$outcome$levels
  expressions <- vapply(statistics, is_expression, NA)
  if (!is.null(category) && (length(levels) == 0 || all(expressions))) {
    stop_saefuse(
      "argument", "`category` is for the means and totals of a multinomial or ordinal fit."
    )
  }
  if (length(levels) == 0) {
    return(statistics)
  }
  chosen <- if (is.null(category)) seq_along(levels) else chosen_levels(fit, category, "category")
  repeated <- lapply(statistics[!expressions], function(statistic) {
    lapply(unique(chosen), function(k) c(statistic, list(category = k, level = levels[k])))
  })
  c(unlist(repeated, recursive = FALSE), statistics[expressions])
}

# Whether a statistic of chosen_statistic() is still to be repeated for several categories.
is_every_category <- function(fit, statistic) {
  has_categories(fit) && !is_expression(statistic) && is.null(statistic[["category"]])
}

# The place of each of some `values` among the outcome's levels. `name` is their argument's.
chosen_levels <- function(fit, values, name) {
  levels <- fit$request$outcome$levels
  if (!is.atomic(values)) {
    stop_argument(name, paste("among the categories", listing(levels, most = 12)), values)
  }
  keys <- as_frame(list(category = new_key(seq_along(levels), levels)), length(levels))
  suppressMessages(chosen_keys(shown_keys(as_key(values)), keys, name, "categories"))
}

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
      summarise_defined(expression_draws(fit, statistic, shares, sizes, domains), fit$control, summary)
    } else if (is.null(summary)) {
      category_block(plain[[statistic$name]], statistic$category, fit)
    } else {
      positions <- block_positions(fit, seq_len(domains$count), statistic$category)
      lapply(plain[[statistic$name]], `[`, positions)
    }
  })
}

total_draws <- function(fit, domains) {
  check_standard_statistics(if (!is.null(domains[["standard"]])) list(new_statistic("total")), domains)
  statistic_draws(fit, domains, new_statistic("total"))
}

# The fit that gives a statistic's direct estimates: that of its category's share, if it has one.
statistic_fit <- function(fit, statistic, drawn = FALSE) {
  if (is.null(statistic[["category"]])) fit else share_fit(fit, statistic$category, drawn)
}

#' The probability that each category leads
#'
#' For a multinomial or ordinal fit, the posterior probability that a category has the largest share
#' of an area, as a party does that wins a seat. A draw in which several tie is shared among them.
#' For the size of a lead, give [estimates()] an expression such as `~ a - pmax(b, c)`.
#'
#' @inheritParams estimates
#' @param fit A fit with `family = "multinomial"` or `"ordinal"`.
#' @return A data frame with a row for each `area` and `category`, and its `probability`. An area's
#'   add up to 1.
#' @seealso [saefuse_categories]
#' @examples
#' people <- transform(county_survey, class = cut(bmi, c(0, 25, 30, Inf), c("low", "mid", "high")))
#' fit <- sae_unit(class ~ 1, people, ~county, ~weight, family = "multinomial", draws = 1000)
#' leading_category(fit, by = ~region)
#' @export
leading_category <- function(fit, by = NULL, standard = NULL) {
  fit <- check_fit(fit)
  if (!has_categories(fit)) {
    stop_saefuse("argument", "`fit` must have `family = \"multinomial\"` or `\"ordinal\"`.")
  }
  found <- domain_draws(fit, by = by, standard = standard)
  highest <- do.call(pmax, pluck_each(found, "draws"))
  leads <- function(own) own$draws >= highest - 1e-12
  ties <- Reduce(function(count, own) count + leads(own), found, 0)
  rows_for_each(fit, found, function(own) {
    keyed_table(fit, own$domains$keys, list(probability = unname(colMeans(leads(own) / ties))))
  })
}
