# A fit whose outcome has several categories. Its posterior has one for each of the chain's splits,
# with the `records` in which that split's fit differs. All splits predict the same target rows.
#
# Its draws of an area or a domain are one column, with a block for each category. So whatever sums
# or averages columns serves all categories at once.

has_categories <- function(fit) {
  length(fit$request$outcome$levels) > 0
}

# The blocks in a column of the fit's draws.
block_count <- function(fit) {
  outcome_count(fit$request$outcome)
}

# The draws of one category's block.
category_block <- function(draws, level, fit) {
  count <- nrow(draws) / block_count(fit)
  take(draws, count * (level - 1) + seq_len(count))
}

# Where the summaries of some `columns` are, among those of every block of every column.
block_positions <- function(fit, columns, levels = seq_len(block_count(fit))) {
  as.vector(outer(levels, (columns - 1) * block_count(fit), `+`))
}

# The sum of all blocks.
block_sum <- function(draws, fit) {
  Reduce(`+`, lapply(seq_len(block_count(fit)), category_block, draws = draws, fit = fit))
}

# The same `draws` in every block.
in_every_block <- function(draws, fit) {
  take(draws, rep(seq_len(nrow(draws)), block_count(fit)))
}

# The binomial fit of split `j`. In a multinomial model it has its own random streams.
split_fit <- function(fit, j) {
  shared <- shares_effects(fit$request)
  own <- split_posteriors(fit$posterior)[[j]]
  own$details <- with_columns(own$details, fit$posterior$details)
  class(own) <- class(fit$posterior)
  sample <- split_sample(fit$sample, fit$request$outcome$order, j)
  fit$sample <- replace(sample, "modelled", sample["y"])
  fit$request$outcome[c("levels", "order")] <- NULL
  own_areas <- lapply(own$records[["areas"]], `[`, seq_len(area_count(fit)))
  fit$areas[names(own_areas)] <- own_areas
  for (name in setdiff(names(own$records), "areas")) {
    fit[[name]][names(own$records[[name]])] <- own$records[[name]]
  }
  error <- fit$prediction$donor_error
  if (!is.null(error) && !shared) {
    fit$prediction$donor_error <- list(
      area_variance = matrix(error$area_variance, area_count(fit))[, j],
      shared_variance = error$shared_variance[j]
    )
  }
  selection <- fit$adjustments$selection
  common <- selection[intersect(c("prior", if (shared || j == 1) "bias"), names(selection))]
  fit$adjustments$selection <- replace(as.list(selection[["splits"]][[j]]), names(common), common)
  fit$control <- if (shared) fit$control else branch_control(fit$control, "split", j)
  replace(fit, "posterior", list(own))
}

each_split <- function(fit, read, ...) {
  each_once(lapply(split_numbers(fit$request$outcome), function(j) read(split_fit(fit, j), ...)))
}

# A split's fit, whose sample counts only the units at risk.
at_risk_fit <- function(split) {
  sample <- split$sample
  if (sample$level == "units") {
    scaled <- c("weight", if (sample$counts) "trials")
    sample[scaled] <- lapply(sample[scaled], `*`, pmax(sample$at_risk, trace_weight))
    sample$precision <- round(sample$precision * sample$at_risk)
  }
  replace(split, "sample", list(sample))
}

# The fit after a `step` that changes the effects of a split, or its clusters.
in_each_split <- function(fit, step) {
  posteriors <- each_split(fit, function(split) {
    split <- step(split)
    split$posterior$records$prediction <- split$prediction["clusters"]
    split$posterior
  })
  fit$prediction["clusters"] <- posteriors[[1]]$records$prediction
  replace(fit, "posterior", list(with_split_posteriors(fit$posterior, posteriors)))
}

# The effects as the engine's predictions read them: the model's, or those of a chain.
engine_effects <- function(fit) {
  if (!has_categories(fit)) {
    return(fit$posterior["effects"])
  }
  list(
    splits = pluck_each(split_posteriors(fit$posterior), "effects"),
    order = fit$request$outcome$order, shared = shares_effects(fit$request)
  )
}

# The posterior means of the coefficients, with a column for each split that has its own.
coefficient_means <- function(fit) {
  own <- has_categories(fit) && !shares_effects(fit$request)
  posteriors <- if (own) split_posteriors(fit$posterior) else list(fit$posterior)
  do.call(cbind, lapply(posteriors, function(one) colMeans(one$effects$coefficients)))
}
