# The specification of sae_area(). Its `model` holds the `inputs`, `method` and `prior`, the frozen
# `formulas`, on the model's scale the direct estimates `prob` and the `others`, and their
# `correlation`.

# The specification, with the `designs` of its formulas.
area_specification <- function(model) {
  inputs <- model$inputs
  # A category needs an estimate to have a coefficient.
  design <- function(basis, estimates, rows = area_rows(inputs[c("by_area", "count")])) {
    present <- Reduce(`|`, lapply(estimates, function(estimate) !is.na(estimate$y)))
    basis <- with_categories(basis, list(take_rows(rows$frame, which(present[rows$area]))))
    x <- suppressWarnings(design_matrix(basis, rows$frame, "data"))
    list(basis = basis, x = area_means(x, rows, inputs$count))
  }
  panels <- if (model$method %in% c("calibrated", "bivariate")) model$others
  own <- design(model$formulas$model, c(list(model$prob), panels), area_rows(inputs))
  bias <- if (length(panels)) design(check_no_offset(model$formulas$bias), panels)
  covariates <- if (model$method == "covariate") nonprob_covariates(model$others, own$x)
  z <- cbind(own$x, covariates$x)
  rows <- function(estimate, b = NULL) {
    by_area <- list(y = estimate$y, weight = 1 / estimate$variance, area = seq_len(nrow(z)))
    take_each(c(by_area, list(x = z, b = b, frame = inputs$by_area)), which(!is.na(estimate$y)))
  }
  samples <- c(list(data = rows(model$prob)), lapply(panels, rows, bias$x))
  y <- samples$data$y
  spread <- mean((y - mean(y))^2) + stats::median(1 / samples$data$weight)
  biased <- model$method == "calibrated" && (max(inputs$grid$place) > 1 || inputs$count == 1)
  terms <- c(
    area_terms(inputs, own$basis, model$prior, samples$data$area),
    crossed_terms(own$basis, samples, model$prior, sloped = TRUE, known = TRUE),
    if (biased) bias_terms(samples, inputs$grid, model$prior)
  )
  scale <- list(centre = mean(y), unit = 2.5 * sqrt(spread))
  specification <- new_specification(
    samples, "gaussian", terms, model$prior, scale, inputs, z, known = TRUE, covariates$noise
  )
  specification$correlation <- model$correlation
  c(specification, list(designs = list(model = own, bias = bias)))
}

# The mean of the design matrix `x` over each area's `rows`, which have their `area` and `size`.
area_means <- function(x, rows, count) {
  if (identical(rows$area, seq_len(count))) {
    return(x)
  }
  means <- matrix(group_means(x, NULL, rows$size, rows$area, count)$x, count)
  structure(means, dimnames = dimnames(x), assign = attr(x, "assign"))
}

# With this many positives and negatives in every area, the logit's normal approximation is as good
# as the binomial likelihood, and far quicker.
normal_count <- 10

has_small_counts <- function(model, transform) {
  own <- model$prob
  shares <- all(vapply(model$others, function(other) !is.null(other[["p"]]), NA))
  transform == "logit" && model$method != "covariate" && shares &&
    any(own$size * pmin(own$p, 1 - own$p) < normal_count & !own$exact, na.rm = TRUE)
}

# An enumerated area counts as this many times the largest sample.
enumerated_weight <- 10

# Each proportion is a share of its effective number of trials.
binomial_specification <- function(model, prior) {
  prior <- with_default_priors(prior, "binomial", model$alone)
  as_counts <- function(estimate) {
    most <- enumerated_weight * max(estimate$size[!estimate$exact & !is.na(estimate$p)], 1)
    replace(estimate, c("y", "variance"), list(estimate$p, 1 / pmin(estimate$size, most)))
  }
  model[c("prob", "others", "prior")] <- list(
    as_counts(model$prob), lapply(model$others, as_counts), prior
  )
  specification <- suppressMessages(area_specification(model))
  specification$family <- "binomial"
  replace(specification, "scale", list(link_scale(specification$samples$data, "binomial")))
}

# Predictions and checks read a binomial model's effects as those of a normal one on the logit
# scale.
as_normal_effects <- function(fitted) {
  fitted$posterior$effects$family <- "gaussian"
  fitted
}

# The non-probability estimates as covariates, with their error variances. A missing
# one is predicted from the other covariates, with the residual variance as its error.
nonprob_covariates <- function(others, x) {
  filled <- lapply(others, function(estimate) {
    missing <- is.na(estimate$y)
    noise <- estimate$variance %||% numeric(length(missing))
    if (any(missing)) {
      note(
        "Predicting ", count_of(sum(missing), "missing value"), " of ", code(estimate$name),
        " from the other covariates."
      )
      line <- engine("impute", list(x = x, y = estimate$y))
      estimate$y <- line$y
      noise[missing] <- line$variance
    }
    list(x = estimate$y, noise = noise)
  })
  part <- function(name) do.call(cbind, lapply(filled, `[[`, name))
  list(x = part("x"), noise = if (any(part("noise") > 0)) part("noise"))
}
