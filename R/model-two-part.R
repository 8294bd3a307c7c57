# The two-part model: a logit for whether a unit has an amount at all, its `occurrence`, and the
# normal model for the transformed amounts. Both have every term, and their places' effects are
# correlated.

# The share of a sample at zero, and the different amounts beside it, for which "auto" takes it.
heaped_share <- 0.1
fewest_amounts <- 3

has_heap_of_zeros <- function(inputs) {
  sample <- inputs$data
  lowest <- min(vapply(outcome_samples(inputs), function(own) min(own$y), 1))
  # An offset allows no shift, so then any zero needs a part of its own.
  least <- if (has_offset(inputs$basis)) 1e-12 else heaped_share
  lowest == 0 && zero_share(sample) >= least && length(unique(sample$y)) > fewest_amounts
}

# The request, with two parts if "auto" finds a heap of zeros.
with_chosen_parts <- function(request, inputs) {
  free <- request$transform == "auto" && is.null(request$settings[["shift"]]) &&
    request$method == "calibrated" && !request$two_part
  if (free && has_heap_of_zeros(inputs)) {
    note(
      round(100 * mean(inputs$data$y == 0)), "% of ", code(inputs$outcome$name), " is zero, so ",
      "\"auto\" fits a two-part model, as `family = \"two_part\"` does."
    )
    request$two_part <- TRUE
  }
  request
}

check_amounts <- function(inputs) {
  name <- inputs$outcome$name
  for (sample in outcome_samples(inputs)) {
    check_values(
      sample$y, sample$y >= 0, name, table_name(sample),
      "numbers of zero or more for `family = \"two_part\"`", "Use `transform = \"auto\"`."
    )
    if (length(unique(sample$y[sample$y > 0])) < 2) {
      stop_saefuse(
        "outcome", "A two-part model needs positive amounts that differ, which ",
        column_label(name, table_name(sample)), " lacks.",
        remedy = paste0("Model `I(", name, " > 0)` with `family = binomial()`.")
      )
    }
  }
  if (all(inputs$data$y > 0)) {
    stop_saefuse(
      "outcome", "A two-part model needs zeros, which ", column_label(name, "data"), " lacks.",
      remedy = "Use `transform = \"auto\"` without `family`."
    )
  }
}

# Each zero takes the place of a typical amount, which keeps it out of a transform's way.
with_filled_zeros <- function(inputs) {
  with_each_sample(inputs, function(sample) {
    sample$positive <- sample$y > 0
    sample$y[!sample$positive] <- stats::median(sample$y[sample$positive])
    sample
  })
}

# What is left of a zero's weight among the amounts, so that every level still has a mean.
trace_weight <- 1e-12

# The specification without its zeros. Their rows stay, with a trace of weight, so that both parts
# number their levels alike. They get another row's covariates, so a term without amounts is
# collinear.
amounts_only <- function(specification) {
  specification$samples <- lapply(specification$samples, function(sample) {
    donor <- replace(seq_along(sample$y), !sample$positive, which(sample$positive)[1])
    for (part in if (is.null(specification$z)) intersect(c("x", "b"), names(sample))) {
      sample[[part]][] <- sample[[part]][donor, ]
    }
    replace(sample, "weight", list(sample$weight * pmax(sample$positive, trace_weight)))
  })
  first <- specification$samples[[1]]
  amounts <- take_each(first[c("x", "y", "weight")], first$positive)
  specification$scale <- link_scale(amounts, "gaussian", "its amounts")
  replace(specification, "stored", TRUE)
}

