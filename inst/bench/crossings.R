# Random crossings of the package's options, and the rules that must hold in every one of them.
#
# `check_crossing(draw_crossing(7))` checks one, and a second argument names some of its rules.
# `draw_crossing(7, door = "cells")` fixes a choice. `check_crossings()` takes a list of them.
# To look inside one, `fit_crossing(crossing, crossing_tables(crossing))` gives its fit.
# It needs callr, dbplyr, haven, RSQLite, sf and survey.

# The crossing ------------------------------------------------------------------------------------

crossing_families <- c("gaussian", "binomial", "poisson", "gamma", "negative_binomial")

# Choices given in `...` are kept, and later ones follow from them. Each choice takes one random
# number whether it is given or not, so fixing one leaves the unrelated ones as they were.
draw_crossing <- function(seed, ...) {
  set.seed(seed)
  given <- list(...)
  pick <- function(name, options, chances = rep(1, length(options))) {
    drawn <- options[findInterval(stats::runif(1), cumsum(chances) / sum(chances)) + 1]
    if (name %in% names(given)) given[[name]] else drawn
  }
  flip <- function(name, chance) pick(name, c(TRUE, FALSE), c(chance, 1 - chance))

  door <- pick("door", c("unit", "cells", "subarea", "area", "selection"), c(7, 5, 5, 2.5, 0.7))
  general <- door %in% c("unit", "cells", "subarea")
  structured <- door != "selection"
  family <- pick("family", crossing_families, c(2.5 * structured, 1.5, rep(general, 3)))
  continuous <- has_distribution(door, family)
  samples <- pick(
    "samples", c("survey", "one panel", "two panels", "panel outcome", "panel alone"),
    c(4, 2 * structured, structured, general, general)
  )
  populations <- switch(
    door, unit = c(1.5, 2, 2, 3, 3, 0), cells = c(0.1, 0.1, 0, 6, 3, 0),
    subarea = c(1, 0, 0, 0, 0, 4), c(1, 4, 0, 0, 0, 0)
  )
  transform <- flip("transform", if (continuous) 0.35 else 0.02 * general)
  crossing <- list(
    seed = seed, door = door, family = family, samples = samples, transform = transform,
    covariates = flip("covariates", 0.85 * general),
    offset = flip("offset", 0.3 * general),
    area_covariate = flip("area_covariate", if (structured) 0.5 else 0.1),
    neighbours = pick(
      "neighbours", c("none", "pairs", "matrix", "polygons"), c(7, rep(structured, 3))
    ),
    time = flip("time", 0.25 * structured),
    area_term = flip("area_term", 0.2 * structured),
    unit_term = flip("unit_term", 0.2 * general),
    slope = flip("slope", 0.15 * general),
    subareas = flip("subareas", 0.8 * (door == "subarea")),
    panel_subareas = flip("panel_subareas", 0.6),
    weights = pick("weights", c("none", "column", "design"), c(1, 2, door != "area")),
    panel_weights = pick("panel_weights", c("propensity", "none", "column"), c(3, 1, 1)),
    bias = pick("bias", c("1", "x", "0"), c(6, general, general / 2)),
    population = pick(
      "population", c("none", "sizes", "means", "cells", "census", "counts"), populations
    ),
    lacks_covariate = flip("lacks_covariate", 0.2),
    unequal = flip("unequal", 0.5),
    areas = pick("areas", c(8, 10, 13, 16), c(3, 2, 1, 0.5 + 10 * transform)),
    crossed_keys = flip("crossed_keys", 0.35),
    keys = pick("keys", c("integer", "zeros", "names", "factor", "labelled")),
    statistic = pick(
      "statistic", c("mean", "total", "quantile", "below", "gini"),
      c(4, 1, rep(if (continuous) 1.5 else 0.08, 3))
    ),
    lacks_area = flip("lacks_area", 0.15 * (samples != "panel alone")),
    draws = pick("draws", 1000),
    two_part = flip("two_part", if (continuous) 0.3 else 0.03 * (general && family == "gaussian")),
    near_zero = flip("near_zero", 0.25 * structured),
    scale = pick("scale", c("arcsine", "logit", "none"), c(2, 1, 1))
  )
  crossing <- with_office_choices(crossing, pick, flip, names(given))
  stopifnot(names(given) %in% names(crossing))
  crossing$call <- deparse1(as.call(c(quote(draw_crossing), as.double(seed), given)))
  crossing
}

# The forms that offices' tables come in. They may change earlier choices that are not `fixed`.
with_office_choices <- function(crossing, pick, flip, fixed) {
  change <- function(name, value) if (!name %in% fixed) crossing[[name]] <<- value
  of_areas <- crossing$door == "area"
  general <- crossing$door %in% c("unit", "cells", "subarea")
  countable <- crossing$samples == "survey" &&
    (!"family" %in% fixed || crossing$family %in% c("poisson", "negative_binomial"))
  crossing$form <- pick(
    "form", c("table", "records", "counts"), c(1, of_areas * c(1.2, 2 * countable))
  )
  count_family <- pick("count_family", c("poisson", "negative_binomial"))
  detailed <- flip("detailed", 0.5)
  if (crossing$form == "counts") {
    change("family", count_family)
    change("offset", TRUE)
  } else if (crossing$form == "records" && detailed) {
    change("weights", "design")
    change("population", "cells")
    change("covariates", TRUE)
  }
  crossing <- c(crossing, list(
    correlation = flip("correlation", 0.4 * crossing$time),
    clusters = flip("clusters", 0.2 * general),
    margins = flip("margins", 0.4 * (crossing$population == "cells" && crossing$door != "subarea")),
    own_lines = flip("own_lines", 0.5 * (crossing$statistic == "below"))
  ))
  binary <- crossing$family == "binomial" && !crossing$two_part && !crossing$transform
  categories <- pick("categories", c("none", "multinomial", "ordinal"), c(1, binary, binary))
  if (categories == "multinomial") {
    change("offset", crossing$offset && crossing$seed %% 5 == 0)
  }
  c(crossing, list(
    categories = categories, category = pick("category", outcome_levels),
    database = flip("database", 0.4 * (crossing$population != "none"))
  ))
}

outcome_levels <- c("low", "mid", "top")

# A crossing with categories follows the share of one of them.
has_categories <- function(crossing) {
  crossing$categories != "none"
}

has_distribution <- function(door, family) {
  door %in% c("unit", "cells") && family == "gaussian"
}

has_rows <- function(crossing) {
  crossing$population %in% c("cells", "census") && crossing$door != "area"
}

is_table <- function(crossing) {
  crossing$door == "area" && crossing$form != "records"
}

key_columns <- function(crossing) {
  c(if (crossing$crossed_keys) "state", "county")
}

period_column <- function(crossing) {
  if (crossing$time) "year"
}

# Crossings that have no meaning, and must be refused.
must_refuse <- function(crossing) {
  alone <- crossing$samples == "panel alone"
  needs_distribution <- crossing$transform || crossing$two_part ||
    !crossing$statistic %in% c("mean", "total")
  any(
    needs_distribution & !has_distribution(crossing$door, crossing$family),
    crossing$door == "cells" & !has_rows(crossing),
    crossing$categories == "multinomial" & crossing$offset,
    crossing$door == "selection" & crossing$area_covariate,
    crossing$door == "unit" & crossing$family == "gaussian" & crossing$offset &
      crossing$population == "none",
    alone & crossing$door == "subarea" & crossing$panel_weights == "propensity",
    # The only sample that has the outcome must say which sub-areas its people are in.
    (alone | crossing$samples == "panel outcome") & crossing$subareas & !crossing$panel_subareas
  )
}

