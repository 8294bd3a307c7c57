# Crossed terms after the fit. `effects$crossed` has the draws of every level of every term. A row
# has one of the `effects$mixes`: a `column` of those draws and a multiplier `value` for each term.
# `crossed` lists the terms, each with its levels' `labels` and `columns`.

with_crossed <- function(fitted, result, crossed, terms, frame) {
  if (length(crossed) == 0) {
    return(fitted)
  }
  ends <- cumsum(vapply(terms, `[[`, 1, "levels"))
  fitted$own$crossed <- unname(Map(
    function(term, sampled, name, end) {
      c(
        replace(term, "name", name),
        list(
          labels = sampled$labels,
          columns = as.integer(end - sampled$levels + seq_len(sampled$levels))
        )
      )
    },
    crossed, terms, names(terms), ends
  ))
  draws <- Map(function(draws, term) draws / term$size, result$effects[names(terms)], terms)
  fitted$effects$crossed <- do.call(cbind, unname(draws))
  mixed <- row_mixes(fitted$own$crossed, lapply(fitted$own$crossed, crossed_rows, frame, "data"))
  fitted$effects$mixes <- mixed$mixes
  fitted$effects$redraw$mix <- if (!is.null(fitted$effects$redraw)) mixed$mix
  if (length(fitted$effects$redraw) == 0) {
    fitted$effects$redraw <- NULL
  }
  fitted$mix <- mixed$mix
  fitted
}

# The distinct `mixes` that some rows have, and each row's `mix`.
row_mixes <- function(terms, rows) {
  column <- Map(
    function(term, own) term$columns[match(levels(own$level), term$labels)][own$level], terms, rows
  )
  value <- lapply(rows, `[[`, "value")
  mix <- group_index(c(column, value[!vapply(terms, function(term) is.null(term$slopes), NA)]))
  first <- first_rows(mix, max(mix))
  distinct <- function(parts) do.call(cbind, lapply(parts, `[`, first))
  list(mix = mix, mixes = list(column = distinct(column), value = distinct(value)))
}

# The fit with the mixes of its population's rows, after the sample's. A level that it has not met
# gets a fresh effect, which every row that has it then shares.
with_mixes <- function(fit) {
  terms <- fit[["crossed"]]
  if (is.null(terms)) {
    return(fit)
  }
  population <- fit$population
  require_groups(fit$basis, population$frame, population$name)
  rows <- lapply(terms, crossed_rows, population$frame, population$name)
  for (k in seq_along(terms)) {
    fit <- add_levels(fit, k, levels(rows[[k]]$level))
  }
  mixed <- row_mixes(fit$crossed, rows)
  sampled <- seq_len(max(fit$sample$mix))
  fit$effects$mixes <- Map(
    function(own, more) rbind(own[sampled, , drop = FALSE], more), fit$effects$mixes, mixed$mixes
  )
  fit$population$mix <- mixed$mix + length(sampled)
  fit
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

add_levels <- function(fit, k, labels) {
  term <- fit$crossed[[k]]
  new <- sort(setdiff(labels, term$labels), method = "radix")
  if (length(new) == 0) {
    return(fit)
  }
  if (length(new) == length(labels) && is.null(fit$signature)) {
    warn_saefuse(
      "keys", "No group of ", code(term$groups), " in `", fit$population$name, "` (",
      listing(chartr("\r", ":", new), most = 3), ") is in the sample (",
      listing(chartr("\r", ":", term$labels), most = 3), ").", remedy = "Spell them alike in both."
    )
  } else if (length(term$groups) == 1) {
    note(
      "No sampled unit has ", listing(new), " in ", code(term$groups),
      ", so their effects are drawn afresh."
    )
  }
  count <- ncol(fit$effects$crossed)
  check_draws_size(count + length(new), fit$control)
  fresh <- standard_normals(length(new), branch_control(fit$control, "levels", count))
  fit$effects$crossed <- cbind(fit$effects$crossed, fresh * parameter_or(fit, term$name, 0))
  fit$crossed[[k]][c("labels", "columns")] <- list(
    c(term$labels, new), c(term$columns, count + seq_along(new))
  )
  fit
}

# The posterior mean of x'b and the crossed effects, for each of some rows.
fixed_means <- function(effects, rows) {
  means <- drop(rows$x %*% colMeans(effects$coefficients))
  if (is.null(rows[["mix"]])) {
    return(means)
  }
  mixes <- effects$mixes
  means + rowSums(mixes$value * colMeans(effects$crossed)[mixes$column])[rows$mix]
}
