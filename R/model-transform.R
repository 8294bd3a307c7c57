# The scale on which a continuous outcome is modelled. A blueprint's `box_cox` is NULL for none.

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

# An offset is on the model's scale, so that cannot be estimated. Only a plain logarithm makes it an
# exposure.
with_offset_scale <- function(request, basis) {
  if (!has_offset(basis) || (request$transform == "none" && !request$two_part)) {
    return(request)
  }
  if (request$transform == "auto" && all(startsWith(offset_variables(basis), "offset(log("))) {
    note("The offset is a logarithm, so the outcome is modelled on that scale.")
    request$transform <- "log"
  }
  if (request$transform != "log" || !all(request$settings[["shift"]] %in% 0)) {
    stop_saefuse(
      "argument", "An `offset()` is on the model's scale, which must be the plain logarithm here.",
      remedy = paste(
        "Use `transform = \"log\"` without `shift`, and the exposure's logarithm as the offset.",
        "For zeros, add `family = \"two_part\"`."
      )
    )
  }
  request
}

# With this share of zeros, many small areas have nothing else in their samples. A transform reads
# such an area as having no spread, and so as surely zero.
dominant_heap <- 1 / 3

zero_share <- function(sample) {
  stats::weighted.mean(sample$y == 0, sample$weight)
}

# Rows past which a transform is chosen on every second, third or later row.
most_transform_rows <- 5e4

choose_transform <- function(inputs, basis, transform, shift) {
  if (transform == "none") {
    return(NULL)
  }
  samples <- outcome_samples(inputs)
  lowest <- min(vapply(samples, function(sample) min(sample$y), 1))
  if (is.null(shift) && (transform == "log" || (transform == "box_cox" && lowest > 0))) {
    shift <- 0
  }
  if (is.numeric(shift)) {
    check_shifted(samples, shift, inputs$outcome$name, transform)
    if (transform == "log") return(new_box_cox(0, shift))
  }
  sample <- inputs$data
  # A two-part model transforms its amounts alone.
  rows <- which(sample[["positive"]] %||% !logical(length(sample$y)))
  outcome_scale(sample$y[rows], sample$weight[rows], inputs$outcome$name)
  if (length(unique(sample$y[rows])) <= 2) {
    note("The outcome takes only two values, so it is not transformed.")
    return(NULL)
  }
  heap <- zero_share(take_each(sample[c("y", "weight")], rows))
  if (transform == "auto" && heap > dominant_heap) {
    note("So much of the outcome is zero that it is not transformed.")
    return(NULL)
  }
  rows <- rows[evenly_spaced(length(rows), most_transform_rows)]
  x <- design_matrix(basis, sample$frame, "data")[rows, , drop = FALSE]
  areas <- inputs$count
  chosen <- engine("choose_transform", list(
    x = x %*% suppressMessages(model_basis(x))$map, y = sample$y[rows], area = sample$area[rows],
    weight = adjusted_weights(sample, areas)[rows], areas = as.double(areas),
    lowest = lowest, power = if (transform == "log") 0, simplest = transform == "auto",
    shift = if (is.numeric(shift)) as.double(shift)
  ))
  # The usual form has a unit of 1, but rounding would then swamp very small outcomes.
  if (!is.null(chosen) && chosen$unit^chosen$power > 1e-3) replace(chosen, "unit", 1) else chosen
}

check_shifted <- function(samples, shift, outcome, transform) {
  wanted <- if (shift == 0) "positive numbers" else paste("numbers above", big(-shift))
  for (sample in samples) {
    check_values(
      sample$y, sample$y + shift > 0, outcome, table_name(sample),
      paste0(wanted, " for `transform = \"", transform, "\"`"),
      paste(
        "Give a larger `shift`, or `shift = \"auto\"`.",
        "Adding a constant to the outcome itself would change its gaps and its inequality."
      )
    )
  }
}

transform_outcomes <- function(inputs, box_cox) {
  with_each_sample(inputs, function(sample) {
    replace(sample, "y", list(apply_box_cox(sample$y, box_cox, "forward")))
  })
}

# `map` is "forward", "inverse" or "log_slope".
apply_box_cox <- function(values, box_cox, map) {
  if (is.null(box_cox)) {
    return(if (map == "log_slope") 0 else values)
  }
  values[] <- engine("transform", list(values = values, box_cox = box_cox, map = map))
  values
}

transform_name <- function(box_cox) {
  if (is.null(box_cox)) "none" else if (box_cox$power == 0) "log" else "box_cox"
}

check_transform <- function(transform) {
  check_choice(transform, "transform", c("none", "log", "box_cox", "auto"))
}
