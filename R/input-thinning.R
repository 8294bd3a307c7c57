# Keeps a weighted subset of a census whose distinct rows are too many to hold. The rows of each
# domain are put in order of a rough prediction and cut into slices, and one row stands for each
# slice. Its weight is then calibrated to the domain's size and means (Deville and Sarndal 1992).

# The fewest slices of a domain, and of one cell or crossed group inside it.
fewest_slices <- 200
fewest_group_slices <- 50
# Calibration moves weight only inside runs of so many slices, which keeps the predictions' shape.
slices_in_run <- 8
# It leaves alone the slices whose scores are over so many standard deviations from their mean.
far_score <- 2.5
# The sampled rows that a guide is fitted to.
most_guide_rows <- 50000
# Calibration takes a few steps, none of which cuts a weight by more than this factor. Its ridge
# gives up on the means that the subset can hardly move.
calibration_steps <- 3
least_adjustment <- 0.3
calibration_ridge <- 1e-3

# A guide is a frozen formula, its `basis`, and rough `slopes` for the columns of its design matrix.
# They are from least squares on the outcome's normal scores.
new_guide <- function(basis, x, y) {
  y <- if (is.matrix(y)) y[, 1] / rowSums(y) else xtfrm(y)
  rows <- which(is.finite(y))
  rows <- rows[evenly_spaced(length(rows), most_guide_rows)]
  slopes <- if (length(rows) > 1 && ncol(x) > 0) {
    scores <- stats::qnorm(rank(y[rows]) / (length(rows) + 1))
    stats::lm.fit(cbind(1, take(x, rows)), scores)$coefficients[-1]
  }
  list(basis = basis, slopes = slopes[!is.na(slopes)])
}

# The guide from the terms of a `formula` that both the sample, `data`, and a `table` have.
formula_guide <- function(formula, data, table) {
  terms <- side_terms(formula)
  variables <- term_variables(terms)
  shared <- vapply(variables, function(expression) {
    names <- free_names(expression)
    any(has_column(data, names)) && all(has_column(data, names) == has_column(table, names))
  }, NA)
  labels <- attr(terms, "term.labels")
  whole <- vapply(seq_along(labels), function(k) all(shared[attr(terms, "factors")[, k] > 0]), NA)
  labels <- c("1", labels[whole], vapply(variables[shared], deparse1, "", backtick = TRUE))
  basis <- freeze_formula(stats::reformulate(labels, env = environment(formula)), data)
  frame <- model_frame(basis$variables, data, seq_len(data$rows))
  rows <- which(is_finite_row(frame))
  if (length(rows) == 0) {
    return(NULL)
  }
  basis <- with_categories(basis, list(take_rows(frame, rows)))
  # A table of areas may lack the outcome, and what is wrong with one is for the model to say.
  y <- unless_refused(evaluate_variable(freeze_outcome(formula, data), data), rep(NA, data$rows))
  new_guide(basis, design_matrix(basis, take_rows(frame, rows), data$name), take(y, rows))
}

is_finite_row <- function(frame) {
  finite <- lapply(frame, function(x) if (is.numeric(x)) replace(x, is.infinite(x), NA) else x)
  !is_incomplete(finite, nrow(frame))
}

# What thinning reads of each row: its `size` and `people`, the guide's design matrix `x` and its
# `score`, and whether it is `valid`. A row that is not will be refused when the table is read.
describe_rows <- function(batch, guide, plan, needs) {
  rows <- seq_len(batch$rows)
  numbers <- function(variables) {
    if (length(variables)) variable_numbers(variables[[1]], batch, rows) else rep(1, batch$rows)
  }
  size <- numbers(plan$size)
  people <- numbers(needs$people)
  frame <- model_frame(if (length(guide)) fixed_variables(guide$basis), batch, rows)
  valid <- is_finite_row(frame) & is.finite(size * people) & size >= 0 & people >= 0
  x <- if (length(guide) && any(valid)) {
    design_matrix(guide$basis, take_rows(frame, pmax(rows * valid, which.max(valid))), batch$name)
  } else {
    matrix(0, batch$rows, 0)
  }
  slopes <- as.double(guide$slopes)[match(colnames(x), names(guide$slopes))]
  score <- drop(x %*% replace(slopes, is.na(slopes), 0))
  list(size = size, people = people, x = x, score = score, valid = valid)
}