# Crossings whose tables may say too little for what is asked. All others must work.
may_refuse <- function(crossing) {
  knows_x <- crossing$population %in% c("means", "cells", "census") & !crossing$lacks_covariate
  predicts_rows <- crossing$door != "subarea"
  alone <- crossing$samples == "panel alone"
  any(
    must_refuse(crossing),
    predicts_rows & crossing$unit_term & !has_rows(crossing),
    predicts_rows & crossing$slope & !knows_x,
    alone & crossing$population == "none",
    alone & predicts_rows & crossing$covariates & !(knows_x & has_rows(crossing)),
    crossing$statistic == "total" & !knows_sizes(crossing)
  )
}

knows_sizes <- function(crossing) {
  weighted <- (crossing$weights != "none" && !is_table(crossing)) || crossing$form == "counts"
  crossing$population != "none" || (weighted && crossing$samples != "panel alone")
}

# The tables --------------------------------------------------------------------------------------

# Areas on a grid, four across. Three have no sample: one is tiny, one is huge, and one has an
# extreme covariate and a region to itself. `zone` cuts across the regions.
simulate_areas <- function(crossing) {
  count <- crossing$areas + 3
  place <- seq_len(count) - 1L
  areas <- data.frame(
    state = if (crossing$crossed_keys) place %/% 10L + 1L else 1L,
    county = if (crossing$crossed_keys) place %% 10L + 1L else place + 1L,
    region = place %% 4L + 1L, zone = place %% 3L + 1L, east = place %% 4, north = place %/% 4,
    z = round(stats::rnorm(count), 2), sampled = TRUE
  )
  areas$homes <- round(exp(stats::runif(count, log(25), log(if (crossing$unequal) 400 else 40))))
  unsampled <- sample(count, 3)
  areas$sampled[unsampled] <- FALSE
  areas$homes[unsampled[1:2]] <- c(3, if (crossing$unequal) 1500 else 300)
  areas[unsampled[3], c("z", "region")] <- list(4, 5L)
  trend <- 0.2 * (log(areas$homes) - log(50))
  areas$effect <- 0.2 * areas$z + trend + stats::rnorm(count, 0, 0.35)
  areas
}

# Everyone in every period, in homes of three.
simulate_people <- function(crossing, areas) {
  area <- rep(seq_len(nrow(areas)), 3 * areas$homes)
  home <- (sequence(3 * areas$homes) + 2L) %/% 3L
  years <- if (crossing$time) 2020:2022 else 2020
  people <- data.frame(
    lapply(areas[c("state", "county", "region", "z", "sampled")], `[`, area), index = area,
    home = home, year = rep(years, each = length(area))
  )
  count <- nrow(people)
  people$a <- factor(sample(c("low", "mid", "top"), count, TRUE))
  people$b <- factor(sample(c("f", "m"), count, TRUE))
  people$x <- sample(c(-1, 0, 1.5), count, TRUE)
  people$exposure <- sample(c(0.5, 2), count, TRUE)
  home_effect <- rep(stats::rnorm(sum(areas$homes), 0, 0.25), each = 3)
  link <- areas$effect[area] + home_effect + 0.3 * people$x + 0.3 * (people$b == "m") +
    0.15 * as.integer(people$a) + 0.1 * (people$year - 2020) - 0.5 +
    crossing$offset * log(people$exposure) - 1.7 * crossing$near_zero
  people$y <- switch(
    crossing$family,
    gaussian = stats::rnorm(count, link, 0.7),
    binomial = stats::rbinom(count, 1, stats::plogis(link)),
    poisson = stats::rpois(count, 3 * exp(link)),
    gamma = stats::rgamma(count, 4, 4 / exp(link)),
    negative_binomial = stats::rnbinom(count, 4, mu = 3 * exp(link))
  )
  if (crossing$family == "gaussian") {
    skewed <- crossing$transform || crossing$near_zero
    people$y <- if (skewed) 10 * exp((1 + crossing$near_zero) * people$y) else 10 + people$y
  }
  if (has_categories(crossing)) {
    events <- people$y + stats::rbinom(count, 1, stats::plogis(link))
    people$y <- ordered(events, 0:2, outcome_levels)
  }
  if (crossing$two_part) {
    people$y <- people$y * stats::rbinom(count, 1, stats::plogis(1 + link))
  }
  people
}

# Rows of `people`, with uneven weights that add up to each area's size in each period.
with_weights <- function(people, rows) {
  domain <- paste(people$index, people$year)
  uneven <- stats::runif(length(rows), 0.6, 1.6)
  sizes <- as.vector(table(domain)[domain[rows]])
  cbind(people[rows, ], weight = sizes * uneven / stats::ave(uneven, domain[rows], FUN = sum))
}

# A panel favours large `x`, and shares some homes with the survey.
draw_panel <- function(people, crossing) {
  open <- which(people$sampled & people$home %in% 4:25)
  chance <- stats::plogis(0.4 * people$x[open] - if (crossing$time) 1.6 else 0.7)
  panel <- with_weights(people, open[stats::runif(length(open)) < chance])
  # A panel knows its clusters only if it alone has the outcome.
  alone <- crossing$samples %in% c("panel outcome", "panel alone")
  panel$psu <- if (crossing$clusters && alone) 1000 + 100 * panel$index + panel$home %/% 3
  panel[setdiff(names(panel), if (!crossing$panel_subareas) "home")]
}

population_table <- function(crossing, people) {
  domain <- c("index", "state", "county", "region", "z", "year")
  known <- if (!crossing$lacks_covariate) c("x", "exposure")
  count_by <- function(columns) {
    group <- do.call(paste, people[setdiff(columns, c("state", "county", "region", "z"))])
    sums <- rowsum(cbind(N = 1, people[c("x", "exposure")]), group, reorder = FALSE)
    means <- sums[if (crossing$population == "means") known] / sums$N
    data.frame(people[!duplicated(group), columns], N = sums$N, as.matrix(means))
  }
  switch(
    crossing$population,
    none = NULL,
    census = people[c(domain, "a", "b", known)],
    cells = count_by(c(domain, "a", "b", known)),
    counts = {
      sizes <- count_by(domain)
      cbind(sizes[domain], subareas = sizes$N / if (crossing$subareas) 3 else 1)
    },
    count_by(domain)
  )
}

# Each domain's weighted mean and its linearised variance.
direct_table <- function(sample, weighted) {
  weight <- if (weighted) sample$weight else rep(1, nrow(sample))
  domain <- paste(sample$index, sample$year)
  within <- function(values) stats::ave(values, domain, FUN = sum)
  share <- weight / within(weight)
  if (is.factor(sample$y)) {
    for (level in outcome_levels) sample[[level]] <- within(share * (sample$y == level))
    sample$y <- as.double(sample$y)
  }
  sample$estimate <- within(share * sample$y)
  correction <- nrow(sample) / (nrow(sample) - 1)
  sample$variance <- correction * within((share * (sample$y - sample$estimate))^2)
  sample$n_eff <- 1 / within(share^2)
  columns <- c("state", "county", "region", "z", "year", "index", "estimate", "variance", "n_eff")
  sample[!duplicated(domain), c(columns, intersect(outcome_levels, names(sample)))]
}

# What sae_area() reads: the survey's direct estimates, with each panel's beside them.
area_level_table <- function(crossing, survey, panels) {
  direct <- direct_table(survey, crossing$weights != "none")
  for (name in names(panels)) {
    own <- direct_table(panels[[name]], TRUE)
    rows <- match(paste(direct$index, direct$year), paste(own$index, own$year))
    measures <- c("estimate", "variance", "n_eff", intersect(outcome_levels, names(own)))
    direct[paste(name, measures, sep = "_")] <- own[rows, measures]
  }
  direct
}

