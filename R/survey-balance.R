# How far a weighted sample's covariates are from its reference's, overall and in each area.

propensity_checks <- function(fit, each, reference, units) {
  weights <- each * units
  prob_weights <- reference$weight
  x <- lapply(fit$x, function(x) x[, -1, drop = FALSE])
  average <- function(x, weights) drop(weights %*% x) / sum(weights)
  target <- average(x[[1]], prob_weights)
  sds <- function(x, weights) sqrt(average(sweep(x, 2, target)^2, weights))
  spread <- if (reference$averaged) sds(x[[2]], weights) else sds(x[[1]], prob_weights)
  spread[spread == 0] <- NA
  balance <- data.frame(
    term = as.character(colnames(x[[1]])),
    target = target,
    before = average(x[[2]], units),
    after = average(x[[2]], weights),
    row.names = NULL
  )
  balance$difference_before <- (balance$before - target) / spread
  balance$difference_after <- (balance$after - target) / spread
  inside <- fit$reference >= min(fit$weights) * (1 - 1e-9) &
    fit$reference <= max(fit$weights) * (1 + 1e-9)
  scores <- list(-log10(fit$reference), -log10(pmax(fit$weights, 1e-300)))
  breaks <- seq(min(unlist(scores)) - 1e-3, max(unlist(scores)) + 1e-3, length.out = 31)
  shares <- Map(
    function(score, w) group_sums(w, findInterval(score, breaks), 30) / sum(w),
    scores,
    list(prob_weights, units)
  )
  list(
    balance = balance,
    overlap = if (reference$averaged) NA else sum(prob_weights[inside]) / sum(prob_weights),
    n = as.integer(sum(units)),
    n_eff = sum(weights)^2 / sum(weights * each),
    largest = max(each) * sum(units) / sum(weights),
    total = sum(weights),
    histogram = data.frame(
      sample = rep(c("Probability, weighted", "Non-probability"), each = 30),
      propensity = 10^(breaks[-1] - diff(breaks) / 2),
      share = unlist(shares)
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
  means <- function(x, weight, area) group_means(x, NULL, weight, area, count)
  variance <- function(own) {
    if (is.null(own)) 0 else 1 / group_sums(adjusted_weights(own, own$area, count), own$area, count)
  }
  wanted <- with_every_level(reference$x, reference$frame, reference$basis)
  target <- means(wanted, reference$weight, reference$area)
  after <- means(x, sample$weight, sample$area)
  before <- means(x, sample[["trials"]] %||% rep(1, nrow(x)), sample$area)
  spread <- sqrt(diag(stats::cov.wt(x, sample$weight, method = "ML")$cov))
  spread[spread == 0] <- NA
  noise <- sqrt(variance(sample) + variance(reference[["survey"]]))
  shown <- which(target$weight > 0 & after$weight > 0)
  long <- function(means) c(t(means$x[shown, , drop = FALSE]))
  area <- rep(shown, each = ncol(x))
  table <- data.frame(
    area = labels[area], term = rep(colnames(x), length(shown)),
    n = sample_sizes(sample, sample$area, count)[area], target = long(target),
    before = long(before), after = long(after)
  )
  table$difference <- (table$after - table$target) / rep(unname(spread), length(shown))
  table$se <- noise[area]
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
