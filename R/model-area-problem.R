# The design and the two samples of a specification, as the shared Gaussian model takes them.
area_problem <- function(spec) {
  by_area <- spec$inputs$by_area
  # A category needs an estimate to have a coefficient.
  design <- function(basis, estimate) {
    basis <- with_categories(basis, list(take_rows(by_area, which(!is.na(estimate$y)))))
    list(basis = basis, x = suppressWarnings(design_matrix(basis, by_area, "data")))
  }
  two_samples <- spec$method %in% c("calibrated", "bivariate")
  any_of <- function(estimates) {
    list(y = do.call(pmin, c(unname(lapply(estimates, `[[`, "y")), na.rm = TRUE)))
  }
  either <- if (two_samples) any_of(c(list(spec$prob), spec$others))
  own <- design(spec$formulas$model, either %||% spec$prob)
  covariates <- if (spec$method == "covariate") nonprob_covariates(spec$others, own$x)
  z <- cbind(own$x, covariates$x)
  rows <- function(estimate, ...) {
    present <- which(!is.na(estimate$y))
    c(
      list(y = estimate$y[present], weight = 1 / estimate$variance[present], area = present),
      lapply(list(x = z, ...), function(x) x[present, , drop = FALSE])
    )
  }
  prob <- rows(spec$prob)
  bias <- if (two_samples) design(check_no_offset(spec$formulas$bias), any_of(spec$others))
  panels <- if (two_samples) lapply(spec$others, rows, b = bias$x)
  nonprob <- if (length(panels) > 1) stack_samples(panels, names(panels[[1]])) else panels[[1]]
  spread <- mean((prob$y - mean(prob$y))^2) + stats::median(1 / prob$weight)
  scale <- list(centre = mean(prob$y), unit = 2.5 * sqrt(spread))
  calibrated <- spec$method == "calibrated"
  priors <- engine_priors(spec$prior, nrow(z) > 1, if (calibrated) "sd_bias", calibrated)
  problem <- fusion_problem(
    prob, nonprob, nrow(z), scale, priors, z, known = TRUE, covariates$noise
  )
  c(problem, list(
    z = z, design = own, bias = bias, prob = prob, nonprob = nonprob,
    linearised = isTRUE(spec[["linearised"]])
  ))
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
