# Format 5 added correlated sampling errors, clusters that a population lacks, and margins.

# A census's errors were ranked by fitted values without each unit's own part in the coefficients.
# That goes wrong only in a sample of this many effective units, which has classes of errors. A
# smaller one keeps its saved results.
fewest_classified <- 240

from_format_4 <- function(fit) {
  class <- class(fit)
  fit <- unclass(fit)
  fit$format <- 5L
  fit$sample[c("correlation", "records")] <- list(new_correlation(), NULL)
  fit$blueprint$holds_out_all <- sum(fit$sample$power) < fewest_classified
  fit$request$left_out <- character()
  fit$prediction$clusters <- list()
  fit$population$raked <- list()
  fit$blueprint$basis$bars <- lapply(fit$blueprint$basis$bars, replace, "clusters", "no")
  structure(fit, class = class)
}
