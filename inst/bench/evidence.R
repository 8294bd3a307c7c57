# The studies of cross_validate() and of intervals for each area. A population has the columns
# `area`, `y`, `x1` and `x2`.

# `n` units from each area. Unequal chances rise with the outcome.
draw_units <- function(population, n, unequal = FALSE) {
  size <- if (unequal) exp(1.5 * rank(population$y) / nrow(population)) else 1 + 0 * population$y
  one_area <- function(rows) {
    rows <- rows[sample.int(length(rows))]
    chance <- sampling::inclusionprobabilities(size[rows], n)
    taken <- sampling::UPsystematic(chance) == 1
    cbind(population[rows[taken], ], w = 1 / chance[taken])
  }
  do.call(rbind, lapply(split(seq_len(nrow(population)), population$area), one_area))
}

# Four models of a `survey`. The last is told a wrong overall mean, which `shift` sets.
candidate_fits <- function(survey, census, shift) {
  means <- stats::aggregate(census[c("x1", "x2")], census["area"], mean)
  means$N <- as.vector(table(census$area)[means$area])
  unit <- saefuse::sae_unit(y ~ x1 + x2, survey, ~area, ~w, population = means, draws = 1000)
  target <- mean(census$y) + shift
  fits <- list(
    unit = unit,
    plain = saefuse::sae_unit(y ~ 1, survey, ~area, ~w, population = means, draws = 1000),
    area = saefuse::sae_area(
      y ~ x1, survey, ~area, weights = ~w, population = means, transform = "none", draws = 1000
    ),
    wrong = saefuse::benchmark(unit, target)
  )
  list(fits = fits, envir = environment())
}

true_errors <- function(fits, truth) {
  tables <- lapply(fits, saefuse::estimates)
  values <- c(lapply(tables, `[[`, "estimate"), list(direct = tables[[1]]$direct))
  vapply(values, function(own) mean((own - truth[tables[[1]]$area])^2), 1)
}

# For one sample of 15 in each area: the scores, and the `true` errors of that sample's fits.
validation_run <- function(census, unequal, shift) {
  truth <- tapply(census$y, census$area, mean)
  whole <- candidate_fits(draw_units(census, 15, unequal), census, shift)
  found <- as.data.frame(saefuse::cross_validate(whole$fits, envir = whole$envir))
  found$true <- true_errors(whole$fits, truth)[found$model]
  found
}

validation_scores <- function(population, areas, unequal, replicates) {
  sizes <- table(population$area)
  chosen <- utils::head(names(which(sizes >= 40)), areas)
  census <- population[population$area %in% chosen, ]
  shift <- stats::sd(stats::resid(stats::lm(y ~ x1 + x2 + area, census))) / sqrt(15) * 1.3
  runs <- parallel::mclapply(seq_len(replicates), mc.cores = 2, function(seed) {
    set.seed(seed)
    suppressWarnings(suppressMessages(validation_run(census, unequal, shift)))
  })
  rows <- do.call(rbind, runs)
  true <- tapply(rows$true, rows$model, mean)
  t <- stats::qt(0.975, length(chosen) - 1)
  covers <- function(run, errors) {
    (abs(run$mse_diff - (errors - errors[1])) <= t * run$se_diff)[-1]
  }
  chosen_from <- function(models) {
    sqrt(mean(vapply(runs, function(run) run$true[run$model %in% models][1], 1)) / min(true))
  }
  bad <- names(which(true > 4 * min(true)))
  c(
    areas = length(chosen),
    chosen_over_best = chosen_from(setdiff(names(true), "wrong")),
    with_wrong = chosen_from(names(true)),
    mse_over_true = mean(tapply(rows$mse, rows$model, mean) / true),
    covers = mean(unlist(lapply(runs, function(run) covers(run, true[run$model])))),
    covers_own = mean(unlist(lapply(runs, function(run) covers(run, run$true)))),
    bad_not_chosen = mean(rows$mse_diff[rows$model %in% bad] > 0),
    bad_rejected = mean((rows$mse_diff > t * rows$se_diff)[rows$model %in% bad])
  )
}

# Coverage in the tenths of the true values, and width over the direct interval of the same kind.
# `draw` gives a `fit`, the `truth` by area, and each area's `direct` limits as a function of a
# table.
tenth_scores <- function(draw, replicates) {
  runs <- parallel::mclapply(seq_len(replicates), mc.cores = 2, function(seed) {
    set.seed(seed)
    suppressWarnings(suppressMessages({
      world <- draw()
      own <- saefuse::estimates(world$fit, interval = "each_area")
      usual <- saefuse::estimates(world$fit)
    }))
    truth <- world$truth(own)
    inside <- function(table) table$lower <= truth & truth <= table$upper
    direct <- world$direct(own)
    stats::na.omit(data.frame(
      truth = truth, own = inside(own), usual = inside(usual), direct = inside(direct),
      width = own$upper - own$lower, direct_width = direct$upper - direct$lower
    ))
  })
  rows <- do.call(rbind, runs)
  tenth <- ceiling(10 * rank(rows$truth, ties.method = "first") / nrow(rows))
  by_tenth <- function(covered) tapply(covered, tenth, mean)
  c(
    coverage = mean(rows$own), lowest = min(by_tenth(rows$own)), highest = max(by_tenth(rows$own)),
    posterior_lowest = min(by_tenth(rows$usual)), direct_coverage = mean(rows$direct),
    direct_lowest = min(by_tenth(rows$direct)), width = mean(rows$width) / mean(rows$direct_width)
  )
}

clopper_pearson <- function(table) {
  yes <- table$direct * table$n
  list(
    lower = stats::qbeta(0.025, yes, table$n - yes + 1),
    upper = stats::qbeta(0.975, yes + 1, table$n - yes)
  )
}

student_limits <- function(table) {
  margin <- stats::qt(0.975, table$n - 1) * table$direct_se
  list(lower = table$direct - margin, upper = table$direct + margin)
}

# A stratified sample of a population, as tenth_scores() draws it.
unit_world <- function(population, n = 15, unequal = FALSE) {
  binary <- all(population$y %in% 0:1)
  truth <- tapply(population$y, population$area, mean)
  function() {
    design <- survey::svydesign(
      ~1, strata = ~area, weights = ~w, data = draw_units(population, n, unequal)
    )
    fit <- saefuse::sae_unit(
      y ~ x1 + x2, design, ~area, population = population[c("area", "x1", "x2")],
      family = if (binary) "binomial" else "gaussian", draws = 400
    )
    list(
      fit = fit, truth = function(table) as.vector(truth[table$area]),
      direct = if (binary) clopper_pearson else student_limits
    )
  }
}

# Fresh binomial counts for a `table` of counties with their `truth`, `n` and any `year`.
share_world <- function(table, formula, links) {
  keys <- intersect(c("county", "year"), names(table))
  truth <- stats::setNames(table$truth, do.call(paste, table[keys]))
  function() {
    table$y <- stats::rbinom(nrow(table), table$n, table$truth) / table$n
    fit <- saefuse::sae_area(
      formula, table, ~county, n_eff = ~n, transform = "arcsine", neighbours = links,
      time = if ("year" %in% keys) ~year, draws = 400
    )
    list(
      fit = fit, direct = clopper_pearson,
      truth = function(found) unname(truth[do.call(paste, found[seq_along(keys)])])
    )
  }
}
