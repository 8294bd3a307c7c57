# What a survey's weights say of the population's size, period by period.

# A sum of weights is at odds with a size past this factor, as households are with people and not as
# adults are with everyone, and past this many of its standard errors.
odd_factor <- 1.8
odd_errors <- 4
# A population this many times its weights is meant as an endless one.
endless_factor <- 1e5
# No population changes by this factor from one period to another.
leap_factor <- 3

# The areas' `sizes` from their weights, and whether those are only `relative`: in all areas, or in
# each. Periods whose weights were scaled to a mean of 1 get the other periods' typical total.
weighted_sizes <- function(inputs) {
  samples <- without_nulls(c(list(inputs$reference), outcome_samples(inputs)))
  sizes <- estimated_sizes(samples[[1]], samples[-1], inputs$count)
  if (inputs$relative) {
    return(list(sizes = sizes, relative = TRUE))
  }
  grid <- inputs$grid
  normalised <- normalised_periods(samples[[1]], grid)
  tell_normalised(normalised, samples[[1]], grid)
  known <- 1 * !is.na(sizes)
  typical <- group_means(NULL, replace(sizes, !known, 0), known, grid$period, length(normalised))$y
  warn_leaping_sizes(replace(typical, normalised | typical == 0, NA), grid)
  factor <- ifelse(normalised, mean(typical[!normalised & typical > 0]) / typical, 1)
  sizes <- replace(
    sizes * factor[grid$period], normalised_areas(samples[[1]], inputs, normalised), NA
  )
  list(sizes = sizes, relative = if (any(normalised)) normalised[grid$period] else FALSE)
}

# Whether each period's weights say nothing of the population's size, though other periods' do.
normalised_periods <- function(sample, grid) {
  period <- factor(grid$period[sample$area], seq_along(grid$times))
  relative <- tapply(sample$weight / sample$trials, period, is_relative)
  enumerated <- sampling_fraction(sample, as.integer(period), nlevels(period)) >= 0.5
  normalised <- (relative & !enumerated) %in% TRUE
  normalised & any(!normalised & !is.na(relative))
}

tell_normalised <- function(normalised, sample, grid) {
  if (!any(normalised)) {
    return(invisible())
  }
  text <- paste0(
    "The weights of ", listing(grid$labels[normalised]), " average about 1, unlike the other ",
    "periods'. The population is taken as large there, and its totals need `population`."
  )
  if (is_even((sample$weight / sample$trials)[normalised[grid$period[sample$area]]])) {
    warn_saefuse("size", text, remedy = "If it was a census, give `population`.")
  } else {
    note(text)
  }
}

warn_leaping_sizes <- function(typical, grid) {
  if (isTRUE(max(typical, na.rm = TRUE) > leap_factor * min(typical, na.rm = TRUE))) {
    ends <- c(which.min(typical), which.max(typical))
    shown <- paste(vapply(signif(typical[ends], 3), big, ""), "in", grid$labels[ends])
    warn_saefuse(
      "size", "An area's weights sum to about ", shown[1], ", but to ", shown[2],
      ". Both are taken as its size.",
      remedy = "Put every period's weights on one scale, or give `population`."
    )
  }
}

# The areas whose weights lie well on both sides of 1. A unit cannot stand for less than itself, so
# those were scaled, and are no census.
normalised_areas <- function(sample, inputs, normalised) {
  each <- sample$weight / sample$trials
  grid <- inputs$grid
  low <- group_means(NULL, each, sample$trials, sample$area, inputs$count)
  low <- low$weight > 0 & low$y < 1.5 & !normalised[grid$period]
  # A place's periods were scaled alike, and together they show it more surely.
  below <- group_means(
    NULL, 1 * (each < 0.8), low[sample$area] * sample$trials, grid$place[sample$area],
    max(grid$place)
  )
  found <- which(
    low & below$y[grid$place] > 0.05 & sampling_fraction(sample, sample$area, inputs$count) < 0.5
  )
  if (length(found)) {
    warn_saefuse(
      "size", "The weights in ", listing(key_labels(inputs$keys)[found]), " average about 1, and ",
      "many are below it, so they are not taken to give the size there.",
      remedy = "Put all weights on one scale, or give `population`."
    )
  }
  found
}

# Weights may stand for the sampled areas or for all, so they must be at odds with both.
warn_weight_sums <- function(inputs) {
  population <- inputs$population
  sample <- if (inputs$opt_in) inputs$reference else inputs$data
  comparable <- !is.null(sample$table[["weight_name"]]) && is.null(sample$table[["chosen"]]) &&
    isTRUE(population$source %in% c("column", "rows")) && !has_relative_weights(sample)
  if (!comparable) {
    return(invisible())
  }
  grid <- inputs$grid
  everyone <- every_respondent(sample)
  period <- replace(grid$period, is.na(population$sizes), NA)
  count <- length(grid$times)
  sums <- direct_totals(everyone, rep(1, length(everyone$area)), period[everyone$area], count)
  size_of <- function(areas) group_sums(population$sizes[areas], period[areas], count)
  listed <- which(!is.na(period))
  sizes <- pmin(pmax(sums$estimate, size_of(intersect(listed, everyone$area))), size_of(listed))
  odd <- which(
    abs(log(sums$estimate / sizes)) > log(odd_factor) & !normalised_periods(sample, grid) &
      abs(sums$estimate - sizes) > odd_errors * sqrt(sums$variance) &
      sizes < endless_factor * sums$estimate
  )
  if (length(odd)) {
    warn_saefuse(
      "sums", "The weights sum to ", big(signif(sums$estimate[odd[1]], 3)),
      if (count > 1) paste(" in", listing(grid$labels[odd[1]])), ", but `population` has ",
      count_of(signif(sizes[odd[1]], 3), "unit"), ". The estimates use the sizes in `population`.",
      remedy = "Check that both count the same units, each once, and that neither is in thousands."
    )
  }
}

# The `population` of a table of direct estimates, whose sizes cannot be counts if they are below
# the `sampled` units. Shares or thousands still weight the areas.
with_doubted_sizes <- function(population, sampled, inputs) {
  small <- which(population$sizes < pmax(sampled, 1, na.rm = TRUE) * (1 - 1e-9))
  if (length(small) == 0) {
    return(population)
  }
  known <- which(!is.na(population$sizes))
  shares <- are_shares(tapply(population$sizes[known], inputs$grid$period[known], sum))
  many <- length(small) > length(known) / 10
  population$relative <- shares || many || min(population$sizes[small]) < 1
  name <- code(population$sizing$variable$label)
  if (shares) {
    note("The sizes in ", name, " are shares. They weight the areas, and give no totals.")
  } else {
    warn_saefuse(
      "size", "The size in ", name, " is below the sample's in ",
      listing(key_labels(inputs$keys)[small]), ", so ",
      if (population$relative) "sizes only weight the areas." else "those are not enumerated.",
      remedy = "Give counts. For thousands, write `size = ~ 1000 * N`."
    )
  }
  population
}
