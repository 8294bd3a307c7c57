# The scale on which sae_unit() models a continuous outcome. A fit's `box_cox` is NULL for none.

# `mirrored` says that negative outcomes mirror positive ones. `unit` divides the shifted outcome.
new_box_cox <- function(power, shift, unit = 1, mirrored = FALSE) {
  list(power = power, shift = as.double(shift), unit = unit, mirrored = mirrored)
}

check_shift <- function(shift, transform) {
  if (is.null(shift)) {
    return(invisible())
  }
  if (!is_number(shift) && !identical(shift, "auto")) {
    stop_argument("shift", "a number or \"auto\"", shift)
  }
  if (transform == "none") {
    stop_saefuse("argument", "`shift` needs `transform = \"log\"`, `\"box_cox\"` or `\"auto\"`.")
  }
}

# Rows past which a transform is chosen on every second, third or later row.
most_transform_rows <- 5e4

choose_transform <- function(inputs, transform, shift) {
  if (transform == "none") {
    return(NULL)
  }
  samples <- inputs[intersect(c("data", "nonprob"), names(inputs))]
  lowest <- min(vapply(samples, function(sample) min(sample$y), 1))
  if (is.null(shift) && (transform == "log" || (transform == "box_cox" && lowest > 0))) {
    shift <- 0
  }
  if (is.numeric(shift)) {
    check_shifted(samples, shift, inputs$outcome$name, transform)
    if (transform == "log") return(new_box_cox(0, shift))
  }
  sample <- inputs$data
  outcome_scale(sample$y, sample$weight, inputs$outcome$name)
  if (length(unique(sample$y)) <= 2) {
    note("The outcome takes only two values, so it is not transformed.")
    return(NULL)
  }
  known <- population_terms(inputs)
  basis <- known_terms(inputs$basis, names(known)[known])
  rows <- evenly_spaced(length(sample$y), most_transform_rows)
  x <- design_matrix(basis, sample$frame, "data")[rows, , drop = FALSE]
  areas <- length(inputs$labels)
  chosen <- engine("choose_transform", list(
    x = x %*% suppressMessages(model_basis(x))$map, y = sample$y[rows], area = sample$area[rows],
    weight = adjusted_weights(sample, sample$area, areas)[rows], areas = as.double(areas),
    lowest = lowest, power = if (transform == "log") 0, simplest = transform == "auto",
    shift = if (is.numeric(shift)) as.double(shift)
  ))
  # The usual form has a unit of 1, but rounding would then swamp very small outcomes.
  if (!is.null(chosen) && chosen$unit^chosen$power > 1e-3) replace(chosen, "unit", 1) else chosen
}

check_shifted <- function(samples, shift, outcome, transform) {
  wanted <- if (shift == 0) "positive numbers" else paste("numbers above", big(-shift))
  for (name in names(samples)) {
    y <- samples[[name]]$y
    check_values(
      y, y + shift > 0, outcome, name, paste0(wanted, " for `transform = \"", transform, "\"`"),
      paste(
        "Give a larger `shift`, or `shift = \"auto\"`.",
        "Adding a constant to the outcome itself would change its gaps and its inequality."
      )
    )
  }
}

transform_outcomes <- function(inputs, box_cox) {
  for (name in if (!is.null(box_cox)) intersect(c("data", "nonprob"), names(inputs))) {
    inputs[[name]]$y <- apply_box_cox(inputs[[name]]$y, box_cox, "forward")
  }
  inputs
}

# `map` is "forward", "inverse" or "log_slope".
apply_box_cox <- function(values, box_cox, map) {
  values[] <- engine("transform", list(values = values, box_cox = box_cox, map = map))
  values
}

original_scale <- function(values, fit) {
  box_cox <- fit[["box_cox"]]
  if (is.null(box_cox)) {
    return(back_transform(values, fit$transform))
  }
  apply_box_cox(values, box_cox, "inverse")
}

transform_name <- function(box_cox) {
  if (is.null(box_cox)) "none" else if (box_cox$power == 0) "log" else "box_cox"
}

# Nothing if the title says it all.
describe_transform <- function(fit) {
  box_cox <- fit[["box_cox"]]
  asked <- fit[["asked"]] %||% fit$transform
  if (asked == "none" || (asked == "log" && box_cox$shift == 0)) {
    return(NULL)
  }
  parts <- c(
    switch(fit$transform, none = "none", log = "log", box_cox = "Box-Cox"),
    if (!is.null(box_cox)) {
      c(
        if (asked != "log") paste("power", box_cox$power),
        paste("shift", big(signif(box_cox$shift, 10))),
        if (box_cox$unit != 1) paste("in units of", signif(box_cox$unit, 3)),
        if (box_cox$mirrored) "mirrored below zero"
      )
    }
  )
  paste0(paste(parts, collapse = ", "), if (asked == "auto") " (chosen by \"auto\")")
}
