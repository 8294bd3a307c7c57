# A specification's rows as the engine takes them, centred and scaled so that its tolerances and
# priors need no units, and the way back from its coefficients.

offset_of <- function(x) {
  if ("(offset)" %in% colnames(x)) x[, "(offset)"] else 0
}

without_offset <- function(x) {
  if ("(offset)" %in% colnames(x)) take_columns(x, colnames(x) != "(offset)") else x
}

# The centre and unit that make the priors independent of the outcome's scale.
link_scale <- function(sample, family, name) {
  offset <- offset_of(sample$x)
  if (family == "gaussian") {
    return(outcome_scale(sample$y - offset, sample$weight, name))
  }
  total <- sum(sample$weight)
  average <- sum(sample$weight * sample$y) / total
  level <- switch(
    family,
    binomial = stats::qlogis((total * average + 0.5) / (total + 1)),
    gamma = log(average),
    log(average + 0.5 / total)
  )
  list(centre = level - mean(offset), unit = 1)
}

# The `samples` with their standard `x`, which has the model's columns and then those of the biases,
# and the maps that undo that. If they are `merged`, a sample has one row for each of its areas.
standard_design <- function(specification, merged) {
  z <- specification$z
  sizing <- specification$terms[["sd_area"]]$trend
  trend <- if (uses_sizes(sizing)) cbind(size_slope = size_scores(sizing, specification$sizes))
  samples <- lapply(specification$samples, design_rows, specification, trend, merged)
  basis <- model_basis(stack_rows(pluck_each(samples, "x")), length(colnames(specification$noise)))
  scale <- scale_for_basis(specification$scale, basis)
  x <- lapply(samples, function(sample) sample$x %*% basis$map)
  biases <- panel_biases(samples[-1])
  bias_map <- matrix(0, 0, 0)
  if (length(biases)) {
    bias_map <- bias_basis(stack_rows(biases), x[[1]], stack_rows(x[-1]))
  }
  none <- matrix(0, nrow(x[[1]]), ncol(bias_map))
  biases <- c(list(none), lapply(biases, `%*%`, bias_map))
  standard <- function(sample, x, bias) {
    rows <- standard_outcome(sample$y, sample$offset, specification$family, scale)
    rows$x <- if (ncol(bias)) cbind(x, bias) else x
    rows$weight <- if (specification$known) sample$weight * scale$unit^2 else sample$weight
    rows$squares <- if (!specification$known) sample$squares / scale$unit^2
    c(rows, sample["area"])
  }
  list(
    samples = Map(standard, samples, x, biases), basis = basis, bias_map = bias_map, scale = scale,
    z = if (!is.null(z)) cbind(without_offset(z), trend) %*% basis$map,
    names = c(colnames(basis$map), sprintf("bias:%s", colnames(bias_map)))
  )
}

# A sample's rows with their `offset` apart, any column for the `trend` in the areas' sizes, and the
# `squares` that merging takes out of the outcome.
design_rows <- function(sample, specification, trend, merged) {
  z <- specification$z
  rows <- c(sample[c("y", "weight", "area")], list(b = sample[["b"]], squares = 0))
  if (!is.null(z)) {
    means <- group_means(rows$b, rows$y, rows$weight, rows$area, nrow(z))
    if (merged) {
      present <- which(means$weight > 0)
      rows[c("y", "weight", "area")] <- list(means$y[present], means$weight[present], present)
      rows$squares <- sum(means$squares)
    }
    if (!is.null(rows$b)) {
      rows$b <- structure(
        matrix(means$x, nrow(z))[rows$area, , drop = FALSE], dimnames = list(NULL, colnames(rows$b))
      )
    }
  }
  x <- if (is.null(z)) sample$x else take(z, rows$area)
  rows$offset <- offset_of(x)
  rows$x <- without_offset(x)
  if (!is.null(trend)) {
    rows$x <- cbind(rows$x, take(trend, rows$area))
  }
  replace(rows, "b", list(with_period_shifts(rows$b, rows$area, specification)))
}

# A panel's bias has a level of its own in each period, unless it has none at all.
with_period_shifts <- function(b, area, specification) {
  grid <- specification$grid
  if (length(grid$times) == 1 || length(b) == 0) {
    return(b)
  }
  later <- sort(unique(grid$period[area]))[-1]
  shifts <- 1 * outer(grid$period[area], later, `==`)
  colnames(shifts) <- sprintf("%s%s", specification$period, grid$labels[later])
  both <- cbind(b, shifts)
  take_columns(both, union(seq_len(ncol(b)), independent_columns(both)))
}

# Each panel has its own coefficients for the terms of its bias, and zeros for the others'.
panel_biases <- function(panels) {
  names <- Map(sprintf, "%s%s", lapply(pluck_each(panels, "b"), colnames), panel_tags(panels))
  owner <- rep(seq_along(panels), lengths(names))
  lapply(seq_along(panels), function(k) {
    b <- matrix(0, nrow(panels[[k]]$b), length(owner), dimnames = list(NULL, unlist(names)))
    b[, owner == k] <- panels[[k]]$b
    b
  })
}

# The basis of the bias terms, without those that the model's own terms already explain.
bias_basis <- function(bias, x_prob, x_nonprob) {
  map <- standard_basis(bias, "`bias`")$map
  both <- cbind(rbind(x_prob, x_nonprob), rbind(matrix(0, nrow(x_prob), ncol(map)), bias %*% map))
  kept <- independent_columns(unname(both)) - ncol(x_prob)
  kept <- kept[kept > 0]
  note_collinear(colnames(map)[setdiff(seq_len(ncol(map)), kept)], "`bias`")
  map[, kept, drop = FALSE]
}

# The Gaussian and gamma outcomes are rescaled; the others keep their centre as an offset.
standard_outcome <- function(y, offset, family, scale) {
  if (family == "gaussian") {
    return(list(y = (y - (offset + scale$centre)) / scale$unit, offset = 0))
  }
  shift <- if (family == "gamma") scale$centre + mean(offset) else 0
  list(y = y / exp(shift), offset = offset + scale$centre - shift)
}

# The rows of all samples together, with only some `columns` of `x`.
stacked_rows <- function(design, columns = seq_along(design$names)) {
  every <- identical(columns, seq_along(design$names))
  stack_rows(lapply(design$samples, function(sample) {
    list(
      x = if (every) sample$x else take_columns(sample$x, columns), y = sample$y,
      weight = sample$weight, area = sample$area, offset = rep_len(sample$offset, length(sample$y))
    )
  }))
}

# The engine's coefficients on the outcome's own scale: `all` of the model's, and those `reported`,
# which leave out the collinear ones and add the biases'.
design_coefficients <- function(standard, design, centre = design$scale$centre) {
  basis <- design$basis
  unit <- design$scale$unit
  is_bias <- seq_len(ncol(standard)) > ncol(basis$map)
  all <- original_coefficients(take_columns(standard, !is_bias), basis, centre, unit)
  bias <- unit * take_columns(standard, is_bias) %*% t(design$bias_map)
  reported <- cbind(
    take_columns(all, colnames(basis$map)), take_columns(bias, colnames(design$bias_map))
  )
  list(all = all, reported = structure(reported, dimnames = list(NULL, design$names)))
}
