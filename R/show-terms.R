# Each term in words: its `name` in a printout, and its `sentence` in a report. A term that every
# model of its door has needs none.

describe_term <- function(term) UseMethod("describe_term")

#' @export
describe_term.saefuse_term <- function(term) NULL

#' @export
describe_term.saefuse_place <- function(term) {
  text <- "Neighbouring areas have correlated effects, by the BYM2 model of Riebler et al. (2016)."
  if (term$structure == "neighbours") list(name = "neighbours (BYM2)", sentence = text)
}

#' @export
describe_term.saefuse_walk <- function(term) {
  list(name = "a random walk over periods", sentence = "The periods' effects follow a random walk.")
}

#' @export
describe_term.saefuse_series <- function(term) {
  sentence <- "Each area has its own autoregressive series."
  if (is.null(term[["step"]])) {
    list(name = "an AR(1) series in each area", sentence = sentence)
  } else if (isTRUE(term[["overall"]])) {
    list(sentence = "The periods' effects may drift apart between the thresholds.")
  }
}

#' @export
describe_term.saefuse_departure <- function(term) {
  list(sentence = "The areas' effects may differ between the thresholds.")
}

# One `part` of all their descriptions, or NULL if there is none. Crossed terms are only counted.
describe_terms <- function(terms, part, between) {
  crossed <- length(terms_of(terms, "crossed"))
  counted <- list(
    name = count_of(crossed, "crossed term"),
    sentence = paste0("The formula adds ", count_of(crossed, "further random effect"), ".")
  )
  words <- unlist(pluck_each(c(lapply(terms, describe_term), if (crossed) list(counted)), part))
  if (length(words)) paste(words, collapse = between)
}
