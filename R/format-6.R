# Format 7 added approximate draws, and targets that hold each distinct row of covariates once.

from_format_6 <- function(fit) {
  fit$format <- 7L
  fit$posterior$approximate <- FALSE
  # Its tables keep the direct standard errors that they were published with.
  fit$blueprint$implied_errors <- FALSE
  fit
}
