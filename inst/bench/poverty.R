# Poverty mapping on skewed populations. Each is a `census` with the columns area, id and income,
# and a `formula`.

# Simulated incomes with heavy tails, 4% zeros and 1% losses. The areas differ in their spread and
# in a slope, and richer households vary more.
simulated_incomes <- function(areas = 60, households = 250) {
  area <- rep(seq_len(areas), each = households)
  count <- length(area)
  census <- data.frame(
    area = area, id = seq_len(count), people = 1 + stats::rpois(count, 2.5),
    rooms = stats::rpois(count, 3 * stats::rlnorm(areas, 0, 0.25)[area]),
    urban = stats::rbinom(count, 1, stats::rbeta(areas, 2, 2)[area])
  )
  level <- 8 - 0.4 * log(census$people) + stats::rnorm(areas, 0.12, 0.02)[area] * census$rooms +
    0.4 * census$urban + stats::rnorm(areas, 0, 0.15)[area]
  spread <- 0.45 * stats::rlnorm(areas, 0, 0.12)[area] * exp(0.2 * (level - 8))
  sign <- sample(c(1, 0, -0.3), count, replace = TRUE, prob = c(0.95, 0.04, 0.01))
  census$income <- sign * exp(level + spread * pmin(stats::rt(count, 7), 6))
  list(census = census, formula = income ~ log(people) + rooms + urban)
}

as_census <- function(table, area, income, formula) {
  table <- stats::na.omit(data.frame(area = area, income = income, table))
  table <- table[table$area %in% names(which(table(table$area) >= 60)), ]
  list(census = cbind(table, id = seq_len(nrow(table))), formula = formula)
}

skewed_populations <- list(
  incomes = simulated_incomes,
  # The enrolment of California's schools (survey::apipop).
  enrolment = function() {
    loaded <- new.env()
    utils::data("api", package = "survey", envir = loaded)
    all <- loaded$apipop
    as_census(all[c("stype", "meals", "ell")], all$cname, all$enroll, income ~ stype + meals + ell)
  },
  # Prices of diamonds (ggplot2::diamonds), in areas of one colour and clarity.
  diamonds = function() {
    all <- as.data.frame(ggplot2::diamonds)
    all$band <- cut(all$carat, c(0, 0.5, 1, 9))
    as_census(all[c("band", "cut")], paste(all$color, all$clarity), all$price, income ~ band + cut)
  },
  # Monthly sales of houses in Texan cities (ggplot2::txhousing).
  houses = function() {
    all <- as.data.frame(ggplot2::txhousing)
    as_census(all[c("year", "month")], all$city, all$sales, income ~ year + factor(month))
  }
)

# A simple random sample of `n` in each area.
sample_census <- function(census, n = 15) {
  by_area <- split(seq_len(nrow(census)), census$area)
  sample <- census[unlist(lapply(by_area, function(rows) rows[sample.int(length(rows), n)])), ]
  sample$w <- as.vector(table(census$area)[as.character(sample$area)]) / n
  sample
}

true_indicators <- function(y, line) {
  y <- as.double(y)
  c(
    mean = mean(y), below = mean(y < line), gap = mean(pmax(1 - y / line, 0)),
    gini = sum((2 * seq_along(y) - length(y) - 1) * sort(y)) / (length(y) * sum(y)),
    p10 = stats::quantile(y, 0.1, names = FALSE), p90 = stats::quantile(y, 0.9, names = FALSE)
  )
}

# Each indicator's coverage and RMSE in the areas, the direct estimator's RMSE, and the national
# figure's mean relative error. `...` goes to sae_unit().
poverty_scores <- function(population, samples, line = NULL, ...) {
  census <- population$census
  line <- line %||% (0.6 * stats::median(census$income))
  truth <- sapply(split(census$income, census$area), true_indicators, line)
  ask <- function(fit, ...) {
    statistics <- c("mean", "below", "gap", "gini", "quantile")
    saefuse::estimates(fit, statistics, threshold = line, probs = c(0.1, 0.9), ...)
  }
  one <- function(sample) {
    warned <- FALSE
    heed <- function(warning) {
      warned <<- TRUE
      invokeRestart("muffleWarning")
    }
    withCallingHandlers(saefuse_warning_direct = heed, {
      fit <- saefuse::sae_unit(
        population$formula, sample, ~area, ~w, population = census[names(census) != "income"], ...
      )
      list(areas = ask(fit), nation = ask(fit, by = ~1)$estimate, warned = warned)
    })
  }
  results <- lapply(samples, function(sample) suppressMessages(one(sample)))
  table <- do.call(rbind, lapply(results, `[[`, "areas"))
  name <- ifelse(is.na(table$prob), table$statistic, paste0("p", 100 * table$prob))
  true <- truth[cbind(name, table$area)]
  by_name <- function(x) as.vector(tapply(x, name, mean)[rownames(truth)])
  data.frame(
    coverage = by_name(table$lower <= true & true <= table$upper),
    rmse = sqrt(by_name((table$estimate - true)^2)),
    direct_rmse = sqrt(by_name((table$direct - true)^2)),
    national = rowMeans(sapply(results, `[[`, "nation")) / true_indicators(census$income, line) - 1,
    warned = mean(sapply(results, `[[`, "warned"))
  )
}

`%||%` <- rlang::`%||%`
