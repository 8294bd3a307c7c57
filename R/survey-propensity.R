# Estimates each unit's chance of joining a non-probability sample, against a reference.

fit_propensity <- function(reference, sample, link) {
  name <- sample$table$name
  x <- list(data = reference$x, nonprob = design_matrix(reference$basis, sample$frame, name))
  # Means show nothing of the covariates' spread, which the other links need.
  if (reference$averaged) {
    link <- "calibration"
  }
  map <- standard_basis(x[[1 + reference$averaged]], "the propensity model")$map
  nonprob <- x[[2]] %*% map
  # A spread of rows usually shows that every column varies.
  shared <- independent_columns(take(nonprob, evenly_spaced(nrow(nonprob), 10000)))
  if (length(shared) < ncol(map)) {
    shared <- independent_columns(nonprob)
  }
  if (length(shared) < ncol(map)) {
    note(
      "The weights cannot balance ", code(colnames(map)[-shared]),
      ": `", name, "` lacks that variation."
    )
    map <- map[, shared, drop = FALSE]
    nonprob <- nonprob[, shared, drop = FALSE]
  }
  problem <- list(
    nonprob = nonprob, counts = engine_trials(sample), prob = x[[1]] %*% map,
    weights = reference$weight
  )
  solve <- function(link) {
    tryCatch(
      engine("propensity", c(problem, link = link)),
      saefuse_error_no_solution = function(error) NULL
    )
  }
  fit <- if (reference$scaled || link == "calibration") solve(link)
  if (is.null(fit) && link != "calibration") {
    note(
      "Using the scale-free calibration form of the propensity weights, because ",
      if (reference$scaled) {
        paste0(
          "the usual form has no solution. Either `", name, "` outnumbers the population in ",
          "some part, or its covariates reach further than those of `", reference$name, "`."
        )
      } else {
        "the weights of `data` do not give the population's size."
      }
    )
    link <- "calibration"
    fit <- solve(link)
  }
  if (is.null(fit)) {
    stop_no_overlap(problem, name, reference$name)
  }
  fit$coefficients <- drop(map %*% fit$coefficients)[colnames(map)]
  c(fit, list(link = link, x = x, standard = problem[c("nonprob", "prob")]))
}

stop_no_overlap <- function(problem, name, reference) {
  target <- colSums(problem$prob * problem$weights) / sum(problem$weights)
  gap <- abs(colMeans(problem$nonprob) - target)[-1]
  stop_saefuse(
    "overlap",
    "No weights make `", name, "` resemble `", reference,
    "`: the two hardly overlap, most of all in ",
    code(names(sort(gap, decreasing = TRUE)), most = 3), ".",
    remedy = "Use fewer covariates, or `nonprob_weights = \"none\"`."
  )
}

# The factors that give the rows `x`, with their `weight`, the totals of the rows `wanted` with
# theirs. NULL if there are none.
calibration_factors <- function(x, weight, wanted, wanted_weight) {
  map <- column_basis(rbind(x, wanted))$map
  request <- list(
    nonprob = x %*% map, counts = weight / mean(weight), prob = wanted %*% map,
    weights = wanted_weight, link = "calibration"
  )
  if (length(independent_columns(request$nonprob)) == ncol(map)) {
    factors <- unless_refused(engine("propensity", request))$weights
    if (!is.null(factors)) factors * sum(wanted_weight) / sum(factors * weight)
  }
}
