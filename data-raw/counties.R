# Simulates the example data. Run from the repository's root.
set.seed(2026)
counties <- sprintf("%02d", 1:24)
homes <- round(stats::rlnorm(24, 7.6, 0.5))
home <- rep(seq_len(sum(homes)), 1 + stats::rpois(sum(homes), 1))
county <- rep(1:24, homes)[home]
people <- data.frame(
  county = counties[county], region = c("North", "East", "South", "West")[(county - 1) %/% 6 + 1]
)
ages <- c("18-34", "35-49", "50-64", "65+")
older <- stats::rnorm(24, 0, 0.4)[county] + stats::rlogis(length(home))
people$age <- cut(older, c(-Inf, -0.9, 0.2, 1.3, Inf), ages)
people$sex <- factor(sample(c("female", "male"), length(home), replace = TRUE))
level <- log(26) +
  c(0, 0.07, 0.1, 0.06)[people$age] +
  0.02 * (people$sex == "male") +
  stats::rnorm(24, 0, 0.04)[county] +
  stats::rnorm(sum(homes), 0, 0.07)[home]
people$bmi <- round(stats::rlnorm(length(home), level, 0.15), 1)
people$obese <- as.integer(people$bmi >= 30)

size <- (tapply(people$bmi, home, mean) / 27) * stats::rlnorm(sum(homes), 0, 0.2)
home_county <- rep(1:24, homes)
chance <- size / stats::ave(size, home_county, FUN = sum) * round(homes / 150 + 2)[home_county]
taken <- (stats::runif(sum(homes)) < chance)[home]
county_survey <- people[taken, ]
county_survey$household <- stats::ave(home[taken], county[taken], FUN = function(x) {
  match(x, unique(x))
})
county_survey$weight <- round(as.vector(1 / chance[home[taken]]), 1)

joining <- stats::plogis(-2 - 0.3 * as.integer(people$age) - 0.04 * (people$bmi - 27))
county_panel <- people[stats::runif(length(home)) < joining, ]

county_population <- stats::aggregate(
  cbind(N = 1, bmi, obese) ~ sex + age + region + county, people, sum
)
county_population[c("bmi", "obese")] <- county_population[c("bmi", "obese")] / county_population$N
county_population <- county_population[c("county", "region", "age", "sex", "N", "bmi", "obese")]

for (name in c("county_survey", "county_panel", "county_population")) {
  assign(name, data.frame(get(name), row.names = NULL))
  save(list = name, file = file.path("data", paste0(name, ".rda")), compress = "xz")
}