# An offset scales the amounts, and leaves their occurrence alone.
occurrence_specification <- function(inputs, basis, request, prior, control) {
  as_binary <- function(sample) replace(sample, "y", list(1 * sample$positive))
  inputs <- with_each_sample(inputs, as_binary)
  request[c("family", "transform")] <- list("binomial", "none")
  specification <- suppressMessages(specify_model(inputs, basis, request, prior, control))
  unmoved <- function(x) replace(x, col(x) %in% which(colnames(x) == "(offset)"), 0)
  for (k in seq_along(specification$samples)) {
    x <- specification$samples[[k]][["x"]]
    specification$samples[[k]]["x"] <- list(if (!is.null(x)) unmoved(x))
  }
  specification["z"] <- list(if (!is.null(specification$z)) unmoved(specification$z))
  scale <- link_scale(specification$samples[[1]], "binomial")
  replace(specification, c("scale", "stored"), list(scale, TRUE))
}

# One posterior for both `models`, each a posterior with its sample's rows. It is the amounts', with
# the other in its details.
two_part_posterior <- function(models, grid, control) {
  parts <- pluck_each(models, "posterior")
  parts$occurrence$effects$coefficients[, parts$occurrence$details$offsets] <- 0
  correlation <- NULL
  if (!is.null(parts$amount$terms[["sd_area"]])) {
    draws <- lapply(parts, function(own) {
      list(effects = place_draws(own, grid), sd = own$parameters[, "sd_area"])
    })
    moves <- engine("couple", draws, branch_control(control, "coupling"))
    moved <- function(own, by, rows) {
      with_yielding_coefficients(with_moved_places(own, by, grid), area_moves(by, grid), rows)
    }
    parts <- Map(moved, parts, moves[names(parts)], pluck_each(models, "rows"))
    correlation <- cbind(area_correlation = moves$correlation)
  }
  amount <- parts$amount
  occurrence <- parts$occurrence
  own <- occurrence$parameters
  colnames(own) <- paste0("positive:", colnames(own))
  columns <- list(amount$parameters, own)
  counts <- c(amount$coefficient_count, occurrence$coefficient_count)
  coefficients <- Map(function(x, count) take_columns(x, seq_len(count)), columns, counts)
  others <- Map(function(x, count) take_columns(x, seq_len(ncol(x)) > count), columns, counts)
  new_posterior(
    c("two_part", "regression"), do.call(cbind, c(coefficients, others, list(correlation))),
    sum(counts), control, amount$effects, amount$terms, amount$estimable,
    amount$divergences + occurrence$divergences, details = parts["occurrence"],
    approximate = amount$approximate || occurrence$approximate
  )
}

# Every level of the place term. Without periods, those of the fit's areas are their whole effects.
place_draws <- function(posterior, grid) {
  kept <- posterior$terms$sd_area$draws
  whole <- posterior$effects$area
  if (length(grid$times) > 1) kept else if (ncol(kept)) cbind(whole, kept) else whole
}

# Each area's part of the places' `moves`.
area_moves <- function(moves, grid) {
  columns <- if (length(grid$times) > 1) grid$place else seq_along(grid$place)
  if (is_every_row(columns, ncol(moves))) moves else take_columns(moves, columns)
}

with_moved_places <- function(posterior, moves, grid) {
  kept <- ncol(moves) - rev(seq_len(ncol(posterior$terms$sd_area$draws))) + 1
  posterior$effects$area <- posterior$effects$area + area_moves(moves, grid)
  posterior$terms$sd_area$draws <- posterior$terms$sd_area$draws + take_columns(moves, kept)
  posterior
}

# Given the effects, the coefficients are a regression of what those leave. So they give back as
# much of the areas' `moves` as their terms can explain.
with_yielding_coefficients <- function(posterior, moves, rows) {
  x <- without_offset(rows$x)
  map <- column_basis(take(x, which(rows$power > 1e3 * trace_weight)))$map
  standard <- x %*% map
  by_area <- group_sums(rows$power * standard, rows$area, ncol(moves))
  change <- -moves %*% by_area %*% solve(crossprod(standard, rows$power * standard), t(map))
  own <- seq_len(ncol(x))
  posterior$effects$coefficients[, own] <- posterior$effects$coefficients[, own] + change
  named <- colnames(x) %in% colnames(posterior$parameters)
  posterior$parameters[, colnames(x)[named]] <- posterior$effects$coefficients[, own[named]]
  posterior
}
