# How sae_subarea() predicts its areas and sub-areas.

# The most unsampled sub-areas that an area simulates, outright and for each sampled one. Beyond
# that their own variation is far smaller than the bootstrap's.
most_simulated <- c(outright = 500, each = 40)

# The sample as donors for the bootstrap. In the one-fold model each person is one.
# Clustered donors count for less.
donor_rows <- function(fit) {
  sample <- fit$sample
  trials <- sample[["trials"]] %||% rep(1, length(sample$area))
  two_fold <- !is.null(sample[["group"]])
  list(
    x = sample$x, area = sample$area,
    weight = sample$weight * if (two_fold || !fit$finite) 1 else ratio_correction(sample, trials),
    group = if (two_fold) sample$group else seq_along(sample$area),
    people = if (two_fold) trials else rep(1, length(trials)),
    copies = (if (two_fold) 1 + 0 * trials else trials) /
      (fit[["donor_effect"]][sample$area] %||% 1)
  )
}

# A weighted mean of a few donors is biased away from the heavy ones, and its bootstrap adds as
# much again. These factors on the weights remove both, to first order.
ratio_correction <- function(sample, trials) {
  areas <- max(sample$area)
  share <- sample$weight / group_sums(sample$weight, sample$area, areas)[sample$area]
  typical <- group_sums(share^2 / trials, sample$area, areas)[sample$area]
  pmax(1 + 2 * (share / trials - typical), 0.5)
}

sampled_subareas <- function(sample, areas) {
  if (is.null(sample[["group"]])) {
    sample_sizes(sample, sample$area, areas)
  } else {
    tabulate(sample$area[!duplicated(sample$group)], areas)
  }
}

# Draws of the positives and people in `counts` unsampled sub-areas of each area.
simulate_unsampled <- function(fit, counts, control = fit$control) {
  check_draws_size(2 * length(counts), control)
  engine(
    "unsampled", list(effects = fit$effects, rows = donor_rows(fit), counts = as.double(counts)),
    control
  )
}

# The areas' sizes are drawn with their outcomes, so the target holds the draws themselves.
#' @export
set_target.saefuse_subarea <- function(fit) {
  areas <- fit$areas
  population <- fit$population
  sampled <- sampled_subareas(fit$sample, nrow(areas))
  infinite <- rep(Inf, nrow(areas))
  if (!population$source %in% c("column", "rows")) {
    means <- domain_means(fit, sample_rows(fit, fit$sample$area), infinite)
    if (any(sampled == 0)) {
      fresh <- simulate_unsampled(fit, (sampled == 0) * ceiling(mean(sampled[sampled > 0])))
      means[, sampled == 0] <- (fresh$total / fresh$people)[, sampled == 0]
    }
    fit$target <- list(means = means, unsampled = numeric(nrow(areas)))
    return(fit)
  }
  check_population_holds(population, sampled, areas$area, subarea_noun(fit))
  unsampled <- round(ifelse(is.na(population$sizes), 0, population$sizes - sampled))
  simulated <- pmin(
    unsampled, pmax(most_simulated[["outright"]], most_simulated[["each"]] * sampled)
  )
  if (is.null(fit$sample[["group"]])) {
    simulated <- unsampled
  }
  fresh <- simulate_unsampled(fit, simulated)
  by_draw <- function(values) rep(values, each = draw_count(fit$control))
  factor <- by_draw(unsampled / pmax(simulated, 1))
  trials <- fit$sample[["trials"]] %||% rep(1, length(fit$sample$area))
  own <- if (fit$finite) {
    by_draw(group_sums(trials * fit$sample$y, fit$sample$area, nrow(areas)))
  } else {
    domain_means(fit, sample_rows(fit, fit$sample$area, trials), infinite) * by_draw(areas$n)
  }
  people <- fresh$people * factor + by_draw(areas$n)
  fit$target <- list(
    means = (own + fresh$total * factor) / pmax(people, 1), unsampled = unsampled
  )
  fit$size_draws <- people
  fit$areas <- with_sizes(
    areas, list(sizes = ifelse(is.na(population$sizes), NA, colMeans(people)))
  )
  fit
}

subarea_noun <- function(fit) {
  if (is.null(fit$sample[["group"]])) "unit" else "sub-area"
}

#' @export
predict_domains.saefuse_subarea <- function(fit, domains, statistic, summary = NULL) {
  if (domains$kind == "areas") {
    return(fit$target$means)
  }
  if (is.null(summary)) {
    stop_saefuse(
      "argument", "Sub-areas have means only, summarised without keeping their draws.",
      remedy = "Use `estimates()` with `statistic = \"mean\"`."
    )
  }
  groups <- max(fit$sample$group)
  values <- domain_means(fit, sample_rows(fit, fit$sample$group), rep(Inf, groups), summary)
  if (any(domains$source > groups)) {
    # An area's unsampled sub-areas all have the same posterior, so one stands for them.
    one <- simulate_unsampled(fit, rep(1, nrow(fit$areas)), branch_control(fit$control, "subareas"))
    values <- Map(c, values, summarise_draws(one$total / one$people, fit$control, summary))
  }
  lapply(values, `[`, domains$source)
}

# Every sub-area. Its `source` is its group, or after all of those its area if it is unsampled.
#' @export
finer_domains.saefuse_subarea <- function(fit, by) {
  sample <- fit$sample
  usable <- c(names(fit$attributes), names(sample$keys))
  if (!all(names(by) %in% usable)) {
    stop_by(fit, by, usable)
  }
  groups <- max(sample$group)
  first <- first_rows(sample$group, groups)
  check_size(
    sum(fit$target$unsampled), 20, "The table of sub-areas", "Use `predict()` with fewer areas"
  )
  extra <- rep(seq_len(nrow(fit$areas)), fit$target$unsampled)
  area <- c(sample$area[first], extra)
  keys <- lapply(sample$keys, function(key) {
    c(shown_keys(key[first]), sprintf("unsampled_%d", seq_along(extra)))
  })
  labels <- do.call(paste, c(unname(keys), sep = ":"))
  if (anyDuplicated(labels)) {
    labels <- paste(fit$areas$area[area], labels, sep = ":")
  }
  columns <- c(lapply(take_rows(fit$keys, area), shown_keys), keys)
  taken <- names(columns) %in% estimate_columns
  names(columns)[taken] <- paste0("in_", names(columns)[taken])
  rows <- order(area)
  rows <- rows[area[rows] %in% listed_areas(fit)]
  list(
    kind = "subareas", labels = labels[rows], columns = lapply(columns, `[`, rows),
    source = c(seq_len(groups), groups + extra)[rows], sample = match(sample$group, rows)
  )
}

#' @export
describe_model.saefuse_subarea <- function(fit) {
  parts <- NextMethod()
  parts$title <- "Sub-area"
  if (!is.null(fit$sample[["group"]])) {
    parts$data <- c(parts$data, count_of(max(fit$sample$group), "sampled sub-area"))
  }
  if (is.null(fit$size_draws)) {
    parts$population <- paste0(parts$population, ". Estimates are for the sampled people only")
  } else {
    parts$population <- describe_population(fit$population, subarea_noun(fit))
  }
  parts
}
