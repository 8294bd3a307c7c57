#' Changes between periods
#'
#' The difference between two periods in each area, from a fit with `time`. It comes from the
#' joint draws, so its interval allows for what the two estimates share.
#'
#' Sampling errors are taken as independent between periods. In a rotating panel they are not, and
#' the true uncertainty of a change is then usually smaller.
#'
#' @inheritParams estimates
#' @param from,to Periods, as numbers, Dates or strings. By default `to` is the last one, and
#'   `from` the one before it. Vectors give several changes.
#' @param by `NULL` for the areas, or groups as in [estimates()]. `~1` gives the overall change.
#' @param ... `statistic`, `probs` and `threshold`, as in [estimates()].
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
  by <- by_period(fit, by)
  domains <- suppressMessages(suppressWarnings(find_domains(fit, by)))
  parts <- domains$parts
  index <- period_index(parts, periods)
  pairs <- period_pairs(from, to, index$labels, parts[[periods$name]])
  draws <- area_draws(fit, by = by, ...)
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
    warn_changed_groups(fit, domains, earlier, later)
    change <- draws[, later, drop = FALSE] - draws[, earlier, drop = FALSE]
    values <- summary_columns(summarise_draws(change, control_for(fit, change), summary))
    period <- function(rows) shown_periods(fit, parts[[periods$name]][rows])
    data.frame(
      area = place_labels(take_rows(parts, later), periods), from = period(earlier),
      to = period(later), values[names(values) != "cv"], probability = unname(colMeans(change > 0))
    )
  }
  with_indicator_label(do.call(rbind, Map(one, pairs$from, pairs$to)), fit, list(...))
}

warn_changed_groups <- function(fit, domains, earlier, later) {
  if (domains$kind == "areas") {
    return(invisible())
  }
  rows <- domains$kind == "rows"
  area <- if (rows) fit$population$area else seq_along(domains$index)
  domain <- if (rows) domains$rows else replace(domains$index, domains$weight %in% 0, NA)
  places <- place_labels(fit$keys, fit_periods(fit))[area]
  before <- places[domain %in% earlier]
  after <- places[domain %in% later]
  if (!setequal(before, after)) {
    warn_saefuse(
      "areas", "The groups hold ", listing(c(setdiff(before, after), setdiff(after, before))),
      " in only one of the two periods, so their changes include those areas' coming or going.",
      remedy = "Give `population` every area in every period."
    )
  }
}

require_periods <- function(fit) {
  fit_periods(fit) %||%
    stop_saefuse("argument", "This fit has no periods.", remedy = "Fit it with `time =`.")
}

# `by`, crossed with the fit's period.
by_period <- function(fit, by) {
  by <- evaluated_columns(by, "by")
  if (is.null(by) || is.data.frame(by)) {
    return(by)
  }
  sides <- lapply(unname(key_formulas(by, "by")), `[[`, 2)
  sides <- c(sides, fit_periods(fit)$written)
  rlang::new_formula(
    NULL, Reduce(function(a, b) call("+", a, b), sides), environment(by) %||% baseenv()
  )
}

period_pairs <- function(from, to, labels, key) {
  shown <- shown_keys(key)[match(labels, coded_keys(key))]
  find <- function(periods, name) {
    found <- match_keys(periods, labels, name, "fit")
    found[is.na(found)] <- match(as.character(periods), shown)[is.na(found)]
    if (anyNA(found) || length(found) == 0) {
      stop_argument(
        name, paste("among the periods", listing(labels, most = 12)), periods[is.na(found)]
      )
    }
    found
  }
  to <- if (is.null(to)) length(labels) else find(to, "to")
  from <- if (is.null(from)) to - 1 else find(from, "from")
  if (any(from == 0) || !(length(from) == length(to) || min(length(from), length(to)) == 1)) {
    stop_saefuse("argument", "`from` must be one period, or one for each of `to`.")
  }
  list(from = from, to = to)
}
