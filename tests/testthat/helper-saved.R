# What the methods give for a saved fit. It runs in fresh R processes too.
use_every_method <- function(path) {
  library(saefuse)
  fit <- readRDS(path)
  utils::capture.output(print(fit), print(summary(fit)))
  ggplot2::ggplot_build(plot(fit))
  population <- county_population[county_population$county == "01", ]
  if (fit$model %in% c("area", "subarea")) {
    population <- data.frame(county = "01", N = 500, subareas = 50)
  }
  total <- suppressWarnings(estimates(fit, "total", by = ~1), classes = "saefuse_warning_people")
  list(
    estimates(fit), total, diagnostics(fit), tidy(fit), fitted(fit),
    predict(fit, population), estimates(benchmark(fit, 0.3)),
    suppressWarnings(compare_models(fit))$lpml
  )
}

# Whatever else a saved fit can give.
use_more_methods <- function(fit) {
  cells <- county_population[county_population$county <= "09", 1:5]
  cells <- cbind(cells, years = c(25, 42, 57, 75)[cells$age], male = 1 * (cells$sex == "male"))
  calls <- alist(
    means = estimates(fit), nation = estimates(fit, by = ~1), region = estimates(fit, by = ~region),
    sex = estimates(fit, by = ~sex), quantile = estimates(fit, "quantile", probs = 0.8),
    gap = estimates(fit, "gap", threshold = 25),
    below = estimates(fit, "below", threshold = 25, by = ~1), draws = area_draws(fit),
    inequality = if (fit$format > 1) {
      estimates(fit, c("gini", "qsr", "severity"), threshold = relative_line(0.9))
    },
    predicted = if (fit$format > 2) predict(fit, cells[-1, ], statistic = "quantile", probs = 0.3),
    parameters = tidy(fit), coef = coef(fit), vcov = vcov(fit),
    residuals = residuals(fit, "standardised"), discounts = discounts(fit),
    shares = cell_shares(fit), replicates = replicate_data(fit, 2),
    rate = estimates(fit, ~ obese / (overweight + obese)), leading = leading_category(fit),
    homes = estimates(fit, by = ~household),
    benchmark = estimates(benchmark(fit, 1.05 * estimates(fit, by = ~1)$estimate)),
    predict = predict(fit, cells), forecast = if (inherits(try(changes(fit), TRUE), "data.frame")) {
      predict(fit, cbind(cells, year = 2023))
    }
  )
  here <- environment()
  results <- lapply(calls, function(call) {
    tryCatch(suppressWarnings(suppressMessages(eval(call, here))), saefuse_error = function(error) {
      NULL
    })
  })
  Filter(Negate(is.null), results)
}

# The path of a saved test fit. The tarball leaves those out, for their size.
saved <- function(format, name) {
  skip_if_not(dir.exists(test_path("fixtures")), "The saved fits are not here.")
  test_path("fixtures", paste0("format-", format), paste0(name, ".rds"))
}
