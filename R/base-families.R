# The outcome's family, and the scales on which estimates are modelled.

family_links <- c(
  gaussian = "identity", binomial = "logit", poisson = "log", gamma = "log",
  negative_binomial = "log"
)

count_families <- c("poisson", "negative_binomial")
category_families <- c("multinomial", "ordinal")

# The figures that an `outcome` has in each area: a share for each of its `levels`, or else a mean.
outcome_count <- function(outcome) {
  max(length(outcome$levels), 1L)
}

split_numbers <- function(outcome) {
  seq_len(outcome_count(outcome) - 1L)
}

# The family's name, from a family object, its function or a string.
family_name <- function(family, allowed = c(names(family_links), "two_part", category_families)) {
  if (identical(family, stats::Gamma)) {
    family <- "gamma"
  }
  if (is.function(family)) {
    family <- tryCatch(family(), error = function(error) family)
  }
  object <- inherits(family, "family")
  name <- if (object) family$family else family
  if (!rlang::is_string(name)) {
    stop_argument("family", "a family such as `binomial()`", family)
  }
  name <- sub("^(negative.?binomial|negbin|neg_binomial).*", "negative_binomial", tolower(name))
  name <- sub("^(two.?part|hurdle)$", "two_part", name)
  name <- sub("^(multinom|categorical)$", "multinomial", name)
  name <- check_choice(sub("^quasibinomial$", "binomial", name), "family", allowed)
  if (object && name %in% names(family_links) && family$link != family_links[[name]]) {
    if (name != "gamma" || family$link != "inverse") {
      stop_saefuse(
        "argument", "The ", name, " `family` takes the ", family_links[[name]], " link, not ",
        family$link, "."
      )
    }
    note("Using the log link for the gamma family, in place of `Gamma()`'s default.")
  }
  name
}

# Each scale's link, and the link's slope at an estimate.
area_links <- list(
  none = list(link = identity, slope = function(y) 1 + 0 * y),
  log = list(link = log, slope = function(y) 1 / y),
  arcsine = list(link = function(p) 2 * asin(sqrt(p)), slope = function(p) 1 / sqrt(p * (1 - p))),
  logit = list(link = stats::qlogis, slope = function(p) 1 / (p * (1 - p)))
)

back_transform <- function(x, transform) {
  switch(
    transform,
    none = x,
    log = exp(pmin(x, 300)),
    arcsine = sin(pmin(pmax(x, 0), pi) / 2)^2,
    logit = stats::plogis(x)
  )
}

outcome_ranges <- list(any = c(-Inf, Inf), positive = c(0, Inf), proportion = c(0, 1))

dispersion_names <- c(gaussian = "sigma", gamma = "shape", negative_binomial = "size")

# A unit's variance around its `mean`, given the `square` of the family's dispersion.
unit_variance <- function(family, mean, square) {
  switch(
    family,
    gaussian = square + 0 * mean,
    binomial = mean * (1 - mean),
    poisson = mean,
    gamma = square * mean^2,
    mean + square * mean^2
  )
}

has_dispersion <- function(family) {
  !family %in% c("binomial", "poisson")
}