# Each area's sum of the counts, and of their exposures.
count_table <- function(survey) {
  domain <- paste(survey$index, survey$year)
  for (name in c("y", "exposure")) survey[[name]] <- stats::ave(survey[[name]], domain, FUN = sum)
  survey[!duplicated(domain), c("state", "county", "region", "z", "year", "index", "y", "exposure")]
}

# A table of cells as two margins.
margins_of <- function(cells) {
  own <- list(intersect(c("a", "x", "exposure"), names(cells)), "b")
  lapply(own, function(columns) {
    kept <- setdiff(names(cells), c("N", setdiff(unlist(own), columns)))
    group <- do.call(paste, lapply(cells[kept], function(x) as.vector(unclass(x))))
    cbind(cells[!duplicated(group), kept], N = as.vector(rowsum(cells$N, group, reorder = FALSE)))
  })
}

# A crossing's tables as a user would have them. `unsampled` marks rows of `population`.
crossing_tables <- function(crossing) {
  set.seed(crossing$seed + 1e6)
  areas <- simulate_areas(crossing)
  people <- simulate_people(crossing, areas)
  survey <- with_weights(people, which(people$sampled & people$home <= 6 - 2 * crossing$time))
  survey$psu <- 10 * survey$index + (survey$home + 1) %/% 2
  panels <- list(panel = draw_panel(people, crossing), register = draw_panel(people, crossing))
  panels <- panels[seq_len(switch(crossing$samples, survey = 0, "two panels" = 2, 1))]
  lacking <- if (crossing$lacks_area && crossing$population != "none") which(areas$sampled)[2]
  population <- population_table(crossing, people[!people$index %in% lacking, ])
  data <- switch(
    crossing$samples, "panel alone" = NULL, "panel outcome" = survey[names(survey) != "y"], survey
  )
  if (crossing$form == "counts") {
    data <- count_table(survey)
    population <- if (!is.null(population)) cbind(population, exposure = population$N)
  } else if (is_table(crossing)) {
    data <- area_level_table(crossing, survey, panels)
    panels <- list()
  }
  listed <- if (is.null(population)) areas$sampled else seq_len(nrow(areas)) %in% population$index
  tables <- list(
    data = data, panel = panels[["panel"]], register = panels[["register"]], records = survey,
    population = population, zones = areas[listed, c("state", "county", "zone")],
    graph = if (crossing$neighbours != "none") areas[c("state", "county", "east", "north")]
  )
  hidden <- c(
    "index", "sampled", if (!crossing$crossed_keys) "state", if (!crossing$time) "year"
  )
  tables <- lapply(Filter(Negate(is.null), tables), function(table) {
    table <- data.frame(table[setdiff(names(table), hidden)], row.names = NULL)
    spell_columns(table, c("state", "county", "region", "zone"), crossing$keys)
  })
  extras <- list(
    unsampled = !areas$sampled[population$index],
    line = if (is.numeric(survey$y)) stats::median(survey$y[survey$y > 0]),
    rows = sum(listed) * length(unique(people$year)), map = as_map(tables$zones, crossing)
  )
  c(tables, extras)
}

# Keys --------------------------------------------------------------------------------------------

# Every spelling of a key holds its number, so results can be matched without the package's help.
key_numbers <- function(key) {
  text <- if (is.factor(key)) as.character(key) else as.character(as.vector(unclass(key)))
  as.integer(gsub("[^0-9]", "", text))
}

spell <- function(key, style) {
  number <- key_numbers(key)
  label <- function(number) sprintf("Place %02d", number)
  switch(
    style,
    integer = number,
    double = as.double(number),
    text = as.character(number),
    zeros = sprintf("%03d", number),
    factor = factor(number),
    reversed = factor(number, 30:1),
    labelled = haven::labelled(as.double(number), stats::setNames(as.double(1:30), label(1:30))),
    labels = label(number),
    names = sprintf("ab%02d", number),
    capitals = sprintf("AB%02d", number),
    spaces = sprintf(" ab%02d ", number),
    named_factor = factor(sprintf("ab%02d", number))
  )
}

spell_columns <- function(table, columns, style) {
  columns <- intersect(columns, names(table))
  table[columns] <- lapply(table[columns], spell, style)
  table
}

# A change to a table that leaves its meaning as it was.
draw_change <- function(crossing) {
  spellings <- if (crossing$keys == "names") {
    c("capitals", "capitals", "spaces", "named_factor")
  } else {
    codes <- c("integer", "double", "text", "zeros", "factor", "reversed", "labelled")
    c(setdiff(codes, crossing$keys), if (crossing$keys == "labelled") "labels")
  }
  sample(c("rows", "columns", sample(spellings, 1)), 1, prob = c(1, 1, 4))
}

change_table <- function(table, change, columns = c("state", "county")) {
  switch(
    change,
    rows = table[order(sin(1000 * seq_len(nrow(table)))), , drop = FALSE],
    columns = rev(table),
    spell_columns(table, columns, change)
  )
}

joined_keys <- function(table, crossing) {
  do.call(paste, c(lapply(table[key_columns(crossing)], as.vector), sep = ":"))
}

# A map for `by` has two columns, so crossed keys are joined in the first.
as_map <- function(table, crossing) {
  if (crossing$crossed_keys) {
    return(data.frame(area = joined_keys(table, crossing), zone = table$zone))
  }
  table
}

# The numbers in each row's label, with its period.
row_ids <- function(table) {
  numbers <- regmatches(table$area, gregexpr("[0-9]+", table$area))
  ids <- vapply(numbers, function(parts) paste(as.integer(parts), collapse = ":"), "")
  paste(ids, table[["year"]])
}

# Fitting -----------------------------------------------------------------------------------------

one_sided <- function(terms) {
  if (length(terms)) stats::reformulate(terms, env = globalenv())
}

crossing_formula <- function(crossing) {
  terms <- c(
    "1", if (crossing$covariates) c("x", "b"), if (crossing$area_covariate) "z",
    if (crossing$offset) "offset(log(exposure))", if (crossing$area_term) "(1 | region)",
    if (crossing$unit_term) "(1 | a)", if (crossing$slope) "(0 + x | region)",
    if (crossing$clusters) "(1 | psu)", crossing[["more_terms"]]
  )
  direct <- crossing$door == "area" && crossing$form == "table"
  estimate <- if (has_categories(crossing)) quote(cbind(low, mid, top)) else "estimate"
  stats::reformulate(terms, if (direct) estimate else "y", env = globalenv())
}

# The grid's neighbours, in the form that the crossing asks for.
neighbours_of <- function(graph, crossing) {
  if (crossing$neighbours == "polygons") {
    squares <- Map(
      function(east, north) {
        sf::st_polygon(list(cbind(east + c(0, 1, 1, 0, 0), north + c(0, 0, 1, 1, 0))))
      },
      graph$east, graph$north
    )
    keys <- graph[names(graph) %in% key_columns(crossing)]
    return(sf::st_sf(keys, geometry = sf::st_sfc(squares)))
  }
  linked <- as.matrix(stats::dist(graph[c("east", "north")])) == 1
  joined <- joined_keys(graph, crossing)
  if (crossing$neighbours == "matrix") {
    return(matrix(as.double(linked), nrow(linked), dimnames = list(joined, joined)))
  }
  key <- if (crossing$crossed_keys) joined else graph$county
  pairs <- which(linked & upper.tri(linked), arr.ind = TRUE)
  data.frame(from = key[pairs[, 1]], to = key[pairs[, 2]])
}

