# Groups inside the areas of a benchmarked fit. An area's parts move as areas do towards a target,
# until they add up to its benchmarked figure in every draw.

# `areas` are the benchmarked draws of every area, for a `statistic` that is an average.
benchmarked_parts <- function(fit, domains, statistic, areas, summary) {
  rest <- domains$count + 1L
  domains$index <- replace(domains$index, is.na(domains$index), rest)
  domains$sample[is.na(domains$sample)] <- rest
  parts <- crossed_domains(fit, every_area(fit), domains, seq_len(rest))
  check_draws_size(2 * parts$count * block_count(fit), fit$control)
  whole <- unique(parts$outer)
  area <- match(parts$outer, whole)
  request <- list(
    draws = predict_domains(fit, parts, statistic), area = seq_len(parts$count), domain = area,
    domains = as.double(length(whole)), se = numeric(length(whole)),
    weight = parts$size / group_sums(parts$size, area, length(whole))[area],
    figures = take_columns(areas, whole)
  )
  meet <- function(range) {
    engine("benchmark", c(request, range = range), control_for(fit$control, areas))
  }
  moved <- if (has_categories(fit)) {
    tilted_parts(fit, request)
  } else {
    meet(if (statistic$name == "mean") moving_range(fit, meet) else share_range(areas))
  }
  inner <- replace(parts$inner, parts$inner == rest, NA)
  combine_draws(moved, fit$control, inner, parts$size / domains$size[inner], summary)
}

# The range whose scale a fit's means move on. A normal model's move in a straight line, unless that
# takes them out of their range. `meet` gives the draws as they move on a range's scale.
moving_range <- function(fit, meet) {
  range <- outcome_range(fit)
  own <- fit$blueprint$finish$range
  if (range != "any" || own == "any") {
    return(range)
  }
  ends <- range(suppressMessages(suppressWarnings(meet("any"))))
  if (ends[1] < 0 || ends[2] > outcome_ranges[[own]][2]) own else range
}

# Negative outcomes can take a gap past 1.
share_range <- function(draws) {
  if (max(draws) <= 1) "proportion" else "positive"
}

# The draws of the parts in a `request` of benchmarked_parts(), which add up to their areas'.
tilted_parts <- function(fit, request) {
  count <- block_count(fit)
  engine("tilt", list(
    draws = request$draws, column = request$area, weight = request$weight, domain = request$domain,
    domains = request$domains, group = rep(seq_len(request$domains), each = count),
    category = rep(seq_len(count), request$domains), se = numeric(count * request$domains),
    figures = matrix(request$figures, draw_count(fit$control))
  ), fit$control)$draws
}
