# With `id`, a prediction's `link` gives each sampled unit's row of it.

with_links <- function(fit) {
  population <- fit$population
  if (length(population$id) == 0) {
    return(fit)
  }
  sample <- fit$sample
  ids <- Map(common_ids, sample$id, population$id)
  candidates <- which(ids[[1]]$census %in% ids[[1]]$sample)
  key <- function(area, side, rows) {
    parts <- lapply(ids, function(id) match(id[[side]][rows], id$sample, incomparables = NA))
    text <- do.call(paste, c(list(area[rows]), unname(parts)))
    replace(text, is_incomplete(parts, length(text)), NA)
  }
  own <- key(sample$area, "sample", seq_along(sample$area))
  census <- key(population$area, "census", candidates)
  link <- candidates[match(own, census, incomparables = NA)]
  check_links(fit, link, candidates[duplicated(census, incomparables = NA) & census %in% own])
  link[duplicated(link, incomparables = NA)] <- NA
  original <- fit$prediction$original
  unlinked <- if (is.null(original)) are_strangers(fit, link) else is.null(original$prediction$link)
  if (unlinked) {
    return(fit)
  }
  if (!is.null(fit$prediction$original)) {
    # A household whose covariates have changed is a fresh one, unless its whole area is as it was.
    before <- linked_covariates(original, original$prediction$link)
    changed <- rowSums(abs(linked_covariates(fit, link) - before) > 1e-9 * abs(before)) > 0
    link[!changed %in% FALSE] <- NA
  }
  fit$prediction$link <- link
  fit
}

linked_covariates <- function(fit, link) {
  target <- patterned_target(fit)
  target$x[by_row(seq_len(nrow(target$x)), target)[match(link, target$row)], , drop = FALSE]
}

# A household's covariates in a census and in a survey are far more alike than this, inside areas,
# even years apart. With fewer than `fewest_linked` pairs that cannot be seen.
least_link_correlation <- 0.4
fewest_linked <- 20

# Whether the identifiers join households that have little in common, with a warning if so.
are_strangers <- function(fit, link) {
  rows <- which(!is.na(link))
  coefficients <- replace(colMeans(fit$posterior$effects$coefficients), fit$prediction$borrowed, 0)
  area <- fit$sample$area[rows]
  inside <- function(x) {
    fitted <- drop(x %*% coefficients)
    fitted - stats::ave(fitted, area)
  }
  own <- inside(fit$sample$x[rows, , drop = FALSE])
  listed <- inside(linked_covariates(fit, link[rows]))
  varies <- sum(own^2) > 1e-12 * sum(fit$posterior$effects$dispersion[1]^2 * length(rows))
  correlation <- sum(own * listed) / sqrt(sum(own^2) * sum(listed^2))
  enough <- length(rows) - length(unique(area)) >= fewest_linked
  strangers <- enough && varies && isTRUE(correlation < least_link_correlation)
  if (strangers) {
    warn_saefuse(
      "keys", "The households that ", code(names(fit$sample$id)),
      " joins have other covariates in ",
      "`population` than in `data`: their predictions correlate by ", round(correlation, 2),
      " inside areas. So it is not used.",
      remedy = "Give identifiers that both tables share, or leave `id` out."
    )
  }
  strangers
}

check_links <- function(fit, link, repeated) {
  population <- fit$population
  sample <- fit$sample
  names <- code(names(sample$id))
  shown <- function(ids, rows) listing(do.call(paste, lapply(unname(ids), `[`, rows)), most = 3)
  if (length(repeated)) {
    stop_saefuse(
      "keys", names, " repeats inside an area of `", population$name, "`: ",
      shown(population$id, repeated), ".",
      remedy = "`id` must name one row there. Give one row a household, or add columns to `id`."
    )
  }
  if (!is.null(fit$prediction$original)) {
    return(invisible())
  }
  lost <- which(is.na(link) & !is.na(population$kind[sample$area]))
  if (all(is.na(link)) && length(lost)) {
    listed <- utils::head(which(!is_incomplete(population$id, length(population$area))), 4)
    stop_saefuse(
      "keys", "No ", names, " of `data` (", shown(sample$id, lost), ") is in the same area of ",
      "`population` (", shown(population$id, listed), ").",
      remedy = "Spell them alike in both, or leave `id` out."
    )
  }
  if (length(lost)) {
    warn_saefuse(
      "keys", "`population` lacks ", count_of(length(lost), "sampled unit"), " in their areas, by ",
      names, ": ", shown(sample$id, lost), ". They inform the model, and are not counted as known."
    )
  }
  again <- which(duplicated(link, incomparables = NA))
  if (length(again)) {
    warn_saefuse(
      "keys", names, " repeats inside an area of `data`: ", shown(sample$id, again),
      ". Every row is fitted as a unit of its own, and the first is kept as known.",
      remedy = "If rows are people, give one row a household, and its size in `people`."
    )
  }
}
