# A hash of a value's content, which is the same in every R session.
fingerprint <- function(value) {
  content <- function(value) {
    if (is.function(value) || is.language(value)) {
      deparse(value)
    } else if (is.list(value)) {
      lapply(unclass(value), content)
    } else if (is.atomic(value)) {
      list(as.vector(unclass(value)), names(value), levels(value), dim(value))
    }
  }
  # The header holds R's version, and format 2 writes `1:3` as it does any other integers.
  rlang::hash(serialize(content(value), NULL, version = 2)[-(1:14)])
}
