# A model's effects are a list of terms, each named by its standard deviation. A term has its
# `kind`, the `count` of its levels, the `structure` of their precision and its `prior`. Either
# each area has a `level`, or each sampled row an `index`. If it is `sloped`, a panel's slope
# multiplies it. After the fit it keeps the draws that `fit-terms.R` needs for its new levels.
new_term <- function(kind, count, prior, structure = "independent", sloped = FALSE, ...) {
  term <- list(levels = as.double(count), prior = prior, structure = structure, sloped = sloped)
  structure(c(term, list(...)), class = c(paste0("saefuse_", kind), "saefuse_term"))
}

terms_of <- function(terms, kinds) {
  Filter(function(term) inherits(term, paste0("saefuse_", kinds)), terms)
}

# The terms that add up to an area's whole effect.
area_kinds <- c("place", "walk", "series", "departure")

# The terms of places and periods. `sampled` are the areas of the probability sample.
area_terms <- function(inputs, basis, prior, sampled) {
  grid <- inputs$grid
  graph <- inputs$graph
  places <- max(grid$place)
  count <- length(grid$times)
  linked <- length(graph$from) > 0
  terms <- list()
  if (places > 1) {
    terms$sd_area <- new_term(
      "place", nrow(graph$keys), prior$sd_area, if (linked) "neighbours" else "independent",
      sloped = TRUE, level = grid$place, keys = graph$keys, from = graph$from, to = graph$to,
      share = if (linked) "spatial_share", shapes = prior$spatial_share, trend = size_scale(),
      spread = size_scale()
    )
  }
  if (count == 1) {
    return(terms)
  }
  if (!has_period_factor(basis, inputs$periods, length(unique(grid$period[sampled])))) {
    terms$sd_time <- new_term(
      "walk", count, prior$sd_time, "walk", level = grid$period, times = grid$times
    )
  }
  terms$sd_area_time <- new_term(
    "series", places * count, prior$sd_area_time, "autoregressive", sloped = TRUE,
    level = (grid$place - 1L) * count + grid$period, times = grid$times, share = "autocorrelation",
    shapes = prior$autocorrelation
  )
  terms
}

# Whether the formula gives each period a coefficient.
has_period_factor <- function(basis, periods, count) {
  own <- Filter(function(used) setequal(used, periods$columns), term_columns(basis))
  any(lengths(lapply(basis$categories[names(own)], `[[`, "levels")) >= count)
}

# The term of cells or sub-areas, if there are any. A level is one of the `keys` inside its `owner`:
# an area for a cell, and a place for a sub-area, which lasts through the periods. The probability
# sample's keys and levels come first.
group_terms <- function(inputs, samples, prior, family) {
  keyed <- lengths(pluck_each(samples, "keys")) > 0
  if (!keyed[1]) {
    return(list())
  }
  owners <- if (inputs$grouping == "subarea") inputs$grid$place else seq_len(inputs$count)
  name <- paste0("sd_", inputs$grouping)
  term <- new_term(
    "group", 0, prior[[name]], keys = index_keys(list(data = samples[[1]]$keys))$keys,
    owner = integer(), key = integer(), sorted = TRUE
  )
  index <- vector("list", length(samples))
  for (k in which(keyed)) {
    sample <- samples[[k]]
    found <- find_groups(term, owners[sample$area], sample$keys, table_name(sample))
    term <- found$term
    index[[k]] <- found$group
  }
  note_shared_subareas(inputs, index, samples)
  # A unit whose sub-area is unknown has one of its own, unless its sample's variance holds that.
  rows <- lengths(pluck_each(samples, "area"))
  own <- !rep(keyed, rows)
  term$levels <- as.double(length(term$key) + if (family == "gaussian") 0 else sum(own))
  term$index <- replace(rep(1L, length(own)), !own, unlist(index))
  if (family != "gaussian") {
    term$index[own] <- length(term$key) + seq_len(sum(own))
  } else if (any(own)) {
    term$value <- as.double(!own)
  }
  rlang::set_names(list(term), name)
}

# Each row's `key` and `group` in a term, and the `term` with any new ones after its own. Those take
# the owners in turn: sampling is a fifth quicker if neighbouring levels differ in area.
find_groups <- function(term, owner, keys, table) {
  found <- suppressMessages(extend_keys(term$keys, keys, table))
  width <- as.double(nrow(found$keys))
  known <- (term$owner - 1) * width + term$key - 1
  wanted <- (owner - 1) * width + found$index - 1
  new <- setdiff(wanted, known)
  if (term$sorted) {
    new <- sort(new)
    new <- new[order(sequence(rle(new %/% width)$lengths))]
  }
  all <- c(known, new)
  term[c("keys", "owner", "key")] <- list(
    found$keys, as.integer(all %/% width + 1), as.integer(all %% width + 1)
  )
  list(term = term, key = found$index, group = match(wanted, all))
}

# Codes that start again in each sample or period would join sub-areas that are not the same.
note_shared_subareas <- function(inputs, index, samples) {
  if (inputs$grouping != "subarea") {
    return(invisible())
  }
  shared <- length(intersect(index[[1]], unlist(index[-1])))
  if (shared) {
    note(
      "The samples share ", count_of(shared, "sub-area"), ", each with one effect in both. If the ",
      "same codes are other sub-areas in `nonprob`, give it codes of its own."
    )
  }
  visits <- index[[1]][!duplicated(group_index(list(index[[1]], samples[[1]]$area)))]
  if (anyDuplicated(visits)) {
    note(
      "A sub-area that is sampled in several periods keeps its effect. If the codes start again ",
      "in each period, add ", code(inputs$periods$name), " to `subarea`."
    )
  }
}

# Each panel's own bias in each place.
bias_terms <- function(samples, grid, prior) {
  starts <- cumsum(lengths(pluck_each(samples, "area")))
  terms <- lapply(seq_along(samples)[-1], function(k) {
    new_term("bias", max(grid$place), prior$sd_bias, sample = k, skipped = as.double(starts[k - 1]))
  })
  rlang::set_names(terms, sprintf("sd_bias%s", panel_tags(samples[-1])))
}

# What follows the names of each panel's parameters.
panel_tags <- function(panels) {
  if (length(panels) > 1) paste0("[", names(panels), "]") else rep("", length(panels))
}

# Whether no term has neighbours, periods, crossed groups or thresholds.
are_independent <- function(terms) {
  all(pluck_each(terms, "structure") == "independent") &&
    length(terms_of(terms, c("crossed", "departure"))) == 0
}
