# Format 6 added outcomes with several categories.

from_format_5 <- function(fit) {
  fit$format <- 6L
  with_part <- function(record, after) {
    append(record, list(categories = NULL), match(after, names(record)))
  }
  fit$request <- with_part(fit$request[names(fit$request) != "categories"], "two_part")
  fit$sample <- with_part(fit$sample[names(fit$sample) != "categories"], "people")
  fit$posterior$splits <- list()
  fit
}
