# The list of effect terms that the engine's sparse sampler reads. A term has each row's level in
# `index`, any multiplier `value`, its `structure` and `prior`, and the names of its parameters.

has_structure <- function(inputs) {
  !is.null(inputs[["periods"]]) || !is.null(inputs[["graph"]]) || length(inputs$basis[["bars"]]) > 0
}

refuse_structure <- function(inputs, what, remedy) {
  if (has_structure(inputs)) {
    stop_saefuse(
      "argument", what, " cannot take `neighbours`, `time` or terms such as `(1 | g)`.",
      remedy = remedy
    )
  }
}

new_term <- function(index, levels, prior, structure = "independent", sloped = FALSE, ...) {
  list(
    index = as.integer(index), levels = as.double(levels), prior = prior, structure = structure,
    sloped = sloped, ...
  )
}

# Each area's `place` and `period`, and the periods' `times` in steps of their smallest gap.
area_grid <- function(inputs) {
  if (is.null(inputs[["periods"]])) {
    return(list(place = seq_along(inputs$labels)))
  }
  grid <- period_index(inputs$keys, inputs$periods)
  gaps <- diff(grid$times)
  # One close pair among irregular dates would make a step far shorter than any that matters.
  step <- if (min(gaps) < stats::median(gaps) / 4) stats::median(gaps) else min(gaps)
  replace(grid, "times", list((grid$times - grid$times[1]) / step))
}

# Whether the formula gives each period a coefficient.
has_period_factor <- function(basis, periods, count) {
  own <- Filter(function(used) setequal(used, periods$columns), term_columns(basis))
  any(lengths(lapply(basis$categories[names(own)], `[[`, "levels")) >= count)
}

# The terms of places and periods, each with an index for the fit's areas.
area_terms <- function(inputs, grid, basis, prior, default) {
  graph <- inputs[["graph"]]
  places <- max(grid$place)
  terms <- list()
  if (places > 1) {
    terms$sd_area <- new_term(
      grid$place, max(places, length(graph$labels)), prior$sd_area %||% default, sloped = TRUE
    )
  }
  if (!is.null(graph)) {
    terms$sd_area[c("structure", "from", "to", "share", "shapes")] <- list(
      "neighbours", graph$from, graph$to, "spatial_share",
      prior[["spatial_share"]] %||% sae_prior()$spatial_share
    )
  }
  count <- length(grid$times)
  if (count == 0) {
    return(terms)
  }
  sampled <- length(unique(grid$period[inputs$data$area]))
  if (!has_period_factor(basis, inputs$periods, sampled)) {
    terms$sd_time <- new_term(
      grid$period, count, prior[["sd_time"]] %||% sd_prior(), "walk", times = grid$times
    )
  }
  terms$sd_area_time <- new_term(
    (grid$place - 1) * count + grid$period, places * count, prior[["sd_area_time"]] %||% sd_prior(),
    "autoregressive", TRUE, times = grid$times, share = "autocorrelation",
    shapes = prior[["autocorrelation"]] %||% sae_prior()$autocorrelation
  )
  terms
}

# The crossed terms of a formula: one for each bar and each column of its slopes. Each has the
# `groups` and `slopes` of its bar, its `column` of the slopes, and the `name` of its parameter.
crossed_terms <- function(basis, frames) {
  one_bar <- function(bar) {
    slopes <- with_categories(bar$slopes, frames)
    columns <- colnames(design_matrix(slopes, take_rows(frames[[1]], 1L), "data"))
    if (bar$correlated && length(columns) > 1) {
      note(
        "The effects by ", code(bar$name),
        " are fitted as uncorrelated, as with `||`. Centre their covariates."
      )
    }
    lapply(setdiff(columns, if (!bar$intercept) "(Intercept)"), function(column) {
      sloping <- column != "(Intercept)"
      list(
        name = paste0("sd_", if (sloping) paste0(column, "|"), bar$name), groups = bar$groups,
        slopes = if (sloping) slopes, column = column
      )
    })
  }
  terms <- unlist(lapply(basis[["bars"]], one_bar), recursive = FALSE)
  terms[!duplicated(lapply(terms, function(term) list(sort(term$groups), term$column)))]
}

# Each row's `level` of a crossed term, as text, and its multiplier `value`.
crossed_rows <- function(term, frame, table) {
  groups <- lapply(frame[term$groups], as.factor)
  index <- group_index(groups)
  first <- first_rows(index, max(index))
  text <- do.call(paste, c(unname(lapply(groups, function(x) as.character(x[first]))), sep = "\r"))
  value <- if (!is.null(term$slopes)) design_matrix(term$slopes, frame, table)[, term$column]
  list(level = new_factor(index, text), value = value %||% rep(1, length(index)))
}

# A crossed term in the samples' `frames`. A slope's prior is for its covariate's typical size.
sampled_term <- function(term, frames, prior, sloped, known) {
  rows <- Map(crossed_rows, list(term), frames, names(frames))
  # In sorted order, so that the order of the rows changes nothing.
  levels <- sort(unique(unlist(lapply(rows, function(own) levels(own$level)))), method = "radix")
  index <- unlist(lapply(rows, function(own) match(levels(own$level), levels)[own$level]))
  value <- unlist(lapply(rows, `[[`, "value"))
  check_crossed(term, length(levels), value, known)
  size <- sqrt(mean(value^2))
  new_term(
    index, length(levels), prior[["sd_crossed"]] %||% sd_prior(), sloped = sloped,
    value = if (!is.null(term$slopes)) value / size, size = size, labels = levels
  )
}

check_crossed <- function(term, levels, value, known) {
  problem <- if (all(value == 0)) {
    "its covariate is zero throughout the sample"
  } else if (levels == 1) {
    "the sample has only one of its groups"
  } else if (levels == length(value) && !known && is.null(term$slopes)) {
    "each of its groups has one observation"
  }
  if (!is.null(problem)) {
    stop_saefuse(
      "formula", code(term$name), " cannot be estimated: ", problem, ".",
      remedy = "Take the term out of the formula."
    )
  }
}
