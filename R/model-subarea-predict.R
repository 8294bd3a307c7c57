# The sample as donors for the bootstrap. In the one-fold model each person is one.
donor_rows <- function(fit) {
  rows <- fit$sample[c("x", "area", "weight")]
  rows$group <- fit$sample$group %||% seq_along(rows$area)
  rows
}

# Draws of the positives and people in `counts` unsampled sub-areas of each area.
simulate_unsampled <- function(fit, counts, control = fit$control) {
  check_draws_size(2 * length(counts), control)
  both <- engine(
    "unsampled", list(effects = fit$effects, rows = donor_rows(fit), counts = as.double(counts)),
    control
  )
  first <- seq_len(draw_count(control))
  list(positives = both[first, , drop = FALSE], people = both[-first, , drop = FALSE])
}

populate_subarea <- function(fit, population) {
  areas <- fit$areas
  donors <- donor_rows(fit)
  sampled <- tabulate(donors$area[!duplicated(donors$group)], nrow(areas))
  by_draw <- function(values) rep(values, each = draw_count(fit$control))
  rows <- fit$sample
  if (is.null(population)) {
    fit$draws <- domain_means(fit, rows, sizes = rep(Inf, nrow(areas)))
    if (any(sampled == 0)) {
      fresh <- simulate_unsampled(fit, (sampled == 0) * ceiling(mean(sampled[sampled > 0])))
      fit$draws[, sampled == 0] <- (fresh$positives / fresh$people)[, sampled == 0]
    }
    return(fit)
  }
  column <- fit$details$size_column
  check_one_row_each(population$area, areas$area, "population")
  if (!population$counted) {
    stop_missing_column(
      list(name = "population", columns = c(population$frame, population$others)),
      column
    )
  }
  listed <- sort(population$area)
  population$area <- match(population$area, listed)
  total <- replace(
    sampled, listed,
    area_sizes(
      population,
      sampled[listed],
      areas$area[listed],
      column,
      if (length(fit$details$subarea)) "sub-area" else "unit"
    )
  )
  unsampled <- round(total - sampled)
  simulated <- pmin(unsampled, pmax(500, 40 * sampled))
  fresh <- simulate_unsampled(fit, simulated)
  factor <- by_draw(unsampled / pmax(simulated, 1))
  rows$weight <- rep(1, length(rows$area))
  people <- fresh$people * factor + by_draw(areas$n)
  fit$draws <- (domain_means(fit, rows, sizes = rep(Inf, nrow(areas))) *
    by_draw(areas$n) +
    fresh$positives * factor) /
    people
  fit$details[c("unsampled", "people")] <- list(unsampled, people)
  fit$areas <- with_sizes(areas, colMeans(people), TRUE)
  fit
}

# The estimates of every sub-area, summarised one at a time. An area's unsampled
# sub-areas all have the same posterior, so one stands for them.
subarea_estimates <- function(fit, summary) {
  sample <- fit$sample
  groups <- max(sample$group)
  area <- sample$area[first_rows(sample$group, groups)]
  values <- domain_means(fit, sample, sample$group, rep(Inf, groups), summary)
  keys <- fit$details$subarea_keys
  direct <- direct_means(sample, sample$y, sample$group, groups)
  n <- tabulate(sample$group, groups)
  unsampled <- fit$details$unsampled %||% 0
  if (any(unsampled > 0)) {
    check_size(sum(unsampled), 20, "The table of sub-areas", "Use `predict()` with fewer areas")
    one <- simulate_unsampled(
      fit,
      rep(1, length(unsampled)),
      branch_control(fit$control, "subareas")
    )
    extra <- rep(seq_along(unsampled), unsampled)
    values <- rbind(
      values,
      summarise_draws(one$positives / one$people, fit$control, summary)[extra, , drop = FALSE]
    )
    keys <- as_frame(lapply(keys, c, paste0("unsampled_", seq_along(extra))), nrow(values))
    direct <- lapply(direct, c, rep(NA, length(extra)))
    n <- c(n, integer(length(extra)))
    area <- c(area, extra)
  }
  labels <- do.call(paste, c(unname(keys), sep = ":"))
  if (anyDuplicated(labels)) {
    labels <- paste(fit$areas$area[area], labels, sep = ":")
  }
  table <- estimate_table(labels, n, values, direct)
  parts <- c(take_rows(fit$keys, area), keys)
  names(parts)[names(parts) %in% names(table)] <- paste0(
    "in_", names(parts)[names(parts) %in% names(table)]
  )
  table[names(parts)] <- parts
  rows <- order(area)
  take_rows(table, rows[area[rows] %in% listed_areas(fit)])
}
