# Real populations with an outcome of several categories, and their study.
#
# Each has its `census`, whose outcome is `y`, the `covariates` of its models, and the sample size
# `n` of each area. A panel's selection follows `x1`, and the outcome itself.

new_categories <- function(census, covariates, n, families = c("multinomial", "ordinal")) {
  census <- droplevels(census[census$area %in% names(which(table(census$area) >= 4 * n - 20)), ])
  list(census = census, covariates = covariates, n = n, families = families)
}

# A-level chemistry grades in 116 English authorities (mlmRev::Chem97).
chemistry_grades <- function() {
  real <- mlmRev::Chem97
  census <- data.frame(
    area = as.character(real$lea), y = ordered(real$score), x1 = real$gcsescore, x2 = real$gender
  )
  new_categories(census, c("x1", "x2"), 20)
}

# Elementary, middle and high schools in California's larger counties (survey::apipop).
school_types <- function() {
  loaded <- new.env()
  utils::data("api", package = "survey", envir = loaded)
  real <- loaded$apipop
  census <- data.frame(
    area = real$cname, y = ordered(real$stype, c("E", "M", "H")), x1 = real$api00, x2 = real$meals
  )
  new_categories(census, c("x1", "x2"), 20)
}

# The cuts of diamonds, by colour and clarity (ggplot2::diamonds).
diamond_cuts <- function() {
  real <- ggplot2::diamonds[seq(1, nrow(ggplot2::diamonds), by = 3), ]
  census <- data.frame(
    area = paste(real$color, real$clarity), y = real$cut, x1 = round(log(real$carat), 1)
  )
  new_categories(census, "x1", 20)
}

# Years of schooling in the US, by survey year and age group (carData::GSSvocab).
schooling <- function() {
  real <- stats::na.omit(carData::GSSvocab)
  census <- data.frame(
    area = paste(real$year, real$ageGroup), y = ordered(real$educGroup), x1 = real$vocab,
    x2 = real$gender
  )
  new_categories(census, c("x1", "x2"), 20)
}

# Lecturers' ratings from 1 to 5 (lme4::InstEval).
ratings <- function() {
  real <- lme4::InstEval[as.integer(lme4::InstEval$d) %% 3 == 0, ]
  census <- data.frame(
    area = as.character(real$d), y = ordered(real$y), x1 = as.integer(real$lectage),
    x2 = real$service
  )
  new_categories(census, c("x1", "x2"), 20)
}

# A survey of `n` units an area, and a panel that favours high `x1` and high outcomes.
draw_categories <- function(population) {
  census <- population$census
  rank <- stats::ave(stats::runif(nrow(census)), census$area, FUN = rank)
  survey <- census[rank <= population$n, ]
  survey$w <- as.vector(table(census$area)[survey$area]) / population$n
  standard <- function(x) drop(scale(as.double(x)))
  chance <- stats::plogis(-0.8 + 0.6 * standard(census$x1) + 0.4 * standard(census$y))
  list(survey = survey, panel = census[stats::runif(nrow(census)) < chance, ])
}

fit_categories <- function(population, samples, outcome = "y", ...) {
  columns <- c("area", population$covariates)
  cells <- stats::aggregate(
    list(N = rep(1, nrow(population$census))), population$census[columns], sum
  )
  formula <- stats::reformulate(c("1", population$covariates), str2lang(outcome))
  suppressMessages(suppressWarnings(
    saefuse::sae_unit(formula, samples$survey, ~area, ~w, population = cells, ...)
  ))
}

# The estimates of a binomial fit for each category.
separate_fits <- function(population, samples, ...) {
  do.call(rbind, lapply(levels(population$census$y), function(level) {
    outcome <- sprintf("I(y == \"%s\")", level)
    fit <- fit_categories(population, samples, outcome, family = "binomial", ...)
    cbind(saefuse::estimates(fit), category = level)
  }))
}

# For each model, its coverage in the worst and the best category, and its RMSE: over all
# categories, and over the separate fits' in all and in its worst category.
category_scores <- function(population, replicates, map = lapply, ...) {
  truth <- prop.table(table(population$census$area, population$census$y), 1)
  one <- function(seed) {
    set.seed(seed)
    samples <- draw_categories(population)
    tables <- list(separate = separate_fits(population, samples, ...))
    tables$direct <- transform(tables$separate, estimate = tables$separate$direct, lower = NA)
    for (family in population$families) {
      fit <- function(...) {
        saefuse::estimates(fit_categories(population, samples, family = family, ...))
      }
      tables[[family]] <- fit(...)
      tables[[paste(family, "with the panel")]] <- fit(nonprob = samples$panel, ...)
    }
    do.call(rbind, Map(tables, names(tables), f = function(table, model) {
      right <- truth[cbind(table$area, table$category)]
      data.frame(
        model, category = table$category, square = (table$estimate - right)^2,
        covered = table$lower <= right + 1e-12 & right - 1e-12 <= table$upper
      )
    }))
  }
  rows <- do.call(rbind, map(seq_len(replicates), one))
  rows$model <- factor(rows$model, unique(rows$model))
  coverage <- tapply(rows$covered, rows[c("model", "category")], mean)
  errors <- sqrt(tapply(rows$square, rows[c("model", "category")], mean))
  rmse <- sqrt(rowMeans(errors^2))
  data.frame(
    lowest = apply(coverage, 1, min), highest = apply(coverage, 1, max), rmse = rmse,
    ratio = rmse / rmse[["separate"]],
    worst_ratio = apply(sweep(errors, 2, errors["separate", ], `/`), 1, max)
  )
}
