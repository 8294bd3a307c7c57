# Format 5 added correlated sampling errors, clusters that a population lacks, and margins.

from_format_4 <- function(fit) {
  class <- class(fit)
  fit <- unclass(fit)
  fit$format <- 5L
  fit$sample$correlation <- new_correlation()
  fit$request$left_out <- character()
  fit$prediction$clusters <- list()
  fit$population$raked <- list()
  fit$blueprint$basis$bars <- lapply(fit$blueprint$basis$bars, replace, "clusters", "no")
  structure(fit, class = class)
}
