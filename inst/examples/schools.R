# County means of school test scores, from a small survey and a large biased sample.
# The population is real (survey::apipop); the two samples are drawn from it here.
library(saefuse)
source(system.file("bench", "workloads.R", package = "saefuse"))

set.seed(1)
population <- schools()
samples <- draw_two_samples(population, selection = 0.7)

both <- sae_unit(
  y ~ x1 + x2 + x3, samples$prob, area = ~area, weights = ~w, nonprob = samples$nonprob
)
alone <- sae_unit(y ~ 1, samples$prob, area = ~area, weights = ~w)

table <- estimates(both)[c("area", "n", "direct", "estimate", "lower", "upper")]
table$truth <- as.vector(tapply(population$y, population$area, mean)[table$area])
cat(nrow(samples$prob), "surveyed schools and", nrow(samples$nonprob), "that opted in\n\n")
print(table, digits = 3, row.names = FALSE)

error <- function(estimate) round(sqrt(mean((estimate - table$truth)^2)), 1)
covered <- sum(table$lower <= table$truth & table$truth <= table$upper)
cat(
  "\nRoot mean squared error:", error(table$estimate), "for the model,", error(table$direct),
  "for the survey alone\n"
)
cat("95% intervals that contain the truth:", covered, "of", nrow(table), "\n")

path <- c(commandArgs(TRUE), "schools.png")[1]
figure <- plot(both, alone, labels = c("Both samples", "Survey alone")) +
  ggplot2::geom_vline(ggplot2::aes(xintercept = truth), table, linewidth = 0.3) +
  ggplot2::labs(x = "Mean test score; the vertical line is the truth")
ggplot2::ggsave(path, figure, width = 9, height = 6, dpi = 110, bg = "white")
cat("Wrote", path, "\n")
