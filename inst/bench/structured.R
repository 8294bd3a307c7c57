# Simulated workloads for neighbours, periods and crossed effects, and the fits that are timed.

# A triangular lattice, in which an area has six neighbours as a typical county does.
lattice <- function(side) {
  place <- expand.grid(x = seq_len(side), y = seq_len(side))
  step <- function(dx, dy) {
    from <- which(place$x + dx <= side & place$y + dy <= side)
    data.frame(from = from, to = from + dx + side * dy)
  }
  smooth <- sin(place$x / 5) * cos(place$y / 4) + 0.5 * sin((place$x + place$y) / 2)
  list(links = rbind(step(1, 0), step(0, 1), step(1, 1)), smooth = smooth)
}

# A poll of 60,000 people in 3,136 areas of very unequal sizes.
lattice_poll <- function() {
  map <- lattice(56)
  areas <- data.frame(county = 1:3136, log_size = stats::rnorm(3136, 0.4, 1.4))
  areas$N <- ceiling(exp(9 + areas$log_size))
  areas$n <- stats::rpois(3136, 60000 * areas$N / sum(areas$N))
  logit <- -1 + 0.3 * areas$log_size + map$smooth + stats::rnorm(3136, 0, 0.2)
  areas$truth <- stats::plogis(logit)
  areas$yes <- stats::rbinom(3136, areas$n, areas$truth)
  areas$y <- ifelse(areas$n > 0, areas$yes / areas$n, NA)
  list(data = areas, links = map$links)
}

# Ten yearly surveys of 100 people in each area.
lattice_years <- function(side = 27) {
  map <- lattice(side)
  rows <- expand.grid(county = seq_len(side^2), year = 2008:2017, n = 100)
  series <- replicate(side^2, stats::arima.sim(list(ar = 0.7), 10, sd = 0.12))
  logit <- -2.5 + 0.3 * map$smooth + c(t(series)) + 0.3 * sin(rows$year / 1.5)
  rows$truth <- stats::plogis(logit)
  rows$y <- stats::rbinom(nrow(rows), 100, rows$truth) / 100
  list(data = rows, links = map$links)
}

# 5,000 respondents, and 12,000 cells with six crossed terms.
crossed_cells <- function() {
  cells <- expand.grid(lapply(list(state = 50, eth = 4, age = 6, educ = 5), gl, k = 1))
  cells <- merge(cells, data.frame(male = 0:1))
  cells$vote <- stats::rnorm(50)[cells$state]
  cells$N <- ceiling(stats::rlnorm(50, 9)[cells$state] / as.integer(cells$eth))
  logit <- 0.3 * (cells$male + cells$vote - 1)
  for (columns in c("state", strsplit(crossed_groups, ":"))) {
    group <- interaction(cells[columns])
    logit <- logit + stats::rnorm(nlevels(group), 0, 0.3 / length(columns))[group]
  }
  rows <- sample.int(nrow(cells), 5000, replace = TRUE, prob = cells$N)
  survey <- cbind(
    cells[rows, names(cells) != "N"], y = stats::rbinom(5000, 1, stats::plogis(logit[rows]))
  )
  list(survey = survey, population = cells)
}

crossed_groups <- c("eth", "age", "educ", "educ:age", "educ:eth", "state:eth")

structured_fits <- function(poll = NULL, years = NULL, crossed = NULL) {
  by_area <- function(formula, world, ...) {
    saefuse::sae_area(
      formula, world$data, ~county, n_eff = ~n, transform = "arcsine", neighbours = world$links, ...
    )
  }
  list(
    gaussian = function(...) by_area(y ~ log_size, poll, ...),
    binomial = function(...) {
      saefuse::sae_unit(
        cbind(yes, n - yes) ~ log_size, poll$data, ~county, family = "binomial",
        population = poll$data[c("county", "N", "log_size")], neighbours = poll$links, ...
      )
    },
    years = function(...) by_area(y ~ 1, years, time = ~year, ...),
    crossed = function(...) {
      formula <- stats::reformulate(c("male", "vote", sprintf("(1 | %s)", crossed_groups)), "y")
      saefuse::sae_unit(
        formula, crossed$survey, ~state, population = crossed$population, family = "binomial", ...
      )
    }
  )
}

# The same models as mcmcsae's samplers.
mcmcsae_samplers <- function(poll, years, crossed) {
  spatial <- function(world, terms, outcome = "z", ...) {
    data <- world$data
    data$county <- factor(data$county)
    ends <- lapply(world$links, match, levels(data$county))
    linked <- Matrix::sparseMatrix(ends[[1]], ends[[2]], x = 1, dims = rep(nlevels(data$county), 2))
    linked <- linked + Matrix::t(linked)
    precision <- Matrix::forceSymmetric(
      Matrix::Diagonal(x = Matrix::rowSums(linked) + 1e-4) - linked
    )
    data <- data[data$n > 0, ]
    data$z <- 2 * asin(sqrt(data$y))
    terms <- c(
      terms, "gen(factor = ~county, name = 'v')",
      "gen(factor = ~custom(county, Q = precision), name = 'u')"
    )
    formula <- stats::reformulate(terms, outcome, env = list2env(list(precision = precision)))
    if (outcome == "z") {
      mcmcsae::create_sampler(formula, data, sigma.fixed = TRUE, Q0 = data$n)
    } else {
      mcmcsae::create_sampler(formula, data, family = "binomial", ny = data$n)
    }
  }
  list(
    gaussian = function() spatial(poll, "reg(~log_size, name = 'b')"),
    binomial = function() spatial(poll, "reg(~log_size, name = 'b')", "yes"),
    years = function() {
      spatial(
        years,
        c(
          "reg(~1, name = 'b')", "gen(factor = ~RW1(year), name = 'w')",
          "gen(factor = ~county * AR1(year, 0.7), name = 'x')"
        )
      )
    },
    crossed = function() {
      groups <- chartr(":", "*", c("state", crossed_groups))
      terms <- c(
        "reg(~ male + vote, name = 'b')", sprintf("gen(factor = ~%s, name = 'v%d')", groups, 1:7)
      )
      mcmcsae::create_sampler(stats::reformulate(terms, "y"), crossed$survey, family = "binomial")
    }
  )
}

