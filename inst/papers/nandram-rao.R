# A simulated stand-in for the BMI records of Nandram and Rao (2024), and their printed tables.

# `name` is "convergence" (Table 1), "models" (2), "discounts" (3) or "estimates" (4 and 5).
printed_table <- function(name) {
  file <- system.file("extdata", paste0("nandram-rao-", name, ".csv"), package = "saefuse")
  utils::read.csv(file, comment.char = "#")
}

# The model's sigma that Tables 4 and 5 imply in each county. Section 3.3's percentile is the mean
# plus a multiple of sigma.
printed_sigma <- function(model = "nps") {
  table <- printed_table("estimates")
  own <- split(table$estimate[table$model == model], table$statistic[table$model == model])
  (own$quantile - own$mean) / stats::qnorm(0.85)
}

# `n` weights with mean 1, of which about one in 30 is heavy, and whose adjusted weights have the
# given mean. That mean is the effective sample size over `n`.
uneven_weights <- function(n, mean_weight) {
  heavy <- seq_len(n) <= max(1, round(n / 30))
  weights <- function(factor) ifelse(heavy, factor, 1)
  gap <- function(factor) mean(weights(factor))^2 / mean(weights(factor)^2) - mean_weight
  own <- weights(stats::uniroot(gap, c(1, 1e4), tol = 1e-8)$root)
  own / mean(own)
}

# The two samples, with the paper's sizes and covariates. The counties' true means are Table 4's
# "nps" estimates. The rest is our choice: the covariates' effects, right-skewed errors with
# standard deviation 5, and 2,000 residents for each sampled person. The non-probability sample may
# have another `spread` in each county. Neither sample is biased. One seed gives the same people
# whatever the `mean_weight`.
simulated_bmi <- function(mean_weight, spread = 5) {
  sizes <- printed_table("discounts")
  table <- printed_table("estimates")
  truth <- table$estimate[table$statistic == "mean" & table$model == "nps"]
  people <- function(counts, spread) {
    county <- rep(sizes$county, counts)
    n <- length(county)
    age <- sample(20:80, n, replace = TRUE)
    race <- sample(c("white", "other"), n, replace = TRUE, prob = c(0.75, 0.25))
    sex <- sample(c("female", "male"), n, replace = TRUE)
    error <- rep_len(spread, 8)[county] * (stats::rgamma(n, 9) - 9) / 3
    effects <- 0.03 * (age - 50) + ((race == "other") - 0.25) + 0.5 * ((sex == "female") - 0.5)
    data.frame(county, age, race, sex, bmi = truth[county] + effects + error)
  }
  prob <- people(sizes$n, 5)
  each <- 2000 * (sizes$n + sizes$n_nonprob) / sizes$n
  prob$weight <- each[prob$county] * unlist(lapply(sizes$n, uneven_weights, mean_weight))
  list(prob = prob, nonprob = people(sizes$n_nonprob, spread), truth = truth)
}

# Section 3.1's model on `replicates` fresh stand-ins. Each gives a column: sigma, the share of the
# counties' 95% intervals that hold the true mean, and their discounts' means and deviations.
discount_study <- function(mean_weight, replicates, spread = 5, draws = 1000) {
  replicate(replicates, {
    bmi <- simulated_bmi(mean_weight, spread)
    fit <- saefuse::sae_unit(
      bmi ~ age + race + sex, bmi$prob, ~county, ~weight, bmi$nonprob, method = "power",
      draws = draws, chains = 1
    )
    discounts <- saefuse::discounts(fit)
    means <- saefuse::estimates(fit)
    c(
      sigma = mean(saefuse::parameter_draws(fit)[, , "sigma"]),
      coverage = mean(means$lower < bmi$truth & bmi$truth < means$upper),
      discount = discounts$estimate, sd = discounts$sd
    )
  })
}
