# The one prediction path: from a population, through target rows, to the areas' draws. Each kind
# of posterior plugs in through the generics here.

# A fit's own estimates are its prediction for its own population. A sampler that drew them already
# passes `draws`.
finish_fit <- function(fit, draws = NULL) {
  if (is.null(draws)) fit <- with_area_draws(fit) else fit$prediction$draws <- draws
  fit$control$progress <- FALSE
  fit$prediction["target"] <- list(packed_target(fit$prediction$target))
  fit
}

# The fit with a `population` and its target, but no draws yet. `original` is the fit with its own
# population, if this is another.
with_population <- function(fit, population, original = NULL) {
  fit$population <- population
  fit$prediction <- new_prediction(population, original)
  fit <- set_target(in_each_part(fit, with_new_areas))
  fit$prediction$other_offsets <- fit$sample$finite && !has_sample_offsets(fit)
  fit$sample$finite <- fit$sample$finite && !fit$prediction$other_offsets
  if (fit$sample$finite) {
    fit <- with_links(with_observed_areas(fit))
  }
  fit$population[c("frame", "keys", "id")] <- list(NULL, NULL, NULL)
  fit
}

# What a model makes of a population. For each area it has:
#
#   share, size           its weight in aggregates, and its people, which are infinite if unknown
#   draws, normal         its draws or, for REML and ML, its distribution
#   averaged              whether its rows are only means. If any are not, errors are `conditional`
#   observed, signature   whether its rows are those that hold the sample, and how to tell
#
# The `target` has the rows that predictions average, and `link` each sampled unit's own. If some
# columns are `borrowed` from the sample, they have a `donor_error`, and the sampled units have
# `stand_ins`. With `other_offsets` than the sample's, it asks for a rate. `details` are those of
# the posterior's kind. For `clusters`, see `fit-clusters.R`.
new_prediction <- function(population, original = NULL) {
  share <- population_people(population)
  list(
    share = share, size = ifelse(is.na(share) | population$relative, Inf, share), draws = NULL,
    normal = NULL, size_draws = NULL, averaged = logical(length(share)),
    conditional = isTRUE(original$prediction$conditional), observed = logical(length(share)),
    signature = original$prediction$signature, target = NULL, link = NULL, borrowed = integer(),
    donor_error = NULL, stand_ins = NULL, other_offsets = FALSE, details = list(),
    original = original, clusters = list()
  )
}

# The fit with the `target` for its population.
set_target <- function(fit) UseMethod("set_target", fit$posterior)

# The draws of a statistic in each domain, or their summaries if `summary` asks.
predict_domains <- function(fit, domains, statistic, summary = NULL) {
  UseMethod("predict_domains", fit$posterior)
}

# The fit with the draws of its areas' means.
with_area_draws <- function(fit) UseMethod("with_area_draws", fit$posterior)

#' @export
with_area_draws.saefuse_posterior <- function(fit) {
  fit$prediction$draws <- predict_domains(fit, every_area(fit), new_statistic("mean"))
  fit
}

# The fit with effects for the areas that it did not have.
with_new_areas <- function(fit) UseMethod("with_new_areas", fit$posterior)

#' @export
with_new_areas.saefuse_posterior <- function(fit) {
  fitted <- fit$posterior$effects$area
  new <- seq_len(area_count(fit))[-seq_len(ncol(fitted))]
  if (length(new)) {
    check_draws_size(area_count(fit), fit$control)
    fit$posterior$effects$area <- cbind(fitted, new_area_effects(fit, new))
  }
  fit
}
