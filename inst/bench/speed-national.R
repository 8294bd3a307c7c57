# A national office's jobs, from data frames to estimates(), beside lme4 and hbsae. Then each in a
# fresh process, at its size and at ten times its areas and rows.
source("tools.R")

prepare <- function(job, times) {
  bquote({
    source("structured.R")
    areas <- 3143 * .(times)
    .(switch(
      job,
      cells = bquote(world <- area_cells(.(times))),
      area = quote({
        direct <- data.frame(area = 1:areas, x = stats::rnorm(areas))
        direct$v <- stats::runif(areas, 0.3, 2)
        direct$y <- direct$x + stats::rnorm(areas, 0, sqrt(1 + direct$v))
      }),
      quote({
        s <- two_samples(areas, 30, 320)
        means <- transform(area_means(s$nonprob), N = 100 * N)
      })
    ))
  })
}

jobs <- alist(
  gaussian = estimates(sae_unit(y ~ x1 + x2 + x3, s$prob, ~area, ~w, s$nonprob)),
  binary = estimates(
    sae_unit(I(y > 30) ~ x1 + x2 + x3, s$prob, ~area, ~w, s$nonprob, family = "binomial")
  ),
  binary_means = estimates(
    sae_unit(I(y > 30) ~ x1 + x2 + x3, s$prob, ~area, ~w, s$nonprob, means, family = "binomial")
  ),
  cells = {
    fit <- sae_cells(
      y ~ eth + male + age + educ, world$survey, ~county, ~ eth + male + age + educ,
      world$population
    )
    list(estimates(fit), estimates(fit, by = ~eth), megabytes = utils::object.size(fit) / 1e6)
  },
  area = estimates(sae_area(y ~ x, direct, ~area, ~v))
)

set.seed(1)
for (job in c("gaussian", "cells", "area")) eval(prepare(job, 1))
rows <- rbind(s$prob[names(s$nonprob)], s$nonprob)
seconds <- c(lmer = timed(lme4::lmer(y ~ x1 + x2 + x3 + (1 | area), rows), 3)$seconds)
if (has_peer("hbsae")) {
  x <- stats::model.matrix(~ x1 + x2 + x3, means)
  rownames(x) <- means$area
  seconds[["hbsae_unit"]] <- timed(hbsae::fSAE.Unit(
    rows$y, stats::model.matrix(~ x1 + x2 + x3, rows), rows$area, means$N, x, silent = TRUE
  ))$seconds
  seconds[["hbsae_area"]] <- timed(hbsae::fSAE.Area(
    stats::setNames(direct$y, direct$area), stats::setNames(direct$v, direct$area),
    stats::model.matrix(~x, direct), silent = TRUE
  ))$seconds
}
for (job in names(jobs)) {
  run <- timed(eval(jobs[[job]]), switch(job, gaussian = , area = 7, cells = 1, 3))
  seconds[[job]] <- run$seconds
  if (job == "cells") show("The fit to cells, in MB", as.double(run$value$megabytes))
}
show("Seconds", rbind(seconds, over_lmer = seconds / seconds[["lmer"]]))

rm(s, rows, world, fit, run)
for (job in names(jobs)) {
  show(job, sapply(c(once = 1, tenfold = 10), function(times) {
    do.call(in_fresh_process, list(prepare(job, times), jobs[[job]]))
  }))
}