sample_arguments <- function(crossing, tables) {
  data <- tables[["data"]]
  weights <- if (is.null(data)) "none" else crossing$weights
  if (weights == "design") {
    data <- survey::svydesign(one_sided("psu"), weights = one_sided("weight"), data = data)
  }
  arguments <- list(data = data, weights = if (weights == "column") one_sided("weight"))
  if (crossing$door == "area" && weights == "none") {
    arguments$weights <- one_sided("1")
  }
  panels <- tables[intersect(c("panel", "register"), names(tables))]
  if (length(panels)) {
    arguments$nonprob <- if (length(panels) == 1) panels[[1]] else panels
    arguments$nonprob_weights <- switch(
      crossing$panel_weights, column = one_sided("weight"), none = "none"
    )
    if (crossing$samples %in% c("one panel", "two panels")) {
      arguments$bias <- one_sided(crossing$bias)
    }
  }
  arguments
}

direct_arguments <- function(crossing, tables) {
  if (crossing$form == "counts") {
    return(tables["data"])
  }
  precision <- if (crossing$family == "binomial") "n_eff" else "variance"
  panels <- sub("_estimate", "", intersect(
    c("panel_estimate", "register_estimate"), names(tables$data)
  ))
  columns <- list(precision, sprintf("%s_estimate", panels), sprintf("%s_%s", panels, precision))
  names(columns) <- c(precision, "nonprob", paste0("nonprob_", precision))
  if (has_categories(crossing)) {
    columns$nonprob <- sprintf("cbind(%1$s_low, %1$s_mid, %1$s_top)", panels)
    crossing$scale <- "logit"
  }
  c(
    list(data = tables$data, transform = if (precision == "n_eff") crossing$scale),
    lapply(columns, one_sided)
  )
}

family_argument <- function(crossing) {
  if (crossing$two_part) {
    return("two_part")
  }
  if (has_categories(crossing)) {
    return(crossing$categories)
  }
  default <- if (crossing$door == "unit") "gaussian" else "binomial"
  modelled <- !crossing$door %in% c("area", "selection") || crossing$form == "counts"
  if (!modelled || crossing$family == default) {
    return(NULL)
  }
  switch(
    crossing$family, gaussian = stats::gaussian(), binomial = stats::binomial(),
    poisson = stats::poisson(), gamma = stats::Gamma("log"), "negative_binomial"
  )
}

# Arguments are left out where their defaults serve.
fit_crossing <- function(crossing, tables, ...) {
  arguments <- crossing_arguments(crossing, tables, ...)
  symbols <- sapply(names(arguments), as.name)
  fit <- eval(as.call(c(as.name(paste0("sae_", crossing$door)), symbols)), arguments, globalenv())
  structure(fit, margins = crossing$margins)
}

crossing_arguments <- function(crossing, tables, ...) {
  samples <- if (is_table(crossing)) direct_arguments else sample_arguments
  population <- tables[["population"]]
  arguments <- c(samples(crossing, tables), list(
    formula = crossing_formula(crossing), area = one_sided(key_columns(crossing)),
    population = if (crossing$margins) margins_of(population) else population,
    family = family_argument(crossing), correlation = if (crossing$correlation) c(0.4, 0.2),
    cells = if (crossing$door == "cells") one_sided(c("a", "b")),
    subarea = if (crossing$subareas) one_sided("home"),
    neighbours = if (crossing$neighbours != "none") neighbours_of(tables$graph, crossing),
    time = one_sided(period_column(crossing)), transform = if (crossing$transform) "log",
    draws = crossing$draws, seed = crossing$seed, threads = 1, ...
  ))
  arguments[lengths(arguments) > 0 | names(arguments) == "data"]
}

# The line differs between people if the population lists them, and otherwise between areas.
crossing_line <- function(crossing, tables) {
  if (!crossing$own_lines) {
    return(tables$line)
  }
  factor <- if (has_rows(crossing)) "1.05^(b == 'm')" else "1.02^z"
  one_sided(sprintf("I(%s * %s)", tables$line, factor))
}

statistic_arguments <- function(crossing, tables) {
  c(
    list(statistic = crossing$statistic), if (has_categories(crossing)) crossing["category"],
    switch(
      crossing$statistic, quantile = list(probs = 0.7),
      below = list(threshold = crossing_line(crossing, tables))
    )
  )
}

# The table and the draws of a fit's own areas or, through predict(), of `newdata`.
results_of <- function(fit, statistic, newdata = NULL, by = NULL) {
  ask <- function(verb, ...) do.call(verb, c(list(fit, ..., by = by), statistic))
  if (is.null(newdata)) {
    table <- ask(saefuse::estimates)
    draws <- ask(saefuse::area_draws)
  } else {
    newdata <- if (isTRUE(attr(fit, "margins"))) margins_of(newdata) else newdata
    table <- ask(stats::predict, newdata)
    draws <- ask(stats::predict, newdata, summary = FALSE)
  }
  insist(ncol(draws) == nrow(table), "the table and the draws have different domains")
  list(ids = row_ids(table), table = table, draws = draws)
}

take_results <- function(results, ids) {
  rows <- match(ids, results$ids)
  insist(!anyNA(rows), "no estimate for ", toString(ids[is.na(rows)]))
  list(ids = ids, table = results$table[rows, ], draws = results$draws[, rows, drop = FALSE])
}

# Comparing ---------------------------------------------------------------------------------------

insist <- function(holds, ...) {
  if (!isTRUE(all(holds))) {
    stop(errorCondition(paste0(...), class = "broken_rule"))
  }
}

insist_equal <- function(got, right, what) {
  insist(length(got) == length(right), what, ": ", length(got), " values for ", length(right))
  gap <- abs(got - right) / (abs(right) + 1e-3)
  gap[(is.na(got) & is.na(right)) | got == right] <- 0
  worst <- which.max(replace(gap, is.na(gap), Inf))
  insist(gap < 1e-6, what, ": ", signif(got[worst], 7), " for ", signif(right[worst], 7))
}

insist_same_numbers <- function(got, right, what) {
  insist(length(got$ids) == length(right$ids), what, ": the number of domains changed")
  got <- take_results(got, right$ids)
  columns <- c("n", "estimate", "sd", "lower", "upper", "direct", "direct_se")
  for (column in intersect(columns, names(right$table))) {
    insist_equal(got$table[[column]], right$table[[column]], paste0(what, ", ", column))
  }
}

# The Monte Carlo error of a mean, from 40 batches, which allows for autocorrelation.
batch_error <- function(values) {
  batch <- ceiling(40 * seq_along(values) / length(values))
  stats::sd(rowsum(values, batch) / tabulate(batch)) / sqrt(40)
}

# How many Monte Carlo errors apart two sets of draws are. Normal scores keep their power under
# heavy tails, where the mean and the standard deviation are too noisy to show anything. A fiftieth
# of a standard deviation is added to each error, so that no trifle counts however long the run.
draw_distances <- function(one, other) {
  both <- c(one, other)
  first <- seq_along(one)
  # Blurring keeps a tiny shift of a discrete distribution from changing all its ranks.
  blurred <- signif(both, 10) + 0.15 * stats::IQR(both) * sin(1000 * seq_along(both))
  score <- stats::qnorm((rank(blurred) - 0.5) / length(both))
  features <- list(
    mean = both, sd = (both - mean(both))^2, centre = score, spread = score^2,
    "lower limit" = 1 * (score < -1.96), "upper limit" = 1 * (score > 1.96)
  )
  vapply(features, function(values) {
    variance <- batch_error(values[first])^2 + batch_error(values[-first])^2 +
      stats::var(values) / 50^2 + (1e-8 * mean(values))^2
    if (variance > 0) abs(mean(values[first]) - mean(values[-first])) / sqrt(variance) else 0
  }, 1)
}

