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
  noise <- if (fresh) standard_normals(fresh, branch_control(fit$control, "new_areas"))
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

# A place's own series is what the other terms leave of its fitted effects.
#' @export
term_effects.saefuse_series <- function(term, fit, areas) {
  grid <- extended_grid(fit, term)
  old <- setdiff(which(grid$place %in% grid$place[areas]), areas)
  own <- take_columns(fit$posterior$effects$area, old)
  if (length(old)) {
    own <- own - summed_effects(terms_of(fit$posterior$terms, c("walk", "place")), fit, old)
  }
  at <- function(areas) list(series = grid$place[areas], time = grid$times[grid$period[areas]])
  extend_series(own, at(old), at(areas), fit, term, parameter_or(fit, "autocorrelation", 0))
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
  engine("extend", request, branch_control(fit$control, purpose))
}

# Each row's `mix` of crossed effects, for a model `frame`, and the `fit` that has those mixes after
# the sample's own.
crossed_mixes <- function(fit, frame) {
  terms <- terms_of(fit$posterior$terms, "crossed")
  if (length(terms) == 0) {
    return(list(fit = fit, mix = NULL))
  }
  name <- fit$population$name
  require_groups(fit$blueprint$basis, frame, name)
  columns <- list()
  for (term in terms) {
    found <- suppressMessages(extend_keys(term$keys, frame[term$groups], name))
    fit <- with_levels(fit, term, found)
    columns[[term$name]] <- fit$posterior$terms[[term$name]]$columns[found$index]
  }
  effects <- fit$posterior$effects
  effects$mixes <- take_each(effects$mixes, seq_len(max(fit$sample$mix)))
  mixed <- add_mixes(effects, columns, lapply(terms, crossed_values, frame, name))
  fit$posterior$effects <- mixed$effects
  list(fit = fit, mix = mixed$mix)
}

# `name` is that of the population whose model `frame` this is, or NULL if none is given.
require_groups <- function(basis, frame, name) {
  variables <- bar_variables(basis)
  lacking <- variable_columns(variables[!names(variables) %in% names(frame)])
  if (length(lacking)) {
    stop_saefuse(
      "column", "The random effects need ", code(lacking), " for the whole population, but ",
      if (is.null(name)) "`population` is not given." else paste0("`", name, "` lacks it."),
      remedy = paste(
        "Give a census or a table of cells that has it.",
        "Areas belong in `area`, and clusters in a survey design.",
        "For a logical OR, write `I(a | b)`."
      )
    )
  }
}

# A level that the fit has not met gets a fresh effect, which every row that has it then shares.
with_levels <- function(fit, term, found) {
  old <- seq_len(nrow(term$keys))
  new <- key_labels(found$keys)[-old]
  if (length(new) == 0) {
    return(fit)
  }
  if (!any(found$index %in% old) && is.null(fit$prediction$original)) {
    warn_saefuse(
      "keys", "No group of ", code(term$groups), " in `", fit$population$name, "` (",
      listing(new, most = 3), ") is in the sample (", listing(key_labels(term$keys), most = 3),
      ").", remedy = "Spell them alike in both."
    )
  } else if (length(term$groups) == 1) {
    note(
      "No sampled unit has ", listing(new), " in ", code(term$groups),
      ", so their effects are drawn afresh."
    )
  }
  draws <- fit$posterior$effects$crossed
  check_draws_size(ncol(draws) + length(new), fit$control)
  fresh <- standard_normals(length(new), branch_control(fit$control, "levels", ncol(draws)))
  fit$posterior$effects$crossed <- cbind(draws, fresh * parameter_or(fit, term$name, 0))
  term[c("keys", "columns")] <- list(found$keys, c(term$columns, ncol(draws) + seq_along(new)))
  fit$posterior$terms[[term$name]] <- term
  fit
}

# The term of the cells or sub-areas. Without those, it has no keys and no levels.
group_term <- function(fit) {
  c(terms_of(fit$posterior$terms, "group"), list(list(keys = as_frame(list(), 0L))))[[1]]
}

has_groups <- function(fit) {
  length(group_term(fit)$keys) > 0
}