# The batch with fewer rows, if its table is being `thinned`. A domain's share of the rows that may
# be held follows the square root of its size. Linked rows, and small domains, stay as they are.
thinned_batch <- function(batch, thinned, plan, needs) {
  if (is.null(thinned)) {
    return(batch)
  }
  batch <- sorted_batch(batch)
  rows <- suppressMessages(suppressWarnings(describe_rows(batch, thinned$guide, plan, needs)))
  counted <- rows$valid & rows$size * rows$people > 0
  rows$mass <- batch$copies * ifelse(counted, rows$size * rows$people, 1)
  rows$group <- batch_groups(batch, plan$groups)
  measured <- setdiff(names(batch$columns), c(thinned$domains, plan$groups, plan$id))
  measures <- Filter(function(x) is.numeric(x) && all(is.finite(x)), batch$columns[measured])
  domain <- group_index(list(batch_groups(batch, plan$domains), 1L + counted + rows$valid))
  # A domain that fills several batches is thinned in as many parts.
  parts <- ceiling(plan$counts / batch_rows())
  rate <- most_database_rows() / 2 / sum(sqrt(plan$counts * parts))
  copies <- batch$copies
  free <- which(!(batch[["linked"]] %||% logical(batch$rows)))
  for (own in split(free, domain[free])) {
    slices <- max(rate * sqrt(sum(copies[own])), fewest_slices)
    if (length(own) > slices) {
      part <- c(take_each(rows, own), list(copies = copies[own]))
      part$x <- balanced_columns(part, take_each(measures, own))
      copies[own] <- thinned_copies(part, slices, counted[own[1]], whole = length(plan$size) == 0)
    }
  }
  take_batch(batch, which(copies > 0), copies[copies > 0])
}

# What keeps its mean in a domain's `rows`: the design matrix, the number of households, and the
# table's own `measures`. Those also keep their spread, and their covariance with the score, since
# the score is only one direction of those that a model may use.
balanced_columns <- function(rows, measures) {
  centred <- function(x) x - stats::weighted.mean(x, rows$mass)
  score <- centred(rows$score)
  seconds <- lapply(measures, function(x) centred(x) * cbind(centred(x), score))
  do.call(cbind, unname(c(list(rows$x, 1 / rows$people), measures, seconds)))
}

# New copies for the `rows` of one domain, most of them zero. They are `whole` numbers if rows are
# units. Rows that are not `counted` in any estimate need only keep their number.
thinned_copies <- function(rows, slices, counted, whole) {
  group <- match(rows$group, unique(rows$group))
  chosen <- slice_rows(rows$score, rows$mass, group, slices)
  copies <- chosen$mass * (rows$copies / rows$mass)[chosen$row]
  if (counted) {
    target <- drop(rows$mass %*% rows$x) / sum(rows$mass)
    own <- group[chosen$row]
    place <- sequence(tabulate(own))
    run <- group_index(list(own, ifelse(chosen$far, -place, (place - 1) %/% slices_in_run)))
    mass <- calibrated_mass(take(rows$x, chosen$row), chosen$mass, run, target)
    copies <- copies * mass / chosen$mass
    units <- sum(rows$copies * rows$size)
    copies <- copies * units / sum(copies * rows$size[chosen$row])
  }
  if (whole) {
    copies <- diff(c(0, round(cumsum(copies))))
  }
  replace(numeric(length(group)), chosen$row, copies)
}

# Cuts each group's rows into slices along their score. Gives each slice's middle `row`, its `mass`
# and whether it is `far` out, in that order. Slices are thinner in the tails, on which a mean or a
# Gini coefficient rests. The quartic term is capped, or one wild row would take them all.
slice_rows <- function(score, mass, group, slices) {
  sorted <- order(group, score)
  centred <- score[sorted] - stats::weighted.mean(score, mass)
  mass <- mass[sorted]
  group <- group[sorted]
  squared <- centred^2 / max(stats::weighted.mean(centred^2, mass), 1e-300)
  width <- mass * (1 + squared + pmin(squared, 36)^2 / 8)
  widths <- group_sums(width, group, max(group))
  count <- pmax(ceiling(slices * widths / sum(widths)), fewest_group_slices)
  position <- (cumsum(width) - width / 2 - (cumsum(widths) - widths)[group]) / widths[group]
  slice <- (cumsum(count) - count)[group] + pmin(floor(position * count[group]), count[group] - 1)
  ends <- cumsum(mass)[!duplicated(slice, fromLast = TRUE)]
  masses <- group_sums(mass, match(slice, unique(slice)), length(ends))
  middle <- pmin(findInterval(ends - masses / 2, cumsum(mass)) + 1L, length(mass))
  list(row = sorted[middle], mass = masses, far = squared[middle] > far_score^2)
}

# Masses near `mass`, with the same sum in each group, that give the columns of `x` their `target`
# means.
calibrated_mass <- function(x, mass, group, target) {
  totals <- group_sums(mass, group, max(group))
  for (step in seq_len(calibration_steps)) {
    share <- mass / sum(mass)
    inside <- x - (group_sums(mass * x, group, max(group)) / totals)[group, , drop = FALSE]
    spread <- sqrt(drop(share %*% inside^2))
    free <- which(spread > 1e-8 * (abs(target) + 1e-8))
    if (length(free) == 0) break
    scaled <- sweep(take_columns(inside, free), 2, spread[free], `/`)
    gap <- (target - drop(share %*% x))[free] / spread[free]
    tilt <- solve(crossprod(scaled, share * scaled) + diag(calibration_ridge, length(free)), gap)
    mass <- mass * pmax(1 + drop(scaled %*% tilt), least_adjustment)
    mass <- mass * (totals / group_sums(mass, group, max(group)))[group]
  }
  mass
}
