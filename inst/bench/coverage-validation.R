# Whether cross_validate() chooses well on real populations, and its standard errors cover.
source("tools.R")
source("evidence.R")
options(saefuse.threads = 1)
replicates <- as.integer(c(commandArgs(TRUE), 60)[1])
as_population <- function(area, y, x1, x2) {
  stats::na.omit(data.frame(area = as.character(area), y = y, x1 = 1 * x1, x2 = 1 * x2))
}
populations <- list(
  schools = schools(),
  chemistry = with(mlmRev::Chem97, as_population(lea, score, gcsescore, gender == "F")),
  mathematics = with(mlmRev::Hsb82, as_population(school, mAch, ses, minrty == "Yes")),
  stops = with(
    carData::MplsStops, as_population(neighborhood, 1 * (problem == "traffic"), lat, MDC == "MDC")
  ),
  diamonds = with(
    ggplot2::diamonds, as_population(paste(cut, color, clarity), price, carat, depth)
  )
)
settings <- expand.grid(
  population = names(populations), areas = c(25, 100), stringsAsFactors = FALSE
)
settings <- settings[settings$population != "schools" | settings$areas == 25, ]
settings$unequal <- settings$population %in% c("schools", "chemistry")
rows <- lapply(seq_len(nrow(settings)), function(k) {
  own <- settings[k, ]
  samples <- replicates / (1 + own$areas %/% 100)
  validation_scores(populations[[own$population]], own$areas, own$unequal, samples)
})
show("Cross-validation among four models", cbind(settings[-2], do.call(rbind, rows)))
