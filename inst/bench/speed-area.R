# sae_area() with mean squared errors beside sae, and sae_selection().
source("tools.R")
simulate <- function(count) {
  areas <- data.frame(
    area = seq_len(count), x1 = stats::rnorm(count), x2 = stats::rnorm(count),
    v = stats::runif(count, 0.3, 2)
  )
  areas$y <- areas$x1 + stats::rnorm(count) + stats::rnorm(count, 0, sqrt(areas$v))
  areas
}
fit <- function(areas, estimator) {
  estimates(sae_area(y ~ x1 + x2, areas, ~area, ~v, estimator = estimator))
}

set.seed(1)
sizes <- c(3143, 31430, 85000)
show(
  "Seconds",
  sapply(stats::setNames(sizes, sizes), function(count) {
    areas <- simulate(count)
    c(reml = timed(fit(areas, "reml"))$seconds, bayes = timed(fit(areas, "bayes"), 1)$seconds)
  })
)

areas <- simulate(3143)
ours <- timed(fit(areas, "reml"), 11)
if (has_peer("sae")) {
  peer <- timed(sae::mseFH(y ~ x1 + x2, v, data = areas, PRECISION = 1e-8), 1)
  show(
    "sae::mseFH() at 3,143 areas",
    c(seconds = peer$seconds, over_ours = peer$seconds / ours$seconds)
  )
  few <- areas[1:50, ]
  gaps <- sapply(c(reml = "REML", ml = "ML"), function(method) {
    max(abs(
      fit(few, tolower(method))$sd^2 /
        sae::mseFH(y ~ x1 + x2, v, method, data = few, PRECISION = 1e-10)$mse -
        1
    ))
  })
  show("The largest relative difference from mseFH() at 50 areas", gaps)
}

show(
  "sae_selection(), in seconds",
  sapply(c("12" = 12, "300" = 300, "3000" = 3000), function(count) {
    world <- selected(0.7, areas = count)
    sapply(c("weak", "published"), function(prior) {
      timed(
        sae_selection(y ~ 1, world$sample, ~area, ~w, world$population, prior = prior),
        if (count > 100) 1 else 21
      )$seconds
    })
  })
)