# The largest distance between two results, and where it is.
furthest <- function(got, right) {
  insist(length(got$ids) == length(right$ids), "the number of domains differs")
  got <- take_results(got, right$ids)
  insist(is.na(got$table$estimate) == is.na(right$table$estimate), "an estimate is missing")
  rows <- which(!is.na(right$table$estimate))
  insist(length(rows) > 0, "every estimate is missing")
  distances <- sapply(rows, function(row) {
    tables <- rbind(got$table[row, c("estimate", "sd")], right$table[row, c("estimate", "sd")])
    error <- batch_error(got$draws[, row]) + batch_error(right$draws[, row]) +
      sum(tables$sd) / 100 + 1e-8 * (1 + abs(tables$estimate[1]))
    c(
      draw_distances(got$draws[, row], right$draws[, row]),
      estimate = abs(diff(tables$estimate)) / error
    )
  })
  worst <- arrayInd(which.max(distances), dim(distances))
  row <- rows[worst[2]]
  shown <- function(table) sprintf("%.4g (sd %.3g)", table$estimate[row], table$sd[row])
  list(
    distance = max(distances),
    text = sprintf(
      "in area %s the %s is %.1f errors off, %s for %s", trimws(right$ids[row]),
      rownames(distances)[worst[1]], max(distances), shown(got$table), shown(right$table)
    )
  )
}

# `pair(crossing)` gives two results that should have one distribution. With 1,000 draws, a 25%
# error in a standard deviation is about five Monte Carlo errors, and chance alone can come near
# that among so many comparisons. So a suspect pair is run again for longer, and that run decides.
insist_alike <- function(pair, crossing, what) {
  if (do.call(furthest, pair(crossing))$distance > 3.3) {
    crossing$draws <- 6 * crossing$draws
    crossing$seed <- crossing$seed + 1
    again <- do.call(furthest, pair(crossing))
    insist(again$distance < 5.5, what, ": ", again$text)
  }
}

# Names the step in any error that it gives.
during <- function(what, work) {
  withCallingHandlers(work, error = function(error) {
    if (!inherits(error, "broken_rule")) {
      stop(errorCondition(
        paste0(what, ": ", conditionMessage(error)),
        class = grep("^saefuse", class(error), value = TRUE)
      ))
    }
  })
}

is_refusal <- function(error) {
  faults <- c("saefuse_error_internal", "saefuse_error_numerical")
  inherits(error, "saefuse_error") && !inherits(error, faults)
}

# The `result` and `detail` of one check. A check that returns FALSE does not apply.
verdict <- function(check, refusable = FALSE) {
  tryCatch(
    {
      applies <- !isFALSE(suppressWarnings(suppressMessages(check)))
      list(result = if (applies) "pass" else "not applicable", detail = "")
    },
    error = function(error) {
      text <- gsub("\\s+", " ", conditionMessage(error))
      # A Gini coefficient has no draws where an area's mean can be negative.
      if (is_refusal(error) && (refusable || grepl("\"gini\" is not defined", text))) {
        return(list(result = "refused", detail = text))
      }
      kind <- if (is_refusal(error)) "Wrongly refused" else "Raw or internal error"
      if (inherits(error, "broken_rule")) kind <- "Broken"
      list(result = "fail", detail = paste0(kind, ". ", text))
    }
  )
}

# The rules ---------------------------------------------------------------------------------------

# Each takes a `case`: the crossing, its tables, its fit, its statistic and the fit's `own` results.

open_case <- function(crossing) {
  tables <- crossing_tables(crossing)
  statistic <- statistic_arguments(crossing, tables)
  fit <- fit_crossing(crossing, tables)
  own <- results_of(fit, statistic)
  insist(!must_refuse(crossing), "this should have been refused")
  insist(length(own$ids) == tables$rows, length(own$ids), " estimates for ", tables$rows)
  insist(!anyDuplicated(own$ids), "an area is listed twice")
  # A Gini coefficient is missing where a mean can be negative.
  values <- as.matrix(own$table[c("estimate", "sd", "lower", "upper")])
  insist(is.finite(values) | crossing$statistic == "gini", "an estimate is not finite")
  list(crossing = crossing, tables = tables, fit = fit, statistic = statistic, own = own)
}

# Propensity weights depend on the population or the door, so comparisons of those fix the weights.
with_known_weights <- function(crossing) {
  if (crossing$panel_weights == "propensity") crossing$panel_weights <- "column"
  crossing
}

# An unsampled area has the same distribution in `population` as through predict().
rule_unsampled <- function(case) {
  if (case$crossing$population == "none") {
    return(FALSE)
  }
  tables <- without <- case$tables
  without$population <- tables$population[!tables$unsampled, ]
  pair <- function(crossing) {
    later <- during("predict()", results_of(
      fit_crossing(crossing, without), case$statistic, tables$population[tables$unsampled, ]
    ))
    insist(length(later$ids) == if (crossing$time) 9 else 3, "predict() lists other areas")
    list(later, take_results(refitted(case, crossing), later$ids))
  }
  alone <- case$crossing$samples == "panel alone"
  crossing <- if (alone) with_known_weights(case$crossing) else case$crossing
  insist_alike(pair, crossing, "predict() against `population`")
}

refitted <- function(case, crossing) {
  if (identical(crossing, case$crossing)) {
    return(case$own)
  }
  results_of(fit_crossing(crossing, case$tables), case$statistic)
}

# Changing how one of the model's tables is written changes no number.
rule_model_keys <- function(case) {
  names <- intersect(c("data", "panel", "register", "population", "graph"), names(case$tables))
  name <- sample(names, 1)
  change <- draw_change(case$crossing)
  what <- paste0(name, " changed (", change, ")")
  tables <- case$tables
  tables[[name]] <- change_table(tables[[name]], change)
  changed <- function(crossing) {
    during(what, results_of(fit_crossing(crossing, tables), case$statistic))
  }
  got <- changed(case$crossing)
  # Without a survey, the population is the sample that the panel is weighted to.
  is_sample <- name %in% c("data", "panel", "register") ||
    (name == "population" && is.null(tables[["data"]]))
  if (identical(got$ids, case$own$ids) && !(change == "rows" && is_sample)) {
    return(insist_same_numbers(got, case$own, what))
  }
  pair <- function(crossing) {
    own <- refitted(case, crossing)
    list(if (identical(crossing, case$crossing)) got else changed(crossing), own)
  }
  insist_alike(pair, case$crossing, what)
}

# Nor does changing `newdata`.
rule_newdata_keys <- function(case) {
  newdata <- case$tables[["population"]]
  if (is.null(newdata)) {
    return(FALSE)
  }
  if (case$crossing$time && stats::runif(1) < 0.5) {
    newdata$year <- newdata$year + 1L
  }
  change <- draw_change(case$crossing)
  what <- paste0("newdata changed (", change, ")")
  both <- function(fit) {
    got <- during(what, results_of(fit, case$statistic, change_table(newdata, change)))
    list(got, during("predict()", results_of(fit, case$statistic, newdata)))
  }
  results <- both(case$fit)
  if (identical(results[[1]]$ids, results[[2]]$ids)) {
    return(insist_same_numbers(results[[1]], results[[2]], what))
  }
  insist_alike(function(crossing) both(fit_crossing(crossing, case$tables)), case$crossing, what)
}

