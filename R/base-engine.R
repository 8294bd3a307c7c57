# The settings of a run, checked. The seed comes from R's generator unless given.
new_control <- function(draws, chains, seed, threads, progress) {
  check_count(chains, "chains", most = 1000)
  check_count(draws, "draws", least = 2 * chains)
  check_count(threads, "threads", most = 1024)
  check_flag(progress, "progress")
  check_seed(seed)
  iterations <- ceiling(draws / chains)
  if (iterations * chains != draws) {
    note("Keeping ", big(iterations * chains), " draws, the same number from each chain.")
  }
  list(
    seed = as.double(seed %||% sample.int(.Machine$integer.max, 1)),
    chains = as.double(chains),
    iterations = iterations,
    threads = as.double(threads),
    progress = progress
  )
}

# For tasks that draw nothing.
plain_control <- function() {
  threads <- check_count(getOption("saefuse.threads", 2), "threads", most = 1024)
  list(
    seed = 0, chains = 1, iterations = 2, threads = as.double(threads), progress = shows_progress()
  )
}

# For the steps that have no `progress` argument.
shows_progress <- function() {
  isTRUE(getOption("saefuse.progress", interactive()))
}

draw_count <- function(control) {
  control$chains * control$iterations
}

# A run's settings for some of its `draws`, which are one chain if they have been thinned.
# They may have a block for each of several categories.
control_for <- function(control, draws) {
  if (NROW(draws) %% draw_count(control) == 0) {
    return(control)
  }
  replace(control, c("chains", "iterations"), list(1, as.double(NROW(draws))))
}

# The same run with random streams of its own, for a further step on a fit.
branch_control <- function(control, purpose, step = 0) {
  # A two-part model's other part has every purpose again.
  if (purpose == "occurrence") {
    return(replace(control, "seed", control$seed + 2^31))
  }
  # So has each later split of a chain of categories, whose number is the `step`.
  if (purpose == "split") {
    return(replace(control, "seed", control$seed + (2^25 + 1) * (step - 1)))
  }
  purposes <- c(
    "new_areas", "benchmark", "spread", "parameters", "subareas", "donors", "levels", "walk",
    "series", "selection", "composition", "widening", "coupling", "clusters", "departures"
  )
  control$seed <- control$seed + 2^32 * (match(purpose, purposes) + 16 * (step %% 1e5))
  control
}

# Runs a task in Rust. Integer vectors are indices from 1; all other numbers are doubles.
engine <- function(task, data, control = plain_control()) {
  control$portable <- isTRUE(getOption("saefuse.portable"))
  result <- .Call("wrap__saefuse_run", task, data, control, PACKAGE = "saefuse")
  if (is.null(result$error)) {
    return(result$value)
  }
  if (result$error == "interrupted") {
    rlang::interrupt()
  }
  stop_saefuse(
    result$error, result$message,
    remedy = switch(
      result$error,
      limit = "Use fewer links or groups, or raise `options(saefuse.max_work = )`.",
      memory = "Ask for fewer `draws`, or free some memory.",
      numerical = "Check for areas, terms or outcomes with almost no data or no variation.",
      internal = "This is a fault in saefuse. Your session and data are unharmed."
    )
  )
}

standard_normals <- function(columns, control) {
  engine("normals", list(means = numeric(columns), own_variance = rep(1, columns)), control)
}

check_size <- function(rows, columns, what, remedy) {
  limit <- getOption("saefuse.max_values", 4e8)
  size <- as.double(rows) * columns
  if (size > limit) {
    stop_saefuse(
      "limit", what, " would be ", big(rows), " by ", big(columns), ": ", big(size),
      " numbers, or ", signif(size * 8 / 1e9, 3), " GB of memory. The limit is ", big(limit), ".",
      remedy = paste0(remedy, ", or raise `options(saefuse.max_values = )`.")
    )
  }
}

check_draws_size <- function(columns, control) {
  # Even one area comes with a few parameters.
  check_size(draw_count(control), max(columns, 10), "The matrix of draws", "Ask for fewer `draws`")
}
