# Format 7 added approximate draws, merged cells, better stand-ins in a census, and targets that
# hold each distinct row of covariates once.

from_format_6 <- function(fit) {
  fit$format <- 7L
  fit$posterior$approximate <- FALSE
  # Its tables keep the direct standard errors that they were published with.
  fit$blueprint$implied_errors <- FALSE
  fit$blueprint$stand_ins <- list(count = 2^18, averages_spreads = FALSE)
  fit
}