# Targets a little under the fit's own figures, for each group in each period.
targets_for <- function(case, by, column) {
  table <- results_of(case$fit, case$statistic, by = by)$table
  targets <- data.frame(target = table$estimate - pmin(0.5 * table$sd, 0.05 * abs(table$estimate)))
  targets[[column]] <- spell(table$area, case$crossing$keys)
  targets$year <- table[["year"]]
  targets[c(column, period_column(case$crossing), "target")]
}

benchmarked <- function(case, targets, by) {
  do.call(saefuse::benchmark, c(list(case$fit, targets, by = by), case$statistic))
}

# Nor does changing a `by` map.
rule_map_keys <- function(case) {
  map <- case$tables$map
  change <- draw_change(case$crossing)
  what <- paste0("map changed (", change, ")")
  right <- during("by = map", results_of(case$fit, case$statistic, by = map))
  changed <- if (change == "columns") {
    rev(map)
  } else {
    as_map(change_table(case$tables$zones, change), case$crossing)
  }
  insist_same_numbers(during(what, results_of(case$fit, case$statistic, by = changed)), right, what)
}

# Nor does changing a benchmark's targets.
rule_target_keys <- function(case) {
  map <- case$tables$map
  targets <- targets_for(case, map, "zone")
  change <- draw_change(case$crossing)
  what <- paste0("targets changed (", change, ")")
  met <- function(targets) results_of(benchmarked(case, targets, map), case$statistic)
  right <- during("benchmark()", met(targets))
  insist_same_numbers(during(what, met(change_table(targets, change, "zone"))), right, what)
}

# The totals of `parts` must add up to those of `whole`, whose rows `into` names for each part.
insist_sums <- function(parts, whole, into, exact, what) {
  ids <- row_ids(whole)
  insist(setequal(into, ids), what, ": the domains differ")
  sums <- rowsum(parts[c("estimate", "mcse")], into)[ids, ]
  if (exact) {
    return(insist_equal(sums$estimate, whole$estimate, what))
  }
  error <- sqrt(sums$mcse^2 + whole$mcse^2) + 1e-8 * (1 + abs(whole$estimate))
  distance <- abs(sums$estimate - whole$estimate) / error
  worst <- which.max(distance)
  insist(
    distance < 5.5, what, ": ", signif(sums$estimate[worst], 5), " for ",
    signif(whole$estimate[worst], 5), " (sd ", signif(whole$sd[worst], 3), ")"
  )
}

totals_of <- function(fit, crossing, by = NULL) {
  saefuse::estimates(fit, "total", by, category = if (has_categories(crossing)) crossing$category)
}

totals_by <- function(fit, columns, crossing) {
  by <- one_sided(c(columns, period_column(crossing)))
  if (is.null(by)) by <- one_sided("1")
  during(paste("totals by", deparse1(by)), totals_of(fit, crossing, by))
}

# Each area's group in a table that has both.
groups_of <- function(areas, table, column, crossing) {
  ids <- do.call(paste, c(lapply(table[key_columns(crossing)], key_numbers), sep = ":"))
  group <- key_numbers(table[[column]])[match(trimws(row_ids(areas["area"])), ids)]
  paste(group, areas[["year"]])
}

# Without a population the sizes are estimates too, and each table draws its own.
insist_areas_add_up <- function(fit, case) {
  crossing <- case$crossing
  exact <- crossing$population != "none"
  areas <- totals_of(fit, crossing)
  regions <- totals_by(fit, "region", crossing)
  home <- if (exact) case$tables$population else case$tables$records
  insist_sums(areas, regions, groups_of(areas, home, "region", crossing), exact, "areas to regions")
  zones <- during("totals by map", totals_of(fit, crossing, case$tables$map))
  into <- groups_of(areas, case$tables$zones, "zone", crossing)
  insist_sums(areas, zones, into, exact, "areas to the map's zones")
  overall <- totals_by(fit, NULL, crossing)
  period <- if (crossing$time) match(regions$year, overall$year) else rep(1, nrow(regions))
  insist_sums(regions, overall, row_ids(overall)[period], exact, "regions to the whole")
}

insist_rows_add_up <- function(fit, case, exact = FALSE) {
  parts <- totals_by(fit, c("region", "b"), case$crossing)
  into <- paste(key_numbers(parts$region), parts[["year"]])
  insist_sums(parts, totals_by(fit, "region", case$crossing), into, exact, "rows to regions")
}

# Sub-domains add up to their domain.
rule_sums <- function(case) {
  if (!knows_sizes(case$crossing)) {
    return(FALSE)
  }
  insist_areas_add_up(case$fit, case)
  if (has_rows(case$crossing)) insist_rows_add_up(case$fit, case)
}

# A benchmarked fit meets its targets in every table.
rule_benchmark <- function(case) {
  crossing <- case$crossing
  column <- sample(c("region", "zone"), 1)
  by <- if (column == "zone") case$tables$map else one_sided(c("region", period_column(crossing)))
  targets <- targets_for(case, by, column)
  fit <- during("benchmark()", benchmarked(case, targets, by))
  ids <- paste(key_numbers(targets[[column]]), targets[["year"]])
  insist_met <- function(what, newdata = NULL) {
    met <- take_results(during(what, results_of(fit, case$statistic, newdata, by)), ids)
    insist_equal(met$table$estimate, targets$target, paste(what, "by", column))
    insist_equal(colMeans(met$draws), targets$target, paste(what, "draws by", column))
  }
  insist_met("estimates()")
  if (crossing$population == "none") {
    return(TRUE)
  }
  if (crossing$statistic %in% c("mean", "total")) {
    insist_areas_add_up(fit, case)
    if (has_rows(crossing)) insist_rows_add_up(fit, case, exact = TRUE)
  }
  unless_refused(insist_met("predict()", case$tables$population))
}

# A benchmarked fit may refuse a table that it cannot adjust, but must not give it unadjusted.
unless_refused <- function(work) {
  tryCatch(work, error = function(error) if (!is_refusal(error)) stop(error))
}

# A standardised figure is the average of its groups' figures, with the standard's shares.
rule_standard <- function(case) {
  crossing <- case$crossing
  if (!has_rows(crossing) || !crossing$statistic %in% c("mean", "below")) {
    return(FALSE)
  }
  ask <- function(columns, ...) {
    by <- one_sided(c("region", columns, period_column(crossing)))
    do.call(saefuse::estimates, c(list(case$fit, by = by, ...), case$statistic))
  }
  whole <- during("standard", ask(NULL, standard = data.frame(b = c("m", "f"), N = c(7, 3))))
  parts <- ask("b")
  parts[c("estimate", "mcse")] <- parts[c("estimate", "mcse")] * ifelse(parts$b == "m", 0.7, 0.3)
  into <- paste(key_numbers(parts$region), parts[["year"]])
  insist_sums(parts, whole, into, FALSE, "groups to their standard")
}

