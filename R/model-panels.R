# Several non-probability samples are one `nonprob`, whose rows are in order of their `source`.

with_stacked_panels <- function(inputs) {
  keys <- setdiff(biased_keys(inputs), "nonprob")
  if (length(keys)) {
    panels <- rlang::set_names(inputs[keys], vapply(inputs[keys], panel_name, ""))
    inputs[keys] <- NULL
    inputs$nonprob <- stack_samples(panels, c("y", "trials", "weight", "area", "people", "frame"))
  }
  inputs
}

stack_samples <- function(samples, parts) {
  stacked <- lapply(rlang::set_names(parts), function(part) stack_rows(lapply(samples, `[[`, part)))
  sizes <- vapply(samples, function(sample) length(sample$area), 1L)
  stacked$source <- new_factor(rep(seq_along(samples), sizes), names(samples))
  Filter(Negate(is.null), stacked)
}

has_panels <- function(nonprob) {
  !is.null(nonprob[["source"]])
}

# What follows the names of each panel's parameters.
panel_tags <- function(nonprob) {
  if (has_panels(nonprob)) {
    paste0("[", levels(nonprob$source), "]")
  } else {
    rep("", !is.null(nonprob))
  }
}

panel_rows <- function(nonprob) {
  rows <- seq_along(nonprob$area)
  unname(split(rows, nonprob[["source"]] %||% rep(1L, length(rows))))
}

panel_starts <- function(nonprob) {
  vapply(panel_rows(nonprob), `[`, 1L, 1)
}

# Each row's `group` among the `count` areas of all panels.
panel_areas <- function(nonprob, areas) {
  panel <- if (has_panels(nonprob)) as.integer(nonprob$source) else 1L
  list(group = nonprob$area + (panel - 1L) * as.integer(areas), count = max(panel) * areas)
}

# Each panel has its own coefficients for the terms of the bias.
with_panel_biases <- function(nonprob) {
  if (has_panels(nonprob)) {
    one <- function(rows, tag) {
      own <- 0 * nonprob$b
      own[rows, ] <- nonprob$b[rows, ]
      colnames(own) <- sprintf("%s%s", colnames(own), tag)
      own
    }
    nonprob$b <- do.call(cbind, Map(one, panel_rows(nonprob), panel_tags(nonprob)))
  }
  nonprob
}

# Areas × panels of the sums of some values, or NULL for one panel.
panel_sums <- function(nonprob, values, areas) {
  if (has_panels(nonprob)) {
    own <- panel_areas(nonprob, areas)
    sums <- group_sums(values, own$group, own$count)
    matrix(sums, areas, dimnames = list(NULL, levels(nonprob$source)))
  }
}
