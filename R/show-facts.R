# What a printout and a report say of a fit, line by line.

model_titles <- c(
  unit = "Unit-level", area = "Area-level", cells = "Cell", subarea = "Sub-area",
  selection = "Selection"
)

fit_title <- function(fit) {
  request <- fit$request
  options <- c(
    sub("fay_herriot", "Fay-Herriot", request$method),
    if (fit$sample$level == "units" || asked_family(request) != "gaussian") family_title(request),
    if (fit$blueprint$transform != "none") paste(scale_names[[fit$blueprint$transform]], "scale"),
    if (request$estimator != "bayes") toupper(request$estimator)
  )
  paste0(model_titles[[fit$model]], " model (", paste(options, collapse = ", "), ")")
}

family_title <- function(request) {
  if (request$two_part) "two-part" else sub("_", " ", asked_family(request))
}

# The named lines that follow the title.
fit_facts <- function(fit) {
  outcome <- fit$request$outcome
  of_units <- fit$sample$level == "units"
  indicators <- vapply(fit$adjustments$indicators, function(entry) {
    paste0(entry$label, " (", describe_benchmark(entry$benchmark), ")")
  }, "")
  c(
    Formula = fit$request$formula,
    "Left out" = if (length(fit$request$left_out)) listing(fit$request$left_out, "", most = 12),
    Outcome = if (!is.null(outcome$positive)) {
      paste0("the share of ", outcome$name, " that is ", outcome$positive)
    },
    describe_categories(fit),
    Transform = if (of_units) describe_transform(fit),
    Effects = describe_terms(fit$posterior$terms, "name", ", "),
    Errors = sprintf("correlated by %s", describe_correlation(fit$sample$correlation)),
    Data = paste(c(describe_areas(fit), if (of_units) describe_samples(fit)), collapse = ", "),
    Population = describe_fit_population(fit),
    Database = describe_database(fit$population),
    if (fit$sample$opt_in) c(Weights = fit$sample$weighting$source, Assumes = describe_opt_in(fit)),
    Draws = if (fit$request$estimator == "bayes") describe_draws(fit),
    Benchmark = if (nrow(fit$adjustments$benchmark)) describe_benchmark(fit$adjustments$benchmark),
    Benchmark = if (length(indicators)) paste(indicators, collapse = "; "),
    Warning = if (length(convergence_problems(fit$posterior))) "not converged; see ?diagnostics"
  )
}

describe_categories <- function(fit) {
  outcome <- fit$request$outcome
  shown <- function(levels, between) paste(shortened(levels, 30), collapse = between)
  if (identical(fit$request$categories, "ordinal")) {
    c(Categories = shown(outcome$levels, " < "))
  } else if (has_categories(fit)) {
    chain <- shown(outcome$levels[outcome$order], ", ")
    c(Categories = paste0(chain, "; each has its odds against those after it"))
  }
}

describe_samples <- function(fit) {
  panels <- length(fit$sample$panels)
  others <- sum(panel_total(fit, "units"))
  opt_in <- fit$sample$opt_in
  group <- if (fit$model == "cells") "sampled cell" else "sampled sub-area"
  several <- if (panels > 1) paste(" in", panels, "samples")
  c(
    count_of(sum(fit$areas$n), if (opt_in) "non-probability unit" else "sampled unit"),
    if (has_groups(fit)) count_of(max(fit$sample$group), group),
    if (panels && opt_in) paste(big(others), "in other samples"),
    if (panels && !opt_in) paste0(count_of(others, "non-probability unit"), several)
  )
}

