# The default draws of large models beside chains four times as long, in posterior standard
# deviations. Two exact runs of these lengths differ by about 0.02, and at worst by 0.08.
source("tools.R")
source("structured.R")
set.seed(1)
fits <- structured_fits(lattice_poll(), lattice_years(20), crossed_cells())
pupils <- mlmRev::Chem97[sample.int(31022, 12000), ]
pupils_by <- function(formula, family) {
  function(...) sae_unit(formula, pupils, ~lea, population = mlmRev::Chem97, family = family, ...)
}
lectures <- lme4::InstEval[lme4::InstEval$dept %in% c(1, 2, 5), ]
rated <- lectures[sample.int(nrow(lectures), 5000), ]
fits <- c(fits, list(
  chemistry = pupils_by(I(score >= 8) ~ gcsescore + gender + (1 | school) + (1 | age), "binomial"),
  points = pupils_by(score / 2 ~ gcsescore + gender + (1 | school) + (1 | age), "poisson"),
  lectures = function(...) sae_unit(y ~ service + (1 | s), rated, ~d, population = lectures, ...),
  melanoma = function(...) {
    sae_area(
      deaths ~ uvb + offset(log(expected)) + (1 | region), mlmRev::Mmmec, ~county,
      family = "poisson", ...
    )
  }
))
# The smaller of these would not otherwise be tried.
options(saefuse.exact_work = 0)
show("Default draws less exact ones", do.call(rbind, lapply(fits, approximation_errors)))
