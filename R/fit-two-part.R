# How a two-part fit predicts. The fit itself reads as the model of the amounts, whose zeros have no
# power. Whatever is done to its effects is done to those of their occurrence too.

is_two_part <- function(fit) {
  inherits(fit$posterior, "saefuse_two_part")
}

# The binomial fit of whether a unit has an amount, with the same rows and its own random streams.
occurrence_fit <- function(fit) {
  own <- fit$posterior$details$occurrence
  positive <- as.double(fit$sample$y > 0)
  fit$sample[c("y", "modelled", "power")] <- list(positive, positive, own$details$power)
  fit$adjustments$selection <- fit$adjustments$selection[["occurrence"]] %||% list()
  fit$prediction[c("donor_error", "clusters")] <- list(NULL, list())
  fit$request$family <- "binomial"
  fit$control <- branch_control(fit$control, "occurrence")
  replace(fit, "posterior", list(own))
}

# The fit after a `step` that changes its effects, in each part that it has.
in_each_part <- function(fit, step) {
  if (has_categories(fit)) {
    return(in_each_split(fit, step))
  }
  if (!is_two_part(fit)) {
    return(step(fit))
  }
  occurrence <- suppressMessages(suppressWarnings(step(occurrence_fit(fit))))$posterior
  fit <- step(fit)
  fit$posterior$details$occurrence <- occurrence
  fit
}

occurrence_effects <- function(fit) {
  fit$posterior$details[["occurrence"]]$effects
}

# The sample's rows that the normal model describes.
amount_rows <- function(fit) {
  if (is_two_part(fit)) which(fit$sample$y > 0) else seq_along(fit$sample$y)
}

amount_fit <- function(fit) {
  zero <- -amount_rows(fit)
  fit$sample$weight[zero] <- trace_weight * fit$sample$weight[zero]
  fit
}

# Standard normal draws for fresh places. An amount's follow those of its occurrence, and a split's
# the factor that it shares with the others.
fresh_place_noise <- function(fit, count) {
  noise <- function(control) standard_normals(count, branch_control(control, "new_areas"))
  common <- fit$posterior$details[["factor"]]
  if (!is.null(common)) {
    shared <- standard_normals(count, replace(fit$control, "seed", common$seed))
    return(common$loading * shared + sqrt(1 - common$loading^2) * noise(fit$control))
  }
  if (!is_two_part(fit)) {
    return(noise(fit$control))
  }
  shared <- parameter_or(fit, "area_correlation", 0)
  occurrence <- noise(branch_control(fit$control, "occurrence"))
  shared * occurrence + sqrt(1 - shared^2) * noise(fit$control)
}

# How the engine writes a zero among transformed amounts.
no_amount <- -1e200
