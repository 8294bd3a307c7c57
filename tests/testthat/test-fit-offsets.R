# Simulated counts at a rate of 0.2, over exposures near 20.
withr::local_seed(1)
people <- data.frame(area = rep(1:12, each = 200), kind = c("a", "b"), home = rep(1:50, each = 4))
people$years <- rlnorm(2400, log(20), 0.6)
people$count <- rpois(2400, 0.2 * people$years)
sample <- people[people$home <= 15, ]
counted <- count ~ offset(log(years))
doors <- list(
  unit = function(table) {
    sae_unit(counted, sample, ~area, population = table, family = poisson, seed = 1)
  },
  cells = function(table) {
    table <- merge(transform(table, N = table$N / 2), data.frame(kind = c("a", "b")))
    sae_cells(counted, sample, ~area, ~kind, table, family = poisson, seed = 1)
  },
  subarea = function(table) {
    sae_subarea(counted, sample, ~area, ~home, NULL, table, family = poisson, seed = 1)
  }
)
sizes <- data.frame(area = 1:12, N = 200, subareas = 50)

for (door in names(doors)) {
  test_that(paste("an exposure of 1 gives the rate, however much is sampled:", door), {
    table <- estimates(quietly(doors[[door]](cbind(sizes, years = 1))))
    expect_equal(table$estimate, rep(0.2, 12), tolerance = 0.04)
    expect_equal(table$sd, rep(sqrt(0.2 / 200), 12), tolerance = 0.15)
  })

  test_that(paste("the areas' mean exposures give their mean counts:", door), {
    years <- c(tapply(people$years, people$area, mean))
    table <- estimates(quietly(doors[[door]](cbind(sizes, years))))
    truth <- c(tapply(people$count, people$area, mean))
    expect_equal(mean(table$estimate), mean(truth), tolerance = 0.03)
  })
}

test_that("an exposure that the population lacks comes from the area's other periods", {
  data <- expand.grid(unit = 1:60, area = 1:12, year = 2017:2019)
  data$years <- rlnorm(2160, log(data$area), 0.2)
  data$count <- rpois(2160, data$years)
  fit <- quietly(sae_unit(counted, data, ~area, time = ~year, family = poisson, seed = 1))
  later <- quietly(predict(fit, cbind(sizes, year = 2020)))
  expect_lt(max(abs(log(later$estimate / 1:12))), 0.3)
  expect_true(all(covers(later, 1:12 * exp(0.02))))
})

test_that("a forecast of counts from two periods stays near them", {
  data <- data.frame(area = 1:15, year = rep(2019:2020, each = 150), count = rpois(300, 3))
  for (seed in 1:3) {
    fit <- quietly(sae_unit(count ~ 1, data, ~area, time = ~year, family = poisson, seed = seed))
    later <- quietly(predict(fit, data.frame(area = 1, year = 2021, N = 1000)))
    expect_equal(later$estimate, 3, tolerance = 0.25)
  }
  heavy <- quietly(update(fit, prior = sae_prior(sd_time = sd_prior(df = 1))))
  expect_warning(
    quietly(predict(heavy, data.frame(area = 1, year = 2023, N = 1000))),
    class = "saefuse_warning_unstable"
  )
})
