# The direct estimates of an outcome with several categories, for sae_area(). Each of its `splits`
# has the `direct` estimates and the `others` of one binary split.

# As read_area_table(), with those `splits` and each area's `shares`.
read_category_table <- function(layout, data, population, nonprob, columns, family) {
  inputs <- read_area_inputs(layout, data, population)
  outcome <- freeze_outcome(layout$formula, inputs$data$table)
  own <- read_area_shares(inputs, outcome, number_formula(columns$n_eff, "n_eff"), "n_eff")
  own$n <- own[["n"]] %||% conventional_column(inputs, "n")
  own <- training_estimate(own, inputs, "categories")
  missing <- sum(is.na(own$n_eff[inputs$data$area]))
  if (missing) {
    note("Predicting ", count_of(missing, "area"), " without values of ", code(own$name), ".")
  }
  others <- read_nonprob_shares(inputs, nonprob, columns$nonprob_n_eff, own$levels)
  sizes <- lapply(c(list(data = own), others), function(one) {
    colSums(one$categories * pmin(one$n_eff, 1e6), na.rm = TRUE)
  })
  note_empty_categories(sizes, own$levels, own$name)
  order <- chain_order(sizes[[1]], own$levels, family)
  inputs$outcome <- list(name = own$name, positive = NULL, levels = own$levels, order = order)
  splits <- lapply(split_numbers(inputs$outcome), function(j) {
    direct <- split_estimate(own, order, j)
    direct$correlation <- error_correlation(
      new_sample(which(!is.na(direct$y))), inputs$grid, inputs$lags
    )
    list(direct = direct, others = lapply(others, split_estimate, order, j))
  })
  sampled <- replace(own[["n"]] %||% (NA * own$n_eff), is.na(own$n_eff), 0)
  population <- with_doubted_sizes(area_population(inputs, sampled), sampled, inputs)
  list(inputs = inputs, splits = aligned_splits(splits), shares = own$categories,
       population = population)
}

# Each area's shares, as its `categories`, and their `n_eff`: that of a formula, or else the sum `n`
# of the counts. `argument` is the formula's.
read_area_shares <- function(inputs, variable, n_eff, argument) {
  table <- inputs$data$table
  name <- deparse1(variable$written, backtick = FALSE)
  values <- take(evaluate_variable(variable, table), table$kept)
  if (NCOL(values) < 2) {
    stop_saefuse(
      "outcome", "In a table of areas, ", code(name), " needs a column for each category, as in ",
      "`cbind(a, b, c)`.", remedy = "For unit records, give `weights` or a survey design."
    )
  }
  check_category_count(ncol(values), name)
  levels <- column_levels(variable$written, values)
  values <- do.call(cbind, Map(seq_along(levels), levels, f = function(k, level) {
    own <- for_all_areas(inputs, as_numbers(values[, k], level, "data"))
    check_values(own, is.na(own) | (is.finite(own) & own >= 0), level, "data", "counts or shares")
  }))
  warn_total_column(values, levels)
  sums <- rowSums(values)
  counted <- check_area_counts(take(values, which(sums > 0)), name, is.null(n_eff), argument)
  size <- if (is.null(n_eff)) sums else area_numbers(inputs, n_eff)
  check_values(
    size, !(sums > 0) %in% TRUE | (size > 0) %in% TRUE, formula_label(n_eff), "data",
    "a positive size for each area's shares"
  )
  sums[sums %in% 0] <- NA
  list(
    name = name, keys = inputs$keys, levels = levels, categories = unname(values / sums),
    n_eff = size + 0 * sums, n = if (counted && is.null(n_eff)) sums
  )
}

