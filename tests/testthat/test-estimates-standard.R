ages <- data.frame(age = levels(cell_rows$age), N = c(1, 2, 3, 4))
fit <- quietly(sae_unit(
  obese ~ age + sex, survey_rows, ~county, ~weight, population = cell_rows, family = binomial(),
  seed = 1
))

test_that("a standardised rate averages its groups, and its direct one is svystandardize()'s", {
  skip_if_not_installed("survey")
  table <- estimates(fit, standard = ages)
  parts <- area_draws(fit, by = ~ county + age)
  expect_equal(unname(area_draws(fit, standard = ages)), parts %*% kronecker(diag(10), ages$N / 10))
  expect_equal(table$n, estimates(fit)$n)
  design <- survey::svydesign(~household, weights = ~weight, data = survey_rows)
  clustered <- quietly(update(fit, data = design, weights = NULL, draws = 200))
  withr::local_options(warnPartialMatchDollar = FALSE)
  right <- survey::svyby(
    ~obese, ~sex, survey::svystandardize(design, ~age, ~sex, ages$N), survey::svymean
  )
  found <- estimates(clustered, by = ~sex, standard = ages)
  expect_equal(found$direct, right$obese)
  expect_equal(found$direct_se, right$se)
})

test_that("the population's own composition changes nothing overall, however it is written", {
  own <- aggregate(N ~ age + sex, cell_rows, sum)
  expect_agree(estimates(fit, by = ~1, standard = own), estimates(fit, by = ~1))
  expect_equal(quietly(estimates(fit, standard = cell_rows)), estimates(fit, standard = own))
  right <- estimates(fit, standard = ages)
  respelled <- data.frame(share = ages$N / 10, age = factor(ages$age))[4:1, ]
  expect_equal(estimates(fit, standard = respelled)[1:5], right[1:5], tolerance = 1e-8)
})

test_that("a group that an area lacks is predicted from its covariates elsewhere", {
  right <- estimates(fit, standard = ages)
  lacking <- cell_rows$county == "03" & cell_rows$age == "65+"
  for (population in list(cell_rows[!lacking, ], transform(cell_rows, N = N * !lacking))) {
    expect_message(found <- predict(fit, population, standard = ages), "Nobody in \"03\"")
    expect_lt(abs(found$estimate[3] - right$estimate[3]), 0.1 * right$sd[3])
    expect_equal(found$sd[3], right$sd[3], tolerance = 0.05)
  }
  without <- quietly(benchmark(update(fit, population = cell_rows[!lacking, ]), 0.3))
  expect_warning(found <- estimates(without, standard = ages), "nobody in \"03\"")
  expect_equal(is.na(found$estimate), 1:10 == 3)
})

test_that("counts by area and age are standardised over the areas' rows", {
  table <- expand.grid(county = 1:15, age = c("young", "old"))
  table$years <- withr::with_seed(1, runif(30, 1e3, 1e4))
  table$deaths <- withr::with_seed(1, rpois(30, table$years * c(0.002, 0.03)[table$age]))
  rates <- quietly(sae_area(
    deaths ~ age + (1 | county) + offset(log(years)), table, ~ county + age, family = poisson(),
    seed = 1
  ))
  standard <- data.frame(age = c("young", "old"), N = c(3, 1))
  found <- estimates(rates, by = ~county, standard = standard)
  expect_equal(found$direct, drop(matrix(table$deaths / table$years, 15) %*% c(0.75, 0.25)))
  expect_equal(found$estimate, drop(c(0.25, 0.75) %*% matrix(estimates(rates)$estimate, 2)))
  expect_error(estimates(rates, standard = standard), "nothing to standardise")
})

test_that("a standard that does not suit is refused or reported", {
  expect_error(estimates(fit, "total", standard = ages), "averages over people")
  expect_error(estimates(fit, standard = ages["age"]), "needs a size")
  expect_error(
    estimates(fit, standard = rbind(ages, list("0-17", 1))), "\"0-17\", which the population lacks"
  )
  expect_error(estimates(fit, by = ~age, standard = ages), "nothing to standardise")
  expect_error(estimates(fit, standard = transform(ages, N = -N)), class = "saefuse_error_values")
  expect_message(estimates(fit, standard = ages[-4, ]), "lacks \"65\\+\"")
})

test_that("a benchmarked fit's groups add up to it in every draw, inside their range", {
  fits <- list(fit, quietly(update(fit, bmi ~ ., family = gaussian())))
  sizes <- aggregate(N ~ sex + county, cell_rows, sum)$N
  for (own in fits) {
    before <- estimates(own, by = ~sex)
    target <- 1.08 * estimates(own, by = ~1)$estimate
    moved <- quietly(benchmark(own, target))
    totals <- area_draws(moved, "total", by = ~ county + sex)
    expect_equal(
      totals %*% kronecker(diag(10), c(1, 1)), area_draws(moved, "total"), ignore_attr = TRUE
    )
    after <- estimates(moved, by = ~sex)
    expect_equal(weighted.mean(after$estimate, rowSums(matrix(sizes, 2))), target)
    expect_lt(abs(diff(after$estimate) - diff(before$estimate)), 0.3 * before$sd[1])
    expect_true(all(after$lower > 0 & after$sd > 0.3 * before$sd))
  }
  poor <- quietly(benchmark(own, 0.35, statistic = "below", threshold = 25))
  parts <- quietly(estimates(poor, "below", threshold = 25, by = ~sex))
  expect_equal(weighted.mean(parts$estimate, rowSums(matrix(sizes, 2))), 0.35)
})

test_that("targets may be for some groups only", {
  regions <- estimates(fit, by = ~region)
  only <- quietly(benchmark(fit, setNames(0.3, regions$area[1]), by = ~region))
  expect_equal(estimates(only, by = ~region)[-1, ], regions[-1, ])
  table <- data.frame(region = regions$area, target = replace(NA * regions$sd, 1, 0.3), se = NA)
  table$se[1] <- 0
  expect_equal(estimates(quietly(benchmark(fit, table))), estimates(only))
  map <- unique(subset(survey_rows, region == regions$area[1], c(county, region)))
  expect_equal(estimates(quietly(benchmark(fit, table[1, ], by = map))), estimates(only))
  expect_error(benchmark(fit, NA_real_), class = "saefuse_error_argument")
})

test_that("the survey's own figures are not called a bias", {
  withr::local_seed(1)
  # One area lies far from the rest, and the model pulls it in.
  rows <- data.frame(area = rep(1:60, 8), w = 500)
  rows$y <- rnorm(480, 2.2 * (rows$area == 1))
  own <- quietly(sae_unit(y ~ 1, rows, ~area, ~w, seed = 1))
  first <- estimates(own)[1, ]
  expect_gt(first$direct - first$estimate, 2 * first$sd)
  met <- expect_no_message(benchmark(own, c("1" = round(first$direct, 2)), by = ~area))
  expect_equal(met$adjustments$benchmark$widened, 0)
  expect_message(benchmark(own, c("1" = first$direct + 1.5), by = ~area), "looks biased")
})
