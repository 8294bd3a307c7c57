# Each term's draws for the areas and levels that the fit did not have.

# The whole effects of the `new` areas.
new_area_effects <- function(fit, new) {
  terms <- fit$posterior$terms
  places <- period_index(fit$areas$keys, fit$areas$periods)$place
  if (length(terms_of(terms, "place")) == 0 && max(places) > 1) {
    stop_saefuse("population", "A fit of one area cannot predict others.")
  }
  summed_effects(terms_of(terms, area_kinds), fit, new)
}

summed_effects <- function(terms, fit, areas) {
  Reduce(`+`, lapply(terms, term_effects, fit, areas), 0)
}

# Draws by `areas` of a term's effect.
term_effects <- function(term, fit, areas) UseMethod("term_effects")

# A place that is in the graph has its neighbours' information. Any other has a fresh effect, whose
# mean and spread may follow its size.
#' @export
term_effects.saefuse_place <- function(term, fit, areas) {
  keys <- place_keys(take_rows(fit$areas$keys, areas), fit$areas$periods)
  found <- suppressMessages(extend_keys(term$keys, keys, "newdata"))
  fresh <- nrow(found$keys) - nrow(term$keys)
  noise <- if (fresh) fresh_place_noise(fit, fresh)
  draws <- take_columns(cbind(term$draws, noise * parameter_or(fit, term$name, 0)), found$index)
  by_size <- function(name, scale) {
    outer(parameter_or(fit, name, 0), size_scores(scale, fit$population$sizes[areas]))
  }
  draws * exp(-by_size("size_power", term$spread) / 2) + by_size("size_slope", term$trend)
}

# The random walk goes on to the new periods.
#' @export
term_effects.saefuse_walk <- function(term, fit, areas) {
  grid <- extended_grid(fit, term)
  new <- seq_along(grid$times)[-grid$fitted]
  along <- function(periods) list(series = rep(1L, length(periods)), time = grid$times[periods])
  later <- if (length(new)) extend_series(term$draws, along(grid$fitted), along(new), fit, term)
  take_columns(cbind(term$draws, later), match(grid$period[areas], c(grid$fitted, new)))
}

# How far a place's effect differs at one threshold of an ordinal model.
#' @export
term_effects.saefuse_departure <- function(term, fit, areas) {
  place <- period_index(fit$areas$keys, fit$areas$periods)$place
  known <- term$of_area[match(place[areas], place[seq_along(term$of_area)])]
  new <- unique(place[areas][is.na(known)])
  noise <- if (length(new)) {
    standard_normals(length(new), branch_control(fit$control, "departures", term$step))
  }
  columns <- ifelse(is.na(known), ncol(term$draws) + match(place[areas], new), known)
  take_columns(cbind(term$draws, noise * parameter_or(fit, term$name, 0)), columns)
}

# Each place's series goes on to its new periods, or one that is `overall` does. An ordinal model
# has several, of which all but one keep their draws. The other is what is left of the fitted
# effects.
#' @export
term_effects.saefuse_series <- function(term, fit, areas) {
  grid <- extended_grid(fit, term)
  series <- if (isTRUE(term[["overall"]])) 1L + 0L * grid$place else grid$place
  level <- group_index(list(series, grid$period))
  first <- which(!duplicated(level))
  is_fitted <- first <= ncol(fit$posterior$effects$area)
  old <- first[is_fitted & series[first] %in% series[areas]]
  new <- first[!is_fitted & level[first] %in% level[areas]]
  own <- if (is.null(term[["of_area"]])) {
    others <- terms_of(fit$posterior$terms, area_kinds)
    whole <- take_columns(fit$posterior$effects$area, old)
    if (length(old)) whole - summed_effects(others[names(others) != term$name], fit, old) else whole
  } else {
    take_columns(term$draws, term$of_area[old])
  }
  at <- function(areas) list(series = series[areas], time = grid$times[grid$period[areas]])
  correlation <- parameter_or(fit, term[["share"]] %||% "autocorrelation", 0)
  later <- if (length(new)) extend_series(own, at(old), at(new), fit, term, correlation)
  take_columns(cbind(own, later), match(level[areas], level[c(old, new)]))
}

# Every area's place and period, with `times` in the term's steps, and the periods it `fitted`.
extended_grid <- function(fit, term) {
  grid <- period_index(fit$areas$keys, fit$areas$periods)
  grid$fitted <- sort(unique(grid$period[seq_len(ncol(fit$posterior$effects$area))]))
  ends <- grid$times[range(grid$fitted)]
  replace(grid, "times", list((grid$times - ends[1]) * max(term$times) / diff(ends)))
}

extend_series <- function(draws, known, new, fit, term, correlation = NULL) {
  request <- list(
    draws = draws, known = known, new = new, sd = parameter_or(fit, term$name, 0),
    correlation = correlation
  )
  purpose <- if (is.null(correlation)) "walk" else "series"
  engine("extend", request, branch_control(fit$control, purpose, term[["step"]] %||% 0))
}

# The term of the cells or sub-areas. Without those, it has no keys and no levels.
group_term <- function(fit) {
  c(terms_of(fit$posterior$terms, "group"), list(list(keys = as_frame(list(), 0L))))[[1]]
}

has_groups <- function(fit) {
  length(group_term(fit)$keys) > 0
}
