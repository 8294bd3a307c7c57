# Each family at each door, with each arrangement of samples, on real populations.
#
#   Rscript coverage-families.R [replicates, 20 by default]
source("tools.R")
options(saefuse.threads = 1)
replicates <- as.integer(c(commandArgs(TRUE), 20)[1])

# California's schools, with their enrolment and their pupils who get subsidised meals.
enrolments <- function() {
  loaded <- new.env()
  utils::data("api", package = "survey", envir = loaded)
  real <- loaded$apipop[!is.na(loaded$apipop$enroll), ]
  all <- data.frame(
    area = real$cname, x1 = real$api00, x2 = as.numeric(real$stype == "M"),
    x3 = as.numeric(real$stype == "H"), exposure = real$enroll,
    meals = round(real$enroll * real$meals / 100)
  )
  all[all$area %in% names(which(table(all$area) >= 60)), ]
}

# A-level chemistry grades, counted from 0 to 5, in 25 authorities.
grades <- function() {
  all <- chemistry()
  all$y <- all$y / 2
  all[all$area %in% unique(all$area)[1:25], ]
}

studies <- list(
  "Grades, Gaussian" = list(grades(), y ~ band + x3, "gaussian"),
  "Grades, Poisson" = list(grades(), y ~ band + x3, "poisson"),
  "Enrolment, gamma" = list(transform(enrolments(), y = exposure), y ~ band + x2 + x3, "gamma"),
  "Meals, negative binomial with an offset" = list(
    transform(enrolments(), y = meals), y ~ band + x3 + offset(log(exposure)), "negative_binomial"
  )
)

fit_door <- function(door, study, census, samples) {
  sizes <- stats::aggregate(list(N = rep(1, nrow(census))), census["area"], sum)
  own <- switch(
    door,
    unit = list(population = census), cells = list(population = census, cells = ~ band + x3),
    subarea = list(population = sizes)
  )
  do.call(paste0("sae_", door), c(
    list(study[[2]], area = ~area, weights = ~w, family = study[[3]], draws = 1000), own, samples
  ))
}

one_study <- function(k) {
  set.seed(k)
  study <- studies[[cases$study[k]]]
  population <- study[[1]]
  quartiles <- stats::quantile(population$x1, 0:4 / 4)
  population$band <- cut(population$x1, quartiles, include.lowest = TRUE)
  truth <- tapply(population$y, population$area, mean)
  census <- population[names(population) != "y"]
  one <- function(replicate) {
    drawn <- draw_two_samples(population)
    panel <- drawn$nonprob[sample.int(nrow(drawn$nonprob), 800), ]
    samples <- switch(
      cases$samples[k],
      survey = list(data = drawn$prob), both = list(data = drawn$prob, nonprob = panel),
      opt_in = list(data = drawn$prob[names(drawn$prob) != "y"], nonprob = panel)
    )
    estimates(suppressMessages(suppressWarnings(fit_door(cases$door[k], study, census, samples))))
  }
  table <- do.call(rbind, lapply(seq_len(replicates), one))
  right <- truth[table$area]
  seen <- !is.na(table$direct)
  ratio <- sqrt(sum((table$estimate - right)[seen]^2) / sum((table$direct - right)[seen]^2))
  sprintf("%.2f, %.2f", mean(table$lower <= right & right <= table$upper), ratio)
}

cases <- expand.grid(
  door = c("unit", "cells", "subarea"), samples = c("survey", "both", "opt_in"),
  study = names(studies), stringsAsFactors = FALSE
)
rows <- parallel::mclapply(seq_len(nrow(cases)), one_study, mc.cores = 2, mc.preschedule = FALSE)
figures <- matrix(unlist(rows), ncol = 3, byrow = TRUE, dimnames = list(NULL, unique(cases$door)))
show("Coverage, and RMSE over the direct estimator's", cbind(unique(cases[3:2]), figures))
