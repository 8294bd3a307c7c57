# What an offset means for a prediction.

# Whether the offset is that of a logged outcome, which it therefore multiplies.
has_exposure <- function(fit) {
  fit$blueprint$transform == "log" && has_offset(fit$blueprint$basis) &&
    !isTRUE(fit$sample[["rates"]])
}

# The fit of each unit's rate, whose errors and limits hold at any exposure.
without_exposure <- function(fit) {
  if (has_exposure(fit)) {
    sample <- fit$sample
    offset <- offset_of(sample$x)
    fit$posterior$effects$coefficients[, colnames(sample$x) == "(offset)"] <- 0
    fit$sample[c("y", "modelled", "rates")] <- list(
      sample$y / exp(offset), sample$modelled - offset, TRUE
    )
  }
  fit
}

# Whether the population's offsets could be those of the sampled units. One that is the same for all
# its units, or far from the sample's, asks for a rate, of which the sampled outcomes are no part.
has_sample_offsets <- function(fit) {
  sample <- fit$sample
  target <- patterned_target(fit)
  given <- any(offset_variables(fit$blueprint$basis) %in% names(fit$population$frame))
  # Other tables are told from the fit's own by their signatures, unless donors stand for them.
  other <- !is.null(fit$prediction$original) && !inherits(fit$posterior, "saefuse_bootstrap")
  if (!given || other || is.null(target) || !any(sample$area %in% listed_areas(fit))) {
    return(TRUE)
  }
  logged <- family_links[[fit$request$family]] == "log" || has_exposure(fit)
  exposure <- if (logged) exp else identity
  own <- exposure(offset_of(sample$x))
  listed <- by_row(exposure(offset_of(target$x)), target)
  means <- group_means(NULL, listed, target$weight, target$area, area_count(fit))$y[sample$area]
  gap <- direct_means(sample, own - means, 2L - sample$area %in% listed_areas(fit), 2, within = 0)
  # A design's own bias can put the two a little apart.
  limit <- max(5 * sqrt(gap$variance[1]), mean(abs(own)) / 2, na.rm = TRUE)
  standard <- length(unique(listed)) == 1 && length(unique(own)) > 1
  holds <- abs(gap$estimate[1]) <= limit && !standard
  if (!holds && is.null(fit$prediction$original)) {
    note(
      "The offsets of `population` are not those of the sampled units, so the estimates are for ",
      "new units with those offsets."
    )
  }
  holds
}
