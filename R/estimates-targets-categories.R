# Benchmarks for an outcome with several categories. A group's targets are met together, so that
# each area's shares still add up to 1.

benchmark_categories <- function(fit, targets, statistic, widen) {
  if (is_expression(statistic)) {
    stop_saefuse("argument", "The targets must be the categories' own shares or totals.")
  }
  domains <- benchmark_domains(fit, targets$by)
  targets <- stack_rows(lapply(targets$each, function(own) {
    own$group <- target_groups(own, domains)
    own$surveyed <- rep_len(
      are_survey_figures(share_fit(fit, own$category[1], TRUE), own, domains, statistic),
      length(own$group)
    )
    own[c("value", "se", "group", "category", "surveyed")]
  }))
  targets <- c(targets, list(size_error = benchmark_size_error(fit, targets, domains, statistic)))
  domains$weight <- area_weights(fit, domains, statistic)
  targets <- with_whole_groups(targets, domains, fit)
  levels <- fit$request$outcome$levels[targets$category]
  labels <- paste0(domains$labels[targets$group], ": ", levels)
  earlier <- nrow(fit$adjustments$benchmark)
  wider <- each_once(widened_shares(fit, targets, domains, labels, widen))
  sums <- lapply(seq_along(labels), function(k) {
    areas <- which(domains$index == targets$group[k])
    list(
      row = earlier + k, areas = areas, weight = domains$weight[areas],
      category = targets$category[k], set = earlier + match(targets$group[k], targets$group)
    )
  })
  record <- replace(target_record(targets, domains, statistic$name, wider$widened), "group", labels)
  entry <- list(
    benchmark = rbind(fit$adjustments$benchmark, record),
    constraints = c(fit$adjustments$constraints, sums[targets$se == 0])
  )
  meet <- function(sums) {
    every <- list(value = entry$benchmark$target, se = c(numeric(earlier), targets$spread))
    tilted(fit, wider$draws, sums, target_draws(every, 0, fit$control), every$se)
  }
  moved <- meet(c(sums, fit$adjustments$constraints))
  if (!moved$held) {
    moved <- meet(sums)
    entry <- without_broken_targets(fit, entry, moved$draws)
  }
  fit$prediction$draws <- moved$draws
  fit$adjustments[names(entry)] <- entry
  fit
}

# The `draws`, moved until each of the `sums` meets its row of the `figures`, and whether all
# `held`.
tilted <- function(fit, draws, sums, figures, se) {
  rows <- vapply(sums, `[[`, 1, "row")
  sets <- vapply(sums, `[[`, 1, "set")
  request <- c(sum_request(draws, sums[!duplicated(sets)]), list(
    group = match(sets, unique(sets)), category = vapply(sums, `[[`, 1L, "category"),
    figures = take_columns(figures, rows), se = se[rows]
  ))
  engine("tilt", request, fit$control)
}

# The `entry` without those of the fit's earlier targets that the `draws` miss.
without_broken_targets <- function(fit, entry, draws) {
  earlier <- fit$adjustments$constraints
  broken <- vapply(earlier, function(own) {
    sums <- category_block(take_columns(draws, own$areas), own$category, fit) %*% own$weight
    any(abs(sums - entry$benchmark$target[own$row]) > 1e-8 * sum(own$weight))
  }, NA)
  without_targets(entry, vapply(earlier[broken], `[[`, 1, "row"))
}

# The groups `by`, and `each` category's targets as read_targets() gives them.
read_category_targets <- function(fit, target, by, se, category) {
  if (!is.null(category)) {
    if (length(category) != 1) {
      stop_argument("category", "one category", category)
    }
    if (is.null(by) && is.numeric(target) && !is.null(names(target))) {
      stop_saefuse("argument", "Name the category in `target` or in `category`, not in both.")
    }
    read <- read_targets(target, by, se)
    read$category <- rep(chosen_levels(fit, category, "category"), length(read$value))
    return(list(each = list(read), by = read$by))
  }
  table <- target_table(fit, target, se)
  category <- chosen_levels(fit, table$category, "target")
  table$category <- NULL
  rows <- Filter(function(own) !all(is.na(table$target[own])), split(seq_along(category), category))
  if (length(rows) == 0) {
    stop_argument("target", "finite numbers", table$target)
  }
  each <- lapply(unname(rows), function(own) {
    part <- take_rows(table, own)
    keyed <- length(setdiff(names(part), c("target", "se"))) > 0
    read <- if (keyed) read_targets(part, by, 0) else read_targets(part$target, by, part$se)
    c(read, list(category = rep(category[own[1]], length(read$value))))
  })
  list(each = each, by = each[[1]]$by)
}

