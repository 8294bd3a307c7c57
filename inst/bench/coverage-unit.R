# sae_unit() over repeated samples from real populations.
source("tools.R")
use_two_cores()

unit_models <- function(population, family = "gaussian", published = FALSE, ...) {
  means <- area_means(population)
  fit <- function(s, ...) {
    sae_unit(y ~ x1 + x2 + x3, s$prob, ~area, ~w, s$nonprob, family = family, ...)
  }
  c(
    list(calibrated = function(s) fit(s, ...), "with area means" = function(s) {
      fit(s, population = means, ...)
    }),
    if (published) list(power = function(s) fit(s, method = "power"))
  )
}
direct <- list(direct = function(s) direct_estimates(y ~ 1, s$prob, ~area, ~w))
study <- function(population, selection, models, truth = y ~ area, replicates = 100, ...) {
  sampler <- function(population) draw_two_samples(population, selection)
  scores(evaluate_design(population, sampler, models, truth, replicates, seed = 1, ...))
}

population <- schools()
for (selection in c(0, 0.7)) {
  show(
    paste("schools(), selection", selection),
    study(population, selection, c(direct, unit_models(population, published = TRUE)))
  )
}

by_area <- function(statistic) c(tapply(population$y, population$area, statistic))
models <- c(unit_models(population, published = TRUE), census = function(s) {
  sae_unit(y ~ x1 + x2 + x3, s$prob, ~area, ~w, s$nonprob, population)
})
cat("\nThe scores' standard deviation is", round(stats::sd(population$y)), "\n")
show(
  "85th percentile, selection 0.7",
  study(
    population, 0.7, models, by_area(function(y) stats::quantile(y, 0.85, names = FALSE)),
    statistic = "quantile", probs = 0.85
  )
)
show(
  "Share below 600",
  study(
    population, 0.7, models, by_area(function(y) mean(y < 600)), statistic = "below",
    threshold = 600
  )
)
show(
  "Gap below 600",
  study(
    population, 0.7, models, by_area(function(y) mean(pmax(1 - y / 600, 0))), statistic = "gap",
    threshold = 600
  )
)

large_areas <- function(rows) {
  rows$area <- as.character(rows$area)
  rows <- stats::na.omit(rows)
  rows[rows$area %in% names(which(table(rows$area) >= 60)), ]
}
others <- list(
  "schools() below 600" = transform(population, y = as.double(y < 600)),
  "mlmRev::Exam" = with(
    mlmRev::Exam,
    data.frame(
      area = school, y = normexam, x1 = standLRT, x2 = as.double(sex == "F"),
      x3 = as.double(intake == "top 25%")
    )
  ),
  "mlmRev::Chem97" = with(
    mlmRev::Chem97,
    data.frame(area = lea, y = score, x1 = gcsescore, x2 = as.double(gender == "F"), x3 = age)
  ),
  "carData::GSSvocab, 8 words or more" = with(
    carData::GSSvocab,
    data.frame(
      area = year, y = as.double(vocab >= 8), x1 = educ, x2 = age, x3 = as.double(gender == "male")
    )
  )
)
for (name in names(others)) {
  rows <- large_areas(others[[name]])
  family <- if (all(rows$y %in% 0:1)) "binomial" else "gaussian"
  show(
    paste(name, "selection 0.7"),
    study(rows, 0.7, c(direct, unit_models(rows, family, draws = 2000)), replicates = 40)
  )
}

# School enrolment is real and strongly skewed.
loaded <- new.env()
utils::data("api", package = "survey", envir = loaded)
population <- large_areas(with(
  loaded$apipop,
  data.frame(area = cname, y = enroll, x1 = meals, x2 = ell, x3 = as.double(stype == "H"))
))
models <- list(
  none = function(s) sae_unit(y ~ x1 + x2 + x3, s$prob, ~area, ~w, s$nonprob),
  log = function(s) sae_unit(y ~ x1 + x2 + x3, s$prob, ~area, ~w, s$nonprob, transform = "log")
)
cat("\nEnrolment's standard deviation is", round(stats::sd(population$y)), "\n")
show("Mean enrolment", study(population, 0.7, c(direct, models), replicates = 40))
show(
  "Its 85th percentile",
  study(
    population, 0.7, models, by_area(function(y) stats::quantile(y, 0.85, names = FALSE)), 40,
    statistic = "quantile", probs = 0.85
  )
)
