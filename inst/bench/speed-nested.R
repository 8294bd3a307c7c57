# The smallest bulk ESS of the coefficients and standard deviations, for each second
# of the whole call on one thread, beside mcmcsae and lme4.
source("tools.R")
set.seed(1)
homes <- households()
set.seed(1)
world <- states()
survey <- transform(
  world$survey, cell = interaction(state, group, female, age, drop = TRUE), state = factor(state)
)

ours <- list(
  households = function(...) {
    sae_subarea(healthy ~ age + male + native + hindu, homes, ~ward, ~household, ...)
  },
  states = function(...) {
    sae_cells(
      hesitant ~ group + female * age + vote, world$survey, ~state, ~ group + female + age,
      world$population, ~w, ...
    )
  }
)
peers <- list(
  households = list(
    data = transform(homes, ward = factor(ward), household = factor(household)),
    lme4 = healthy ~ age + male + native + hindu + (1 | ward) + (1 | household),
    mcmcsae = healthy ~ reg(~ age + male + native + hindu, name = "b") +
      gen(factor = ~ward, name = "v") +
      gen(factor = ~household, name = "u")
  ),
  states = list(
    data = survey, lme4 = hesitant ~ group + female * age + vote + w + (1 | state) + (1 | cell),
    mcmcsae = hesitant ~ reg(~ group + female * age + vote + w, name = "b") +
      gen(factor = ~state, name = "v") +
      gen(factor = ~cell, name = "u")
  )
)

mcmcsae_ess <- function(peer) {
  withr::local_package("mcmcsae")
  sampler <- mcmcsae::create_sampler(peer$mcmcsae, data = peer$data, family = "binomial")
  draws <- mcmcsae::MCMCsim(sampler, burnin = 250, n.iter = 1000, n.chain = 4, verbose = FALSE)
  min(unlist(lapply(draws[c("b", "v_sigma", "u_sigma")], function(part) {
    apply(as.array(part), 3, posterior::ess_bulk)
  })))
}

for (name in names(ours)) {
  runs <- sapply(1:7, function(seed) {
    one <- timed(ours[[name]](threads = 1, seed = seed), 1)
    table <- diagnostics(one$value)
    c(
      seconds = one$seconds, ess = min(table$ess_bulk), rhat = max(table$rhat),
      rate = min(table$ess_bulk) / one$seconds,
      two_threads = one$seconds / timed(ours[[name]](threads = 2, seed = seed), 1)$seconds,
      portable = withr::with_options(
        list(saefuse.portable = TRUE), timed(ours[[name]](threads = 1, seed = seed), 1)$seconds
      ) /
        one$seconds
    )
  })
  show(paste(name, "over seven seeds"), apply(runs, 1, stats::quantile, c(0, 0.5, 1)))
  glmer <- timed(
    suppressWarnings(lme4::glmer(peers[[name]]$lme4, peers[[name]]$data, stats::binomial())), 1
  )$seconds
  show("glmer()", c(seconds = glmer))
  if (name == "households") {
    show("INNA", c(seconds = timed(ours[[name]](threads = 1, method = "inna"), 7)$seconds))
  }
  if (has_peer("mcmcsae")) {
    rates <- replicate(
      3, with(timed(mcmcsae_ess(peers[[name]]), 1), c(seconds = seconds, rate = value / seconds))
    )
    peer <- apply(rates, 1, stats::median)
    show("mcmcsae", c(peer, ours_over_this = stats::median(runs["rate", ]) / peer[["rate"]]))
  }
}

show(
  "A fresh process, on one thread",
  rbind(
    "no fit" = in_fresh_process(h <- households(), NULL),
    "102 wards" = in_fresh_process(
      h <- households(),
      sae_subarea(healthy ~ age + male + native + hindu, h, ~ward, ~household, threads = 1)
    ),
    "1,020 wards" = in_fresh_process(
      h <- households(1020),
      sae_subarea(healthy ~ age + male + native + hindu, h, ~ward, ~household, threads = 1)
    ),
    "306,000 households listed" = in_fresh_process(h <- households(), {
      fit <- sae_subarea(
        healthy ~ age + male + native + hindu, h, ~ward, ~household,
        population = data.frame(ward = 1:102, subareas = 3000)
      )
      estimates(fit, by = ~household)
    })
  )
)
