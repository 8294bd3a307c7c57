# Every column of a real table as an outcome. Nobody chose these to suit a model: they are counts,
# shares, ratings, heaps of zeros and long tails, as users' columns are.

# Real populations, each with the column `area` and numeric columns.
zoo_tables <- list(
  schools = function() {
    loaded <- new.env()
    utils::data("api", package = "survey", envir = loaded)
    zoo_table(loaded$apipop, "cname", c(
      "api00", "growth", "meals", "ell", "mobility", "emer", "full", "enroll", "grad.sch", "pcttest"
    ))
  },
  pupils = function() zoo_table(mlmRev::Hsb82, "school", c("mAch", "ses", "minrty", "sx")),
  midwest = function() {
    zoo_table(ggplot2::midwest, "state", c(
      "poptotal", "popamerindian", "percblack", "percasian", "percbelowpoverty", "perchsd",
      "inmetro"
    ))
  },
  diamonds = function() {
    diamonds <- ggplot2::diamonds
    diamonds$grade <- paste(diamonds$color, diamonds$clarity)
    zoo_table(diamonds, "grade", c("price", "carat", "depth", "table"))
  },
  stops = function() {
    columns <- c("personSearch", "vehicleSearch", "problem", "lat", "long")
    zoo_table(carData::MplsStops, "neighborhood", columns)
  },
  housing = function() {
    zoo_table(ggplot2::txhousing, "city", c("sales", "median", "listings", "inventory", "month"))
  },
  grades = function() zoo_table(mlmRev::Chem97, "lea", c("score", "gcsescore", "gender", "age")),
  vocabulary = function() {
    zoo_table(carData::GSSvocab, "year", c("vocab", "educ", "age", "nativeBorn"))
  },
  mothers = function() {
    columns <- c("use", "livch", "age", "urban")
    zoo_table(mlmRev::Contraception, "district", columns)
  },
  melanoma = function() zoo_table(mlmRev::Mmmec, "nation", c("deaths", "expected", "uvb"))
)

# The complete rows of at most 60 areas that have 40 to 1,500 of them. A factor counts from 0.
zoo_table <- function(table, area, columns) {
  number <- function(x) if (is.numeric(x)) as.vector(unclass(x)) else as.numeric(factor(x)) - 1
  values <- lapply(as.list(table)[columns], number)
  rows <- stats::na.omit(data.frame(area = as.character(table[[area]]), values))
  sizes <- table(rows$area)
  rows[rows$area %in% utils::head(names(which(sizes >= 40 & sizes <= 1500)), 60), ]
}

# One column as `y`, with the two others that predict it best without repeating it.
zoo_population <- function(table, outcome) {
  others <- setdiff(names(table), c("area", outcome))
  strength <- abs(stats::cor(table[outcome], table[others], method = "spearman"))[1, ]
  x <- others[order(strength > 0.9, -strength)]
  data.frame(
    area = table$area, y = table[[outcome]], x1 = table[[x[1]]], x2 = table[[x[2]]],
    size = stats::ave(table[[outcome]], table$area, FUN = length)
  )
}

zoo_sample <- function(population, n = 12) {
  taken <- stats::ave(stats::runif(nrow(population)), population$area, FUN = rank) <= n
  survey::svydesign(~1, strata = ~area, fpc = ~size, data = population[taken, ])
}

# What a user would try on an outcome `y`, as functions of a design and a census of covariates.
zoo_models <- function(y) {
  unit <- function(...) {
    function(design, census) {
      saefuse::sae_unit(y ~ x1 + x2, design, ~area, population = census, draws = 1000, ...)
    }
  }
  area <- function(...) {
    function(design, census) {
      saefuse::sae_area(y ~ x1, design, ~area, population = census, draws = 1000, ...)
    }
  }
  if (all(y %in% 0:1)) {
    return(list(
      unit = unit(family = "binomial"), arcsine = area(),
      logit = area(transform = "logit")
    ))
  }
  c(
    list(unit = unit(), auto = unit(transform = "auto"), area = area()),
    if (all(y > 0)) list(log = area(transform = "log"))
  )
}

# One fit's coverage, mean squared error and relative mean error, the share of its intervals that
# pass the outcome's natural bounds, and whether it warns.
zoo_scores <- function(design, model, population) {
  warned <- FALSE
  count <- function(warning) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  }
  fitted <- function() saefuse::estimates(model(design, population[c("area", "x1", "x2")]))
  table <- withCallingHandlers(
    tryCatch(suppressMessages(fitted()), saefuse_error = function(error) NULL), warning = count
  )
  if (is.null(table)) {
    return(c(coverage = NA, mse = NA, level = NA, outside = NA, warned = warned))
  }
  y <- population$y
  truth <- as.vector(tapply(y, population$area, mean)[table$area])
  outside <- (all(y >= 0) & table$lower < 0) | (all(y %in% 0:1) & table$upper > 1)
  c(
    coverage = mean(table$lower <= truth & truth <= table$upper),
    mse = mean((table$estimate - truth)^2), level = mean(table$estimate - truth) / mean(abs(y)),
    outside = mean(outside), warned = warned
  )
}

# A row for each model of one outcome. `ratio` is the RMSE over the same samples' direct one.
zoo_outcome <- function(table, outcome, replicates = 20, n = 12, models = zoo_models) {
  population <- zoo_population(table, outcome)
  designs <- replicate(replicates, zoo_sample(population, n), simplify = FALSE)
  means <- function(rows) tapply(rows$y, rows$area, mean)
  error <- function(design) mean((means(design$variables) - means(population))^2)
  direct_mse <- mean(vapply(designs, error, 1))
  one_model <- function(model, name) {
    each <- vapply(designs, zoo_scores, numeric(5), model, population)
    means <- as.list(rowMeans(each, na.rm = TRUE))
    data.frame(
      outcome, model = name, coverage = means$coverage, ratio = sqrt(means$mse / direct_mse),
      means[c("level", "outside", "warned")], failed = mean(is.na(each[1, ]))
    )
  }
  models <- models(population$y)
  do.call(rbind, unname(Map(one_model, models, names(models))))
}

# The rows that a user could not publish from.
zoo_misses <- function(study) {
  sound <- study$coverage >= 0.88 & study$ratio <= 1.1 & study$outside == 0 & study$failed == 0
  study[!sound %in% TRUE, ]
}