# The targets as a long table, with the columns `category`, `target` and `se`, and any of groups.
target_table <- function(fit, target, se) {
  outcome <- fit$request$outcome
  if (is.numeric(target) && length(dim(target)) < 2 && !is.null(names(target))) {
    own <- list(category = names(target), target = as.double(target))
    return(as_frame(c(own, list(se = target_errors(se, target))), length(target)))
  }
  table <- if (is.data.frame(target)) read_table(target, "target")$columns
  long <- intersect(c("category", outcome$name), names(table))[1]
  wide <- intersect(names(table), outcome$levels)
  if (!is.na(long) && "target" %in% names(table)) {
    names(table)[names(table) == long] <- "category"
    table <- as_frame(table, nrow(target))
  } else if (length(wide)) {
    others <- as_frame(table[setdiff(names(table), wide)], nrow(target))
    values <- unlist(Map(as_numbers, table[wide], wide, "target"), use.names = FALSE)
    table <- take_rows(others, rep(seq_len(nrow(target)), length(wide)))
    table[c("category", "target")] <- list(rep(wide, each = nrow(target)), values)
  } else {
    stop_saefuse(
      "argument", "`target` must say which of ", listing(outcome$levels, most = 12), " it is for.",
      remedy = "Give numbers named by category, or a data frame with `category` and `target`."
    )
  }
  with_columns(table, list(se = target_errors(se, table$target)))
}

# Published shares that were rounded may miss their whole by this much.
rounded_whole <- 0.02

# The `targets`, which add up to their group if they are for all its categories. Their errors then
# add up to zero, so as independent evidence each has a larger `spread` than its standard error.
with_whole_groups <- function(targets, domains, fit) {
  inside <- which(!is.na(domains$index))
  whole <- group_sums(domains$weight[inside], domains$index[inside], domains$count)[targets$group]
  check_targets_between(targets$value, 0 * whole, whole)
  count <- block_count(fit)
  complete <- tabulate(targets$group)[targets$group] == count
  in_group <- function(values) group_sums(values, targets$group, domains$count)[targets$group]
  sums <- in_group(targets$value)
  # Exact targets give way only if all are exact.
  free <- targets$se > 0 | in_group(targets$se) == 0
  scale <- ifelse(complete & free, 1 + (whole - sums) / in_group(free * targets$value), 1)
  impossible <- ifelse(complete, abs(sums / whole - 1) > rounded_whole | scale <= 0, sums >= whole)
  for (k in which(impossible)) {
    stop_saefuse(
      "values", "The targets for ", listing(domains$labels[targets$group[k]]), " add up to ",
      big(signif(sums[k], 6)), ", but all its categories together have ", big(signif(whole[k], 6)),
      if (complete[k]) "." else ". That leaves nothing for those without a target.",
      remedy = "Give shares, or totals of the fit's own population."
    )
  }
  if (any(complete & abs(sums / whole - 1) > 1e-6)) {
    note("The targets do not quite add up to their groups, so they are scaled until they do.")
  }
  targets$value <- targets$value * scale
  uncertain <- pmax(in_group(targets$se > 0), 2)
  targets$spread <- targets$se * ifelse(complete, sqrt(uncertain / (uncertain - 1)), 1)
  c(targets, list(power = ifelse(complete, sqrt((count - 1) / count), 1)))
}

# The fit's `draws`, with errors on the odds of each category whose target shows the survey to be
# biased, and how far each target `widened` them. Errors in all categories partly cancel.
widened_shares <- function(fit, targets, domains, labels, widen) {
  draws <- wider <- fit$prediction$draws
  widened <- numeric(length(labels))
  for (level in unique(targets$category)) {
    own <- which(targets$category == level)
    areas <- which(domains$index %in% targets$group[own])
    before <- category_block(draws, level, fit)
    request <- list(
      draws = before, area = areas, domain = match(domains$index[areas], targets$group[own]),
      domains = as.double(length(own)), weight = domains$weight, range = "proportion"
    )
    step <- nrow(fit$adjustments$benchmark) + match(level, fit$request$outcome$order) - 1
    after <- widened_draws(
      request, c(take_each(targets, own), widen = widen), labels[own], fit$control, step
    )
    widened[own] <- after$widened
    if (any(after$widened > 0)) {
      power <- replace(numeric(ncol(draws)), areas, targets$power[own][request$domain])
      change <- sweep(stats::qlogis(after$draws) - stats::qlogis(before), 2, power, `*`)
      rows <- nrow(before) * (level - 1) + seq_len(nrow(before))
      wider[rows, ] <- wider[rows, ] * exp(replace(change, !is.finite(change), 0))
    }
  }
  if (any(widened > 0)) {
    wider <- wider / in_every_block(block_sum(wider, fit), fit)
  }
  list(draws = wider, widened = widened)
}
