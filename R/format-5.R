# Format 6 added outcomes with several categories.

from_format_5 <- function(fit) {
  fit$format <- 6L
  fit$request["categories"] <- list(NULL)
  fit$sample["categories"] <- list(NULL)
  fit$posterior$splits <- list()
  fit
}
