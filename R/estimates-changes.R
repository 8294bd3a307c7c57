#' Changes between periods
#'
#' The difference between two periods in each area, from a fit with `time`. It comes from the
#' joint draws, so its interval allows for what the two estimates share.
#'
#' A panel that interviews the same people again measures changes better than its levels. The fit
#' allows for that if its design names those people or clusters, or if it has `correlation`.
#'
#' @inheritParams estimates
#' @param from,to Periods, as numbers, Dates or strings. By default `to` is the last one, and
#'   `from` the one before it. Vectors give several changes.
#' @param by `NULL` for the areas, or groups as in [estimates()]. `~1` gives the overall change.
#' @param ... `statistic`, `probs`, `threshold` and `category`, as in [estimates()].
#' @return A data frame with a row for each area and change: `area`, `from`, `to`, the `estimate`
#'   of `to` less `from` with its `sd`, `lower`, `upper` and `mcse`, and the `probability` of a
#'   rise.
#' @examples
#' # Simulated data.
#' panel <- expand.grid(district = 1:12, year = 2020:2023, variance = 0.1)
#' panel$y <- rnorm(12)[panel$district] + 0.3 * (panel$year - 2020) + rnorm(48, 0, 0.4)
#' fit <- sae_area(y ~ 1, panel, ~district, ~variance, time = ~year)
#' changes(fit, from = 2020, to = 2023)
#' @export
changes <- function(fit, from = NULL, to = NULL, by = NULL, level = 0.95, interval = "hdi", ...) {
  fit <- check_fit(fit)
  summary <- summary_request(level, interval)
  periods <- require_periods(fit)
  found <- domain_draws(fit, by = by_period(fit, by), ...)
  rows_for_each(fit, found, function(own) change_rows(fit, own, from, to, periods, summary))
}

change_rows <- function(fit, found, from, to, periods, summary) {
  keys <- found$domains$keys
  index <- period_index(keys, periods)
  pairs <- period_pairs(from, to, index$keys)
  one <- function(from, to) {
    later <- which(index$period == to)
    earlier <- which(index$period == from)
    earlier <- earlier[match(index$place[later], index$place[earlier])]
    if (all(is.na(earlier))) {
      stop_saefuse(
        "values", "No area has an estimate in both ", listing(index$labels[c(from, to)]), "."
      )
    } else if (anyNA(earlier) || length(later) < sum(index$period == from)) {
      note(
        "Areas that lack one of the periods ", listing(index$labels[c(from, to)]), " are left out."
      )
    }
    later <- later[!is.na(earlier)]
    earlier <- earlier[!is.na(earlier)]
    warn_changed_groups(fit, found$domains, earlier, later)
    change <- take_columns(found$draws, later) - take_columns(found$draws, earlier)
    period <- function(rows) shown_periods(keys[[periods$name]][rows], periods)
    data.frame(
      area = place_labels(take_rows(keys, later), periods), from = period(earlier),
      to = period(later), difference_columns(change, fit$control, summary)
    )
  }
  do.call(rbind, Map(one, pairs$from, pairs$to))
}

warn_changed_groups <- function(fit, domains, earlier, later) {
  place <- period_index(fit$areas$keys, fit$areas$periods)$place
  domain <- replace(domains$index, domains$weight %in% 0, NA)
  before <- place[domains$area[domain %in% earlier]]
  after <- place[domains$area[domain %in% later]]
  changed <- match(c(setdiff(before, after), setdiff(after, before)), place)
  if (length(changed)) {
    labels <- place_labels(take_rows(fit$areas$keys, changed), fit$areas$periods)
    warn_saefuse(
      "areas", "The groups hold ", listing(labels), " in only one of the two periods, so their ",
      "changes include those areas' coming or going.",
      remedy = "Give `population` every area in every period."
    )
  }
}

require_periods <- function(fit) {
  if (!has_periods(fit$areas$periods)) {
    stop_saefuse("argument", "This fit has no periods.", remedy = "Fit it with `time =`.")
  }
  fit$areas$periods
}

period_pairs <- function(from, to, keys) {
  to <- if (is.null(to)) nrow(keys) else chosen_keys(to, keys, "to", "periods")
  from <- if (is.null(from)) to - 1 else chosen_keys(from, keys, "from", "periods")
  if (any(from == 0) || !(length(from) == length(to) || min(length(from), length(to)) == 1)) {
    stop_saefuse("argument", "`from` must be one period, or one for each of `to`.")
  }
  list(from = from, to = to)
}