# Two doors that describe the same model agree.
rule_doors <- function(case) {
  crossing <- with_known_weights(case$crossing)
  if (crossing$door == "selection" || (crossing$door == "area" && has_categories(crossing))) {
    return(FALSE)
  }
  if (crossing$door == "area") {
    agrees <- switch(
      crossing$form, table = insist_direct_agrees, records = insist_two_calls, insist_same_counts
    )
    return(agrees(case))
  }
  half_normal <- saefuse::sd_prior("half_normal", 0.7)
  prior <- saefuse::sae_prior(
    sd_area = half_normal, sd_cell = half_normal, sd_crossed = half_normal, sd_bias = half_normal,
    dispersion = half_normal, sd_area_time = half_normal, sd_threshold = half_normal
  )
  twins <- if (has_rows(crossing)) cell_twins(crossing) else one_fold_twins(crossing)
  tables <- lapply(twins, crossing_tables)
  statistic <- statistic_arguments(twins[[1]], tables[[1]])
  pair <- function(run) {
    lapply(1:2, function(k) {
      twin <- utils::modifyList(twins[[k]], run[c("seed", "draws")])
      during(twin$door, results_of(fit_crossing(twin, tables[[k]], prior = prior), statistic))
    })
  }
  insist_alike(pair, crossing, paste(twins[[1]]$door, "against unit"))
}

# A cell's effect is a crossed effect of its area, its period and its columns.
cell_twins <- function(crossing) {
  crossing$lacks_covariate <- FALSE
  cell <- paste(c(key_columns(crossing), period_column(crossing), "a", "b"), collapse = ":")
  list(
    utils::modifyList(crossing, list(door = "cells")),
    utils::modifyList(crossing, list(door = "unit", more_terms = paste0("(1 | ", cell, ")")))
  )
}

# The one-fold model draws its population's covariates, so the twins have none inside areas.
one_fold_twins <- function(crossing) {
  inside <- c("covariates", "offset", "unit_term", "slope", "subareas", "clusters")
  crossing[c(inside, "transform", "two_part")] <- FALSE
  crossing[c("statistic", "bias")] <- list("mean", "1")
  list(
    utils::modifyList(crossing, list(door = "subarea", population = "counts")),
    utils::modifyList(crossing, list(door = "unit", population = "sizes"))
  )
}

# sae_area() reads the keys and estimates of direct_estimates() as it does those made in plain R.
insist_direct_agrees <- function(case) {
  tables <- case$tables
  keys <- c(key_columns(case$crossing), period_column(case$crossing))
  weights <- if (case$crossing$weights != "none") one_sided("weight")
  direct <- saefuse::direct_estimates(y ~ 1, tables$records, one_sided(keys), weights)
  insist(keys %in% names(direct), "direct_estimates() lacks a key column")
  ids <- function(table) do.call(paste, lapply(table[keys], key_numbers))
  columns <- c(key_columns(case$crossing), "estimate", "variance")
  tables$data[columns] <- direct[match(ids(tables$data), ids(direct)), columns]
  pair <- function(crossing) {
    list(results_of(fit_crossing(crossing, tables), case$statistic), refitted(case, crossing))
  }
  insist_alike(pair, case$crossing, "direct_estimates() against plain R")
}

# A survey's fit is that of its table of direct estimates.
insist_two_calls <- function(case) {
  crossing <- case$crossing
  crossing[c("covariates", "margins")] <- FALSE
  crossing[c("samples", "population", "correlation")] <- list("survey", "sizes", crossing$time)
  tables <- crossing_tables(crossing)
  keys <- c(key_columns(crossing), period_column(crossing))
  given <- sample_arguments(crossing, tables)
  direct <- tables
  direct$data <- saefuse::direct_estimates(y ~ 1, given$data, one_sided(keys), given$weights)
  ids <- function(table) do.call(paste, lapply(table[keys], key_numbers))
  rows <- match(ids(direct$data), ids(tables$data))
  direct$data[c("region", "z")] <- tables$data[rows, c("region", "z")]
  pair <- function(run) {
    run$scale <- "arcsine"
    scale <- if (run$family != "binomial") list(transform = "none")
    fits <- list(
      do.call(fit_crossing, c(list(run, tables), scale)),
      fit_crossing(replace(run, "form", "table"), direct)
    )
    lapply(fits, results_of, case$statistic)
  }
  insist_alike(pair, crossing, "a survey against its direct estimates")
}

# A table of counts is a sample of one unit for each area, whose rate is asked for.
insist_same_counts <- function(case) {
  crossing <- case$crossing
  tables <- case$tables
  units <- tables
  units$population <- if (is.null(tables[["population"]])) tables$data else tables$population
  units$population[c("exposure", "N", "y")] <- list(1, 1e9, NULL)
  twin <- list(door = "unit", form = "table", weights = "none")
  pair <- function(run) {
    fits <- list(fit_crossing(run, tables), fit_crossing(utils::modifyList(run, twin), units))
    lapply(fits, results_of, list())
  }
  insist_alike(pair, crossing, "counts against unit")
}

# An estimate and its interval lie inside the outcome's natural range. No outcome here is negative.
rule_range <- function(case) {
  crossing <- case$crossing
  share <- crossing$statistic %in% c("below", "gini", if (crossing$family == "binomial") "mean")
  insist_inside <- function(what, work) {
    results <- during(what, work)
    values <- stats::na.omit(c(unlist(results$table[c("estimate", "lower", "upper")])))
    insist(values >= 0, what, ": ", signif(min(values), 3), " is negative")
    insist(!share | values <= 1, what, ": ", signif(max(values), 3), " passes 1")
  }
  insist_inside("estimates()", case$own)
  population <- case$tables[["population"]]
  if (!is.null(population)) {
    later <- population
    later$year <- if (crossing$time) later$year + 3L
    insist_inside("predict()", results_of(case$fit, case$statistic, later))
  }
  if (has_rows(crossing)) {
    insist_inside("sub-domains", results_of(case$fit, case$statistic, by = ~ region + b))
  }
  if (knows_sizes(crossing)) {
    targets <- targets_for(case, case$tables$map, "zone")
    fit <- during("benchmark()", benchmarked(case, targets, case$tables$map))
    insist_inside("benchmark()", results_of(fit, case$statistic))
  }
}

# The categories' shares add up to 1 in every draw: in areas, in groups and when benchmarked.
rule_shares <- function(case) {
  crossing <- case$crossing
  if (!has_categories(crossing)) {
    return(FALSE)
  }
  insist_whole <- function(what, fit, by = NULL) {
    draws <- during(what, saefuse::area_draws(fit, ~ low + mid + top, by))
    insist_equal(draws, 1 + 0 * draws, what)
  }
  fits <- list(model = case$fit)
  if (knows_sizes(crossing)) {
    fits$benchmarked <- benchmarked(
      case, targets_for(case, case$tables$map, "zone"), case$tables$map
    )
  }
  for (name in names(fits)) {
    insist_whole(paste(name, "areas"), fits[[name]])
    if (knows_sizes(crossing)) insist_whole(paste(name, "zones"), fits[[name]], case$tables$map)
    if (has_rows(crossing)) insist_whole(paste(name, "sub-domains"), fits[[name]], ~ region + b)
  }
}

# An interval for each area holds both estimates, and an area without a direct one has none.
rule_each_area <- function(case) {
  if (case$fit$prediction$other_offsets) {
    return(FALSE)
  }
  table <- during("each_area", saefuse::estimates(case$fit, interval = "each_area"))
  insist(is.na(table$lower[is.na(table$direct)]), "an area with no direct estimate has an interval")
  measured <- table[which(table$direct_se > 1e-9 & !table$n %in% 1:2), ]
  insist(is.finite(measured$lower + measured$upper), "a measured area has no interval")
  insist(measured$lower >= 0, "an interval passes zero")
  inside <- function(values) measured$lower <= values + 1e-9 & values <= measured$upper + 1e-9
  insist(inside(measured$estimate) & inside(measured$direct), "an interval misses an estimate")
}

