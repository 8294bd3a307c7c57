# The crossed effects of a population's rows, with fresh ones for the levels that the sample lacks.

# Each row's `mix` of crossed effects, for a model `frame`, and the `fit` that has those mixes after
# the sample's own.
crossed_mixes <- function(fit, frame) {
  mix <- NULL
  if (length(terms_of(fit$posterior$terms, "crossed"))) {
    fit <- in_each_part(fit, function(part) {
      mixed <- part_mixes(part, frame)
      mix <<- mixed$mix
      mixed$fit
    })
  }
  list(fit = fit, mix = mix)
}

# All parts of a model have the same levels, and so number their mixes alike.
part_mixes <- function(fit, frame) {
  terms <- terms_of(fit$posterior$terms, "crossed")
  name <- fit$population$name
  require_groups(fit$blueprint$basis, frame, name)
  integrated <- integrated_terms(fit, frame)
  columns <- lapply(terms, function(term) rep(term$columns[1], nrow(frame)))
  for (term in terms[!integrated]) {
    found <- suppressMessages(extend_keys(term$keys, frame[term$groups], name))
    fit <- with_levels(fit, term, found)
    columns[[term$name]] <- fit$posterior$terms[[term$name]]$columns[found$index]
  }
  sampled <- fit$posterior$effects$mixes[c("column", "value")]
  fit$posterior$effects$mixes <- take_each(sampled, seq_len(max(fit$sample$mix)))
  if (any(integrated)) {
    tell_integrated(fit$blueprint$basis, frame, is.null(fit$prediction$original))
    fit <- with_integrated_sample(fit, integrated)
  }
  values <- lapply(terms, crossed_values, frame, name)
  mixed <- add_mixes(fit$posterior$effects, columns, values, integrated)
  fit$posterior$effects <- mixed$effects
  list(fit = fit, mix = mixed$mix)
}

# `name` is that of the population whose model `frame` this is, or NULL if none is given.
require_groups <- function(basis, frame, name) {
  needed <- lapply(basis$bars, function(bar) {
    c(if (bar$clusters == "no") bar$groups, names(used_variables(bar$slopes)))
  })
  lacking <- variable_columns(basis$variables[setdiff(unlist(needed), names(frame))])
  if (length(lacking)) {
    stop_saefuse(
      "column", "The random effects need ", code(lacking), " for the whole population, but ",
      if (is.null(name)) "`population` is not given." else paste0("`", name, "` lacks it."),
      remedy = paste(
        "Give a census or a table of cells that has it.",
        "Areas belong in `area`. Clusters need codes that differ between areas, as in `area:psu`.",
        "For a logical OR, write `I(a | b)`."
      )
    )
  }
}

tell_integrated <- function(basis, frame, own) {
  for (bar in Filter(function(bar) !all(bar$groups %in% names(frame)), basis$bars)) {
    taken <- paste0(
      if (own) "The population" else "`newdata`", " lacks ", code(bar$name),
      ", so its groups are taken as a sample of many, and their effects are averaged over."
    )
    if (bar$clusters == "yes") {
      note(taken)
    } else {
      warn_saefuse(
        "clusters", taken, " That is wrong if they are categories, such as age groups.",
        remedy = "Add categories to `population`. Name clusters in a design, or number them apart."
      )
    }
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
