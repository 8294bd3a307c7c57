# The terms of a formula's bars: one for each bar and each column of its slopes. A term has the
# `groups` and `slopes` of its bar, its `column` of the slopes, and the `keys` of its levels.

# `known` says that the family has no variance of its own for a group of one to be confused with.
crossed_terms <- function(basis, samples, prior, sloped, known, family = "gaussian") {
  frames <- rlang::set_names(pluck_each(samples, "frame"), c("data", names(samples)[-1]))
  terms <- unlist(lapply(basis$bars, bar_terms, frames), recursive = FALSE)
  terms <- terms[!duplicated(lapply(terms, function(term) list(sort(term$groups), term$column)))]
  # A crossed term must not take the name of another parameter.
  taken <- c("sd_area", "sd_time", "sd_area_time", "sd_bias", "sd_cell", "sd_subarea")
  names <- make.unique(c(taken, vapply(terms, `[[`, "", "name")))[-seq_along(taken)]
  terms <- lapply(terms, sampled_term, frames, prior, sloped, known, family == "gaussian")
  rlang::set_names(terms, names)
}

bar_terms <- function(bar, frames) {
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

# What multiplies a term's effect in each row of a model frame.
crossed_values <- function(term, frame, table) {
  if (is.null(term$slopes)) {
    return(rep(1, nrow(frame)))
  }
  design_matrix(term$slopes, frame, table)[, term$column]
}

# A crossed term in the samples' `frames`. A slope's prior is for its covariate's typical size. A
# unit whose cluster is unknown has one of its own, unless its sample's variance `absorbs` that.
sampled_term <- function(term, frames, prior, sloped, known, absorbs) {
  keyed <- vapply(frames, function(frame) all(term$groups %in% names(frame)), NA)
  found <- index_keys(lapply(frames[keyed], `[`, term$groups))
  value <- unlist(Map(crossed_values, list(term), frames, names(frames)), use.names = FALSE)
  own <- !rep(unname(keyed), vapply(frames, nrow, 1L))
  check_crossed(term, nrow(found$keys), value[!own], known)
  size <- sqrt(mean(value^2))
  index <- replace(rep(1L, length(own)), !own, unlist(found$index, use.names = FALSE))
  if (absorbs) {
    value[own] <- 0
  } else {
    index[own] <- nrow(found$keys) + seq_len(sum(own))
  }
  new_term(
    "crossed", max(index), prior$sd_crossed, sloped = sloped, index = index,
    value = if (any(value != 1)) value / size, size = size, keys = found$keys, groups = term$groups,
    slopes = term$slopes, column = term$column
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

# The engine reads crossed effects as `mixes`: a `column` of their draws and a multiplier `value`
# for each term. This adds the distinct ones of some rows to the `effects`, and gives each row's.
# A term that is `integrated` has its multiplier in a matrix of that name instead.
add_mixes <- function(effects, columns, values, integrated = FALSE) {
  columns[integrated] <- lapply(columns[integrated], function(column) 0L * column + 1L)
  varying <- Filter(function(value) any(value != 1), values)
  mix <- group_index(c(columns, varying))
  first <- first_rows(mix, max(mix))
  distinct <- function(parts) do.call(cbind, lapply(unname(parts), `[`, first))
  before <- NROW(effects[["mixes"]]$column)
  own <- list(column = distinct(columns), value = distinct(values))
  if (any(integrated)) {
    effects$mixes$integrated <- effects$mixes[["integrated"]] %||% (0 * effects$mixes$value)
    own$integrated <- sweep(own$value, 2, integrated, `*`)
    own$value <- own$value - own$integrated
  }
  effects$mixes <- stack_rows(list(effects[["mixes"]], own))
  list(effects = effects, mix = before + mix)
}