# Cross-validation scores a model of the survey's own outcome, unless its errors cannot be split.
rule_validation <- function(case) {
  crossing <- case$crossing
  fit <- case$fit
  unsplit <- is_table(crossing) && crossing$correlation
  if (fit$sample$opt_in || fit$prediction$other_offsets || unsplit) {
    return(FALSE)
  }
  envir <- list2env(crossing_arguments(crossing, case$tables), parent = globalenv())
  # Two folds of a design with two clusters in each area would leave no variance to fit with.
  scores <- during("cross_validate()", saefuse::cross_validate(fit, folds = 3, envir = envir))
  insist(is.finite(scores$mse + scores$se_diff), "a score is not finite")
  insist(scores$mse[scores$model == "direct"] > 0, "the direct estimate has no error")
}

# A population in a database gives what it gives in memory, to a fit and to predict(). One of some
# size is just too large to be read whole.
rule_database <- function(case) {
  crossing <- case$crossing
  if (!crossing$database || crossing$population == "none") {
    return(FALSE)
  }
  connection <- DBI::dbConnect(RSQLite::SQLite(), ":memory:")
  population <- case$tables$population
  large <- nrow(population) > 300 && !crossing$margins
  before <- options(saefuse.max_rows = if (large) nrow(population) - 1)
  on.exit({
    options(before)
    DBI::dbDisconnect(connection)
  })
  stored <- function(table, name) {
    table <- data.frame(lapply(table, function(x) as.vector(if (is.factor(x)) x else unclass(x))))
    DBI::dbWriteTable(connection, name, change_table(table, "rows"))
    dplyr::tbl(connection, name)
  }
  lazy <- if (crossing$margins) {
    unname(Map(stored, margins_of(population), c("first", "second")))
  } else {
    dplyr::group_by(stored(population, "census"), dplyr::across(dplyr::any_of("b")))
  }
  tables <- replace(case$tables, "population", list(lazy))
  fitted <- function(run) {
    fit <- during("a lazy population", fit_crossing(replace(run, "margins", FALSE), tables))
    list(results_of(fit, case$statistic), refitted(case, run))
  }
  insist_alike(fitted, crossing, "a lazy population")
  predicted <- function(run) {
    fit <- if (identical(run, crossing)) case$fit else fit_crossing(run, case$tables)
    got <- during("lazy newdata", results_of(structure(fit, margins = FALSE), case$statistic, lazy))
    list(got, results_of(fit, case$statistic, population))
  }
  insist_alike(predicted, crossing, "lazy newdata")
}

crossing_rules <- list(
  unsampled = rule_unsampled, model_keys = rule_model_keys, newdata_keys = rule_newdata_keys,
  map_keys = rule_map_keys, target_keys = rule_target_keys, sums = rule_sums,
  benchmark = rule_benchmark, doors = rule_doors, range = rule_range, standard = rule_standard,
  shares = rule_shares, each_area = rule_each_area, validation = rule_validation,
  database = rule_database
)

# A fit in a new process --------------------------------------------------------------------------

# The tables of each saved case, or their errors' classes. It runs in new processes too. One
# fit may load a package that hides the next one's need of it, so `fork` gives each its own copy.
saved_tables <- function(paths, attach = character(), fork = FALSE) {
  for (package in c("saefuse", attach)) library(package, character.only = TRUE)
  options(saefuse.threads = 1)
  tables_of <- function(path) {
    case <- readRDS(path)
    ask <- function(verb, ...) do.call(verb, c(list(case$fit, ...), case$statistic))
    questions <- list(
      areas = function() ask(saefuse::estimates),
      regions = function() ask(saefuse::estimates, by = ~region),
      zones = function() ask(saefuse::estimates, by = case$tables$map),
      predicted = function() ask(stats::predict, case$tables[["population"]]),
      parameters = function() saefuse::tidy(case$fit)
    )
    lapply(questions, function(question) {
      tryCatch(suppressWarnings(suppressMessages(question())), error = function(error) {
        class(error)[1]
      })
    })
  }
  in_fork <- function(path) parallel::mccollect(parallel::mcparallel(tables_of(path)))[[1]]
  lapply(paths, if (fork && .Platform$OS.type == "unix") in_fork else tables_of)
}

# One verdict for each saved case. All are read in the same two processes.
reloaded_verdicts <- function(paths) {
  here <- saved_tables(paths)
  there <- list(
    bare = callr::r(saved_tables, list(paths, fork = TRUE)),
    attached = callr::r(saved_tables, list(paths, c("haven", "sf", "survey")))
  )
  lapply(seq_along(paths), function(k) {
    verdict(for (process in names(there)) {
      same <- all.equal(there[[process]][[k]], here[[k]], tolerance = 1e-10)
      insist(isTRUE(same), "in the ", process, " process: ", same[1])
    })
  })
}

# Running -----------------------------------------------------------------------------------------

describe_crossing <- function(crossing) {
  flags <- Filter(isTRUE, crossing)
  choices <- Filter(is.character, crossing[!names(crossing) %in% c("door", "family", "call")])
  toString(c(paste0(names(choices), "=", choices), names(flags), paste(crossing$areas, "areas")))
}

# The verdicts on one crossing. Its case is saved at `path`, if the fit works.
crossing_verdicts <- function(crossing, rules, path) {
  case <- NULL
  verdicts <- list(fit = verdict(case <- open_case(crossing), may_refuse(crossing)))
  for (rule in rules) {
    verdicts[[rule]] <- verdict(FALSE)
    if (!is.null(case) && rule != "reloaded") {
      set.seed(crossing$seed + 1e6 * (1 + match(rule, names(crossing_rules))))
      needs_sizes <- rule %in% c("map_keys", "target_keys", "benchmark") && !knows_sizes(crossing)
      verdicts[[rule]] <- verdict(crossing_rules[[rule]](case), needs_sizes)
    }
  }
  if (!is.null(case) && "reloaded" %in% rules) {
    saveRDS(case[c("fit", "tables", "statistic")], path, compress = FALSE)
  }
  verdicts
}

# A row for each crossing and rule. The rule "fit" is that it works, or is refused by name.
check_crossings <- function(crossings, rules = c(names(crossing_rules), "reloaded")) {
  rules <- setdiff(rules, "fit")
  stopifnot(rules %in% c(names(crossing_rules), "reloaded"))
  paths <- tempfile(paste0("crossing", seq_along(crossings), "-"), fileext = ".rds")
  before <- options(saefuse.threads = 1)
  on.exit({
    options(before)
    unlink(paths)
  })
  verdicts <- Map(crossing_verdicts, crossings, list(rules), paths)
  saved <- which(file.exists(paths))
  if (length(saved)) {
    reloaded <- reloaded_verdicts(paths[saved])
    for (k in seq_along(saved)) verdicts[[saved[k]]]$reloaded <- reloaded[[k]]
  }
  rows <- Map(
    function(crossing, verdicts) {
      data.frame(
        call = crossing$call, door = crossing$door, family = crossing$family,
        rule = names(verdicts), result = vapply(verdicts, `[[`, "", "result"),
        detail = vapply(verdicts, `[[`, "", "detail"), crossed = describe_crossing(crossing),
        row.names = NULL
      )
    },
    crossings, verdicts
  )
  do.call(rbind, unname(rows))
}

check_crossing <- function(crossing, ...) {
  check_crossings(list(crossing), ...)
}

# Each failure, with the call that repeats it.
describe_failures <- function(checks) {
  failed <- checks[checks$result == "fail", ]
  sprintf(
    "check_crossing(%s, \"%s\")\n  %s, %s, %s\n  %s", failed$call, failed$rule, failed$door,
    failed$family, failed$crossed, failed$detail
  )
}
