# The published methods of sae_unit().

# The `posterior`, and the probability sample's `rows` as the model sees them.
published_posterior <- function(inputs, method, control) {
  areas <- inputs$count
  samples <- lapply(outcome_samples(inputs), function(sample) {
    list(
      x = design_matrix(inputs$basis, sample$frame, table_name(sample)), y = sample$y,
      area = sample$area, weight = adjusted_weights(sample, areas)
    )
  })
  names(samples) <- c("data", "nonprob")[seq_along(samples)]
  note_ignored_clustering(inputs$data, areas)
  standard <- model_basis(rbind(samples$data$x, samples[["nonprob"]]$x))
  check_enough_units(length(samples$data$y), ncol(standard$map))
  scale <- outcome_scale(samples$data$y, samples$data$weight, inputs$outcome$name)
  scale <- scale_for_basis(scale, standard)
  scaled <- lapply(samples, function(s) {
    replace(s, c("x", "y"), list(s$x %*% standard$map, (s$y - scale$centre) / scale$unit))
  })
  variant <- published_variant(method, length(samples) == 1, areas)
  note_few_areas(length(unique(samples$data$area)), areas)
  request <- list(
    prob = scaled$data, nonprob = scaled[["nonprob"]] %||% list(x = NULL), areas = as.double(areas),
    method = variant, area_means = if (variant == "structural") paired_means(scaled, areas)
  )
  result <- withCallingHandlers(
    engine("published", request, control),
    saefuse_error_numerical = function(error) if (method == "mixture") stop_collapsed()
  )
  coefficients <- original_coefficients(result$coefficients, standard, scale$centre, scale$unit)
  scales <- published_scales(result, inputs, scale$unit)
  effects <- new_effects(
    "gaussian", coefficients, result$area_effects * scale$unit, scales[, "sigma"]
  )
  if (variant == "mixture") {
    kinds <- c("ordinary", "mild", "severe")
    effects$mixture <- unname(scales[, c(paste0("share_", kinds), paste0("sigma_", kinds))])
  }
  hidden <- c("share_ordinary", if (areas == 1) "sd_area", if (length(samples) == 1) "discount")
  result$ranges$nonprob_shift <- result$ranges$nonprob_shift * scale$unit
  parameters <- cbind(
    take_columns(coefficients, colnames(standard$map)),
    take_columns(scales, !colnames(scales) %in% hidden)
  )
  panel <- samples[["nonprob"]]
  details <- list(
    sample_means = if (!all(population_terms(inputs))) sample_means(inputs, samples),
    ranges = if (variant == "structural") do.call(rbind, result$ranges),
    panel_means = if (length(panel)) group_means(panel$x, panel$y, panel$weight, panel$area, areas)
  )
  posterior <- new_posterior(
    c("published", "regression"), parameters, ncol(standard$map), control, effects,
    if (areas > 1) independent_areas(inputs$keys, control) else list(), standard$estimable,
    details = details
  )
  units <- lapply(inputs$panels, function(panel) sample_sizes(panel, panel$area, areas))
  rows <- list(x = samples$data$x, precision = samples$data$weight)
  list(posterior = posterior, rows = c(rows, list(panels = Map(new_panel, units, units))))
}

note_ignored_clustering <- function(sample, areas) {
  clustered <- anyDuplicated(sample$design[["strata"]]$cluster) > 0 ||
    mean(suppressMessages(clustering_effect(sample, areas))) > 1.1
  if (clustered) {
    note("The published methods ignore clustering. `method = \"calibrated\"` allows for it.")
  }
}

check_enough_units <- function(units, coefficients) {
  if (units < coefficients + 3) {
    stop_saefuse(
      "empty", "`data` has ", count_of(units, "usable row"), ", too few for ",
      count_of(coefficients, "coefficient"), " with flat priors.",
      remedy = "Use fewer terms."
    )
  }
}

published_variant <- function(method, alone, areas) {
  if (alone && method != "mixture") {
    if (method != "power") {
      note(
        "Without `nonprob`, `method = \"", method,
        "\"` is the model of the probability sample alone."
      )
    }
    return("pooled")
  }
  if (method == "power" && areas == 1) "common" else method
}

# The two samples' means in the areas that have both.
paired_means <- function(samples, areas) {
  means <- lapply(samples, function(s) group_means(NULL, s$y, s$weight, s$area, areas))
  both <- means$data$weight > 0 & means$nonprob$weight > 0
  if (sum(both) < 3) {
    stop_saefuse(
      "empty", "`method = \"structural\"` needs 3 or more areas with both samples, but there are ",
      sum(both), "."
    )
  }
  list(prob = means$data$y[both], nonprob = means$nonprob$y[both])
}

# The parameters other than coefficients, on the outcome's own scale.
published_scales <- function(result, inputs, unit) {
  scales <- do.call(cbind, result$scales)
  in_units <- grepl("^(sigma|sd_area|nonprob_shift)", colnames(scales))
  scales[, in_units] <- scales[, in_units] * unit
  if (ncol(result$discounts)) {
    labels <- key_labels(inputs$keys)[sort(unique(inputs$panels[[1]]$area))]
    colnames(result$discounts) <- paste0("discount[", labels, "]")
  }
  cbind(scales, result$discounts)
}

# The paper's covariate means, from the probability sample (equation 2). A last row, the overall
# mean, stands for areas that have no sample.
sample_means <- function(inputs, samples) {
  areas <- inputs$count
  overall <- drop(inputs$data$weight %*% samples$data$x) / sum(inputs$data$weight)
  means <- matrix(overall, areas + 1, length(overall), byrow = TRUE)
  for (sample in rev(samples)) {
    own <- group_means(sample$x, NULL, sample$weight, sample$area, areas + 1)
    means[own$weight > 0, ] <- own$x[own$weight > 0, ]
  }
  means
}

stop_collapsed <- function() {
  stop_saefuse(
    "numerical", "The mixture's narrowest component has shrunk to nothing around tied outcomes.",
    remedy = "Check for rows that are in both samples, or use another `method`."
  )
}