# Whether the `values` are counts. Those that are `unsized` must be.
check_area_counts <- function(values, name, unsized, argument) {
  sums <- rowSums(values)
  if (length(sums) == 0) {
    stop_saefuse("empty", column_label(name, "data"), " has no values.")
  }
  whole <- all(values == round(values))
  if (unsized && !whole) {
    stop_saefuse(
      "argument", code(name), " does not hold counts of sampled units, so it needs `", argument,
      "`.", remedy = "Name the column of each area's effective sample size."
    )
  }
  if (unsized && length(sums) > 2 && all(abs(sums - 100) < 3) && any(sums != 100)) {
    warn_saefuse(
      "outcome", code(name), " is taken as counts, but each area's add up to about 100.",
      remedy = paste0("If they are percentages, give `", argument, "`.")
    )
  }
  if (!whole && max(sums) < 103 && !are_shares(sums)) {
    warn_saefuse(
      "outcome", "The shares in ", code(name), " add up to as little as ", signif(min(sums), 3),
      ". They are scaled to be shares of these categories alone.",
      remedy = "Give a column for every category, such as one for the rest."
    )
  }
  whole
}

read_nonprob_shares <- function(inputs, nonprob, n_eff, levels) {
  formulas <- column_formulas(nonprob, "nonprob", "+")
  sizes <- column_formulas(n_eff, "nonprob_n_eff", "+")
  if (!length(sizes) %in% c(0, length(formulas))) {
    stop_saefuse("argument", "`nonprob_n_eff` must name one column for each sample in `nonprob`.")
  }
  read <- function(formula, k) {
    variable <- c(freeze_variable(formula, inputs$data$table), list(written = formula[[2]]))
    own <- read_area_shares(inputs, variable, if (length(sizes)) sizes[[k]], "nonprob_n_eff")
    if (length(own$levels) != length(levels)) {
      stop_saefuse(
        "argument", "`nonprob` needs a column for each of ", listing(levels, most = 12),
        ", in that order."
      )
    }
    if (setequal(own$levels, levels)) {
      own$categories <- take_columns(own$categories, match(levels, own$levels))
    }
    own
  }
  Map(read, formulas, seq_along(formulas))
}

split_estimate <- function(shares, order, j) {
  split <- split_sample(shares, order, j)
  at_risk <- replace(split$at_risk, split$at_risk %in% 0, NA)
  size <- shares$n_eff * at_risk
  list(
    name = shares$name, keys = shares$keys, y = split$y + 0 * at_risk, n_eff = size, size = size,
    n = if (!is.null(shares[["n"]])) shares$n * at_risk, exact = size %in% Inf
  )
}

# The splits of unit records, and each area's `shares`.
record_splits <- function(inputs) {
  order <- inputs$outcome$order
  splits <- lapply(split_numbers(inputs$outcome), function(j) {
    part <- function(sample) at_risk_part(split_sample(sample, order, j))
    record_estimates(part(inputs$data), lapply(inputs$panels, part), inputs)
  })
  sample <- inputs$data
  columns <- outcome_columns(sample, length(order))
  shares <- group_means(columns, NULL, sample$weight, sample$area, inputs$count)$x
  list(splits = aligned_splits(splits), shares = shares)
}

# What is left of the size of an area that has nobody at risk.
trace_size <- 1e-6

# Such an area gets the split's overall share, with a trace of a size, so that all splits have the
# same observations and covariates.
aligned_splits <- function(splits) {
  aligned <- function(own, first) {
    present <- !is.na(own$y)
    own$y[present] <- with_both_sides(own$y[present], pmin(own$size[present], 1e6))
    own$empty <- !present & !is.na(first$y)
    filling <- list(
      y = pooled_proportion(own$y, own$size), n_eff = trace_size, size = trace_size,
      n = trace_size, df = 0
    )
    for (part in intersect(names(filling), names(without_nulls(own)))) {
      own[[part]][own$empty] <- filling[[part]]
    }
    own
  }
  lapply(splits, function(split) {
    list(
      direct = aligned(split$direct, splits[[1]]$direct),
      others = Map(aligned, split$others, splits[[1]]$others)
    )
  })
}