# Nothing if the title says it all.
describe_transform <- function(fit) {
  box_cox <- fit$blueprint$box_cox
  asked <- fit$request$transform
  if (asked == "none" || (asked == "log" && box_cox$shift == 0)) {
    return(NULL)
  }
  parts <- c(
    switch(fit$blueprint$transform, none = "none", log = "log", box_cox = "Box-Cox"),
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

describe_areas <- function(fit) {
  listed <- listed_areas(fit)
  unsampled <- sum(is.na(fit$areas$direct[listed]))
  unlisted <- area_count(fit) - length(listed)
  surveyed <- !fit$sample$opt_in && !inherits(fit$posterior, "saefuse_counts")
  lacking <- if (surveyed) "a probability sample" else "the outcome"
  notes <- c(
    if (unsampled) paste(big(unsampled), "without", lacking),
    if (unlisted) paste(big(unlisted), "more without a population")
  )
  counted <- count_of(length(listed), "area")
  if (has_periods(fit$areas$periods)) {
    index <- period_index(take_rows(fit$areas$keys, listed), fit$areas$periods)
    counted <- paste0(
      count_of(max(index$place), "area"), " in ", count_of(length(index$times), "period"), ", ",
      count_of(length(listed), "estimate")
    )
  }
  paste0(
    counted,
    if (length(notes)) paste0(" (", paste(notes, collapse = "; "), ")")
  )
}

describe_draws <- function(fit) {
  paste0(describe_chains(fit), if (fit$posterior$approximate) ", from a checked approximation")
}

describe_chains <- function(fit) {
  draws <- big(draw_count(fit$control))
  if (fit$posterior$independent) {
    return(paste(draws, "independent draws"))
  }
  table <- fit$posterior$diagnostics
  if (all(is.na(table$rhat))) {
    return(paste(draws, "draws, too few to judge"))
  }
  paste0(
    draws, " in ", count_of(fit$control$chains, "chain"), "; R-hat at most ",
    sprintf("%.3f", max(table$rhat, na.rm = TRUE)), ", at least ",
    big(round(min(table$ess_bulk, na.rm = TRUE))), " effective"
  )
}

describe_benchmark <- function(targets) {
  lost <- targets$holds %in% FALSE
  paste0(
    count_of(sum(!lost), "target"),
    if (any(targets[["widened"]] > 0)) "; intervals widened for a bias in the survey",
    if (any(lost)) paste0("; no longer met: ", listing(targets$group[lost]))
  )
}

describe_population <- function(population, noun = "unit") {
  total <- sum(population$sizes, na.rm = TRUE)
  total <- count_of(if (total > 100) round(total) else signif(total, 3), noun)
  if (length(population$people)) {
    people <- big(round(sum(population_people(population), na.rm = TRUE)))
    total <- paste(sub(noun, "household", total), "with", people, "people")
  }
  kinds <- unique(population$kind[!is.na(population$kind)])
  switch(
    population$source,
    none = "of unknown size",
    weights = if (any(population$relative)) {
      "not given, and taken as large"
    } else {
      paste("not given; the weights sum to", total)
    },
    rows = paste0("a census of ", total, ", one in each row"),
    if (any(population$relative)) {
      "of unknown size; its areas have their shares"
    } else if (length(population$raked)) {
      paste0(total, ", raked from ", count_of(length(population$raked$categories), "margin"))
    } else if (length(population$pooled)) {
      paste0(total, ", from a table of area sizes")
    } else if (identical(kinds, "means")) {
      paste0(total, ", from a table of area ", if (length(population$values)) "means" else "sizes")
    } else {
      database <- population[["database"]]
      cells <- if (isFALSE(database$whole)) database$rows else length(population$area)
      paste0(
        total, " in ", count_of(cells, "cell"),
        if ("means" %in% kinds) " or area means"
      )
    }
  )
}

describe_database <- function(population) {
  database <- population[["database"]]
  if (isFALSE(database$whole)) {
    paste0(
      count_of(database$rows, "row"),
      if (is.null(database$thinned)) ", merged exactly into " else ", approximated by ",
      count_of(length(population$area), "weighted row"), "; see ?saefuse_database"
    )
  }
}

describe_fit_population <- function(fit) {
  if (inherits(fit$posterior, "saefuse_counts")) {
    exposure <- fit$population$sizing$variable$label
    total <- big(signif(sum(fit$population$sizes, na.rm = TRUE), 7))
    if (length(exposure)) paste0("an exposure of ", total, "; estimates are per unit of ", exposure)
  } else if (fit$model != "subarea") {
    describe_population(fit$population)
  } else if (fit$prediction$details$counted) {
    describe_population(fit$population, subarea_noun(fit))
  } else {
    paste0(describe_population(fit$population), ". Estimates are for the sampled people only")
  }
}

describe_opt_in <- function(fit) {
  bias <- signif(fit$adjustments$selection$prior, 3)
  limit <- if (all(bias == 0)) {
    ", given the covariates; see sensitivity()"
  } else {
    paste0(" but for a bias of ", bias[1], " (sd ", bias[2], ") residual standard deviations")
  }
  paste0("selection into `", fit$sample$weighting$sample, "` is ignorable", limit)
}
