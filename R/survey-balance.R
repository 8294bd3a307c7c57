# How far a weighted sample's covariates are from its reference's, overall and in each area.

propensity_checks <- function(fit, each, reference, units) {
  weights <- each * units
  x <- lapply(fit$x, function(x) x[, -1, drop = FALSE])
  found <- engine("balance", list(
    sample = list(x = x[[2]], weight = weights, trials = units),
    reference = list(x = x[[1]], weight = reference$weight), areas = 1,
    yardstick = if (reference$averaged) "sample_around_target" else "reference"
  ))
  scores <- engine("overlap", list(
    reference = list(inverse = fit$reference, units = reference$weight),
    sample = list(inverse = fit$weights, units = units)
  ))
  samples <- c("Probability, weighted", "Non-probability")
  list(
    balance = data.frame(term = as.character(colnames(x[[1]])), lapply(found$means, nan_to_na)),
    overlap = if (reference$averaged) NA else scores$overlap,
    n = as.integer(sum(units)), n_eff = found$n_eff, largest = found$largest, total = sum(weights),
    histogram = data.frame(
      sample = rep(samples, each = length(scores$propensity)), scores[c("propensity", "share")]
    )
  )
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
    trials <- if (isTRUE(own[["counts"]])) own$trials
    list(x = x, weight = own$weight, trials = trials, area = own$area)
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
