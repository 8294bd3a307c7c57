# The printed figures of Das and Lahiri, and a simulated survey that stands in for theirs.

das_lahiri_table <- function(name) {
  file <- paste0("das-lahiri-", name, ".csv")
  utils::read.csv(system.file("extdata", file, package = "saefuse"), comment.char = "#")
}

# The size of a simple random sample that has a state's direct standard error. Delaware's is zero,
# so it gets its five respondents.
effective_sizes <- function(table) {
  ifelse(table$direct_se > 0, table$direct * (1 - table$direct) / table$direct_se^2, 5)
}

# The paper prints seven states' sample sizes. The others share what is left of its 6,081
# respondents, by their effective sizes.
das_lahiri_sizes <- function() {
  table <- saefuse::vaccine_hesitancy
  printed <- c(
    Alabama = 73, California = 1879, Delaware = 5, "District of Columbia" = 7, Florida = 241,
    Georgia = 164, Illinois = 176
  )
  others <- effective_sizes(table) * !table$state %in% names(printed)
  sizes <- diff(c(0, round(cumsum(others) / sum(others) * (6081 - sum(printed)))))
  replace(stats::setNames(sizes, table$state), names(printed), printed)
}

# 112 cells in each of 51 states, whose mixes of groups and ages differ. Model M3 with Table 7's
# means gives the chance of being very likely to take a vaccine.
das_lahiri_world <- function() {
  sizes <- das_lahiri_sizes()
  printed <- das_lahiri_table("parameters")
  value <- stats::setNames(printed$mean, printed$parameter)
  states <- data.frame(
    state = names(sizes), comorbidity = stats::plogis(stats::rnorm(51, -1.1, 0.12)),
    flu_shot = stats::plogis(stats::rnorm(51, 0.1, 0.2)), tests = stats::rlnorm(51, -1, 0.4),
    positivity = stats::rbeta(51, 4, 50), republican = stats::rbeta(51, 10, 10)
  )
  cells <- expand.grid(place = 1:51, group = 1:8, female = 0:1, age = 1:7)
  usual <- c(0.12, 0.64, 0.055, 0.025, 0.148, 0.007, 0.002, 0.003)
  mix <- matrix(stats::rgamma(51 * 8, rep(15 * usual, each = 51)) + 0.005, 51)
  ages <- exp(stats::rnorm(51, -0.03, 0.04)[cells$place] * cells$age)
  share <- mix[cbind(cells$place, cells$group)] * ages
  cells$N <- ceiling(4e4 * sizes[cells$place] * share / stats::ave(share, cells$place, FUN = sum))
  cells$age_female <- cells$age * cells$female
  cells$age_male <- cells$age - cells$age_female
  own <- states[cells$place, ]
  logit <- value[cells$group] + value[["age_male"]] * cells$age_male +
    value[["age_female"]] * cells$age_female + value[["republican"]] * own$republican +
    value[["qlogis(comorbidity)"]] * stats::qlogis(own$comorbidity) +
    stats::rnorm(51, 0, value[["sd_area"]])[cells$place] +
    stats::rnorm(nrow(cells), 0, value[["sd_cell"]])
  rows <- unlist(Map(split(seq_len(nrow(cells)), cells$place), sizes, f = function(rows, n) {
    sample(rows, n, replace = TRUE, prob = cells$N[rows])
  }))
  cells <- cbind(state = own$state, cells[names(cells) != "place"])
  cells$group <- factor(cells$group)
  survey <- cells[rows, names(cells) != "N"]
  survey$w <- stats::rlnorm(length(rows), -0.32, 0.8)
  chance <- stats::plogis(logit[rows] + value[["weight"]] * survey$w)
  survey$likely <- stats::rbinom(length(rows), 1, chance)
  list(survey = survey, population = cells, states = states)
}