mcmcsae_run <- function(sampler) {
  withr::local_package("mcmcsae")
  draws <- mcmcsae::MCMCsim(sampler(), burnin = 250, n.iter = 1000, n.chain = 4, verbose = FALSE)
  parts <- draws[grep("^b$|_sigma$", names(draws))]
  min(unlist(lapply(parts, function(part) apply(as.array(part), 3, posterior::ess_bulk))))
}

compare_structured <- function(poll, years, crossed) {
  one <- function(fit, sampler) {
    ours <- timed(fit(seed = 1), 3)
    table <- saefuse::diagnostics(ours$value)
    peer <- if (has_peer("mcmcsae")) {
      timed(mcmcsae_run(sampler), 1)
    } else {
      list(seconds = NA, value = NA)
    }
    per_1000 <- 1000 * ours$seconds / min(table$ess_bulk)
    c(
      seconds = ours$seconds, ess = min(table$ess_bulk), rhat = max(table$rhat),
      per_1000 = per_1000, peer_seconds = peer$seconds, peer_ess = peer$value,
      rate_over_peer = 1000 / per_1000 / (peer$value / peer$seconds)
    )
  }
  t(mapply(one, structured_fits(poll, years, crossed), mcmcsae_samplers(poll, years, crossed)))
}

# The whole fit of a `crossed` poll, beside glmmTMB's point estimates of the same model.
compare_crossed <- function(crossed) {
  ours <- function(draws) {
    run <- timed(structured_fits(crossed = crossed)$crossed(draws = draws), 7)
    c(seconds = run$seconds, ess = min(saefuse::diagnostics(run$value)$ess_bulk))
  }
  terms <- c("male", "vote", sprintf("(1 | %s)", c("state", crossed_groups)))
  peer <- if (has_peer("glmmTMB")) {
    formula <- stats::reformulate(terms, "y")
    timed(glmmTMB::glmmTMB(formula, crossed$survey, family = stats::binomial()), 7)$seconds
  }
  cbind(rbind(default = ours(4000), draws_1400 = ours(1400)), glmmTMB = peer)
}

# How far a `fit`'s default draws are from exact ones, for its parameters and its areas.
approximation_errors <- function(fit) {
  quietly <- function(work) suppressWarnings(suppressMessages(work))
  own <- quietly(fit(draws = 4000, seed = 1))
  if (!own$posterior$approximate) {
    return(c(used = 0, rep(NA, 6)))
  }
  exact <- withr::with_options(
    list(saefuse.exact_work = Inf), quietly(fit(draws = 16000, seed = 2))
  )
  areas <- lapply(list(own, exact), function(one) {
    quietly(saefuse::estimates(one, interval = "equal"))
  })
  varies <- areas[[2]]$sd > 0
  gap <- function(part) ((areas[[1]][[part]] - areas[[2]][[part]]) / areas[[2]]$sd)[varies]
  parameters <- lapply(list(own, exact), saefuse::diagnostics)
  c(
    used = 1, rms = sqrt(mean(gap("estimate")^2)), worst = max(abs(gap("estimate"))),
    sd = mean(gap("sd")), limits = max(abs(c(mean(gap("lower")), mean(gap("upper"))))),
    parameters = max(abs(parameters[[1]]$mean - parameters[[2]]$mean) / parameters[[2]]$sd),
    their_sd = max(abs(parameters[[1]]$sd / parameters[[2]]$sd - 1))
  )
}

# 60,000 respondents, and 240 cells in each of 3,111 areas of very unequal sizes. All three grow
# `times` over.
area_cells <- function(times = 1) {
  areas <- 3111 * times
  cells <- expand.grid(
    county = seq_len(areas), eth = gl(4, 1), male = 0:1, age = gl(6, 1), educ = gl(5, 1)
  )
  cells$N <- ceiling(stats::rlnorm(areas, 9.4, 1.4)[cells$county] / 240) + 5
  survey <- cells[sample.int(nrow(cells), 60000 * times, replace = TRUE, prob = cells$N), 1:5]
  logit <- stats::rnorm(areas, -0.8, 0.8)[survey$county] + 0.2 * survey$male +
    0.1 * as.integer(survey$educ)
  survey$y <- stats::rbinom(nrow(survey), 1, stats::plogis(logit))
  list(survey = survey, population = cells)
}
