# Spreads a study's replicates over the workers of the future package.

has_workers <- function() {
  requireNamespace("future", quietly = TRUE) && !inherits(future::plan(), "sequential")
}

# What this session has and a fresh worker lacks. A closure carries its own variables, so only
# those on the search path are sent.
session_needs <- function(study) {
  methods <- Filter(is_s3_method, grep(".", ls(globalenv()), fixed = TRUE, value = TRUE))
  methods <- mget(methods, globalenv())
  # codetools warns of a function that takes its `...` from outside.
  names_in <- function(work) suppressWarnings(globals::findGlobals(work))
  objects <- reached_objects(list(study, methods), names_in)
  path <- lapply(seq_along(search()), as.environment)
  place <- vapply(objects, function(x) Position(function(e) identical(e, x$home), path), 1L)
  in_package <- startsWith(search()[place], "package:")
  sent <- objects[in_package %in% FALSE]
  values <- rlang::set_names(lapply(sent, `[[`, "value"), vapply(sent, `[[`, "", "name"))
  values <- c(values, methods)
  # The package that masks another is attached after it.
  packages <- search()[sort(unique(place[in_package %in% TRUE]), decreasing = TRUE)]
  settings <- Filter(is.atomic, options())
  list(
    globals = values[!duplicated(names(values))],
    packages = union("saefuse", setdiff(sub("package:", "", packages), "base")),
    namespaces = class_namespaces(c(list(study$population), lapply(objects, `[[`, "value"))),
    options = settings[!grepl(own_options, names(settings))]
  )
}

# These describe a process, not the analysis.
own_options <- "^(future|parallelly|mc\\.cores|Ncpus|echo|verbose|warn$|device|saefuse\\.progress)"

is_s3_method <- function(name) {
  is.function(get(name, globalenv())) &&
    isTRUE(suppressWarnings(try(utils::isS3method(name, envir = globalenv()), silent = TRUE)))
}

# The loaded packages that have methods for these values, or for their parts: without its package,
# a tibble is subset as a data frame is.
class_namespaces <- function(values) {
  parts <- unlist(lapply(Filter(is.list, values), unclass), recursive = FALSE)
  classes <- unlist(lapply(c(values, parts), oldClass))
  classes <- setdiff(classes, c("data.frame", "factor", "ordered", "formula", "Date", "table"))
  has_methods <- function(name) any(getNamespaceInfo(name, "S3methods")[, 2] %in% classes)
  Filter(has_methods, setdiff(loadedNamespaces(), "base"))
}

run_batch <- function(study, batch, streams, session, run) {
  lapply(session$namespaces, requireNamespace, quietly = TRUE)
  old <- options(session$options)
  on.exit(options(old))
  Map(run, list(study), batch, streams)
}

# Keeps every worker busy with a batch of replicates. If a worker dies, the others finish theirs,
# the plan starts afresh, and the lost batch is tried again one by one.
run_on_workers <- function(study, streams, pending, keep, run) {
  needs <- session_needs(study)
  workers <- min(future::nbrOfWorkers(), length(pending))
  size <- min(ceiling(length(pending) / workers / 4), 10)
  queue <- unname(split(pending, (seq_along(pending) - 1) %/% size))
  launch <- function(batch) {
    task <- list(run_batch, study, batch, streams[batch], needs[c("namespaces", "options")], run)
    job <- or_error(future::future(
      quote(do.call(.task[[1]], .task[-1], quote = TRUE)), substitute = FALSE,
      globals = c(list(.task = task), needs$globals), packages = needs$packages, seed = NULL
    ))
    list(batch = batch, job = job)
  }
  is_over <- function(task) {
    inherits(task$job, "error") || !isFALSE(or_error(future::resolved(task$job)))
  }
  running <- list()
  broken <- FALSE
  while (length(queue) || length(running)) {
    while (!broken && length(queue) && length(running) < workers) {
      running <- c(running, list(launch(queue[[1]])))
      queue <- queue[-1]
    }
    over <- vapply(running, is_over, NA)
    for (task in running[over]) {
      outcomes <- if (inherits(task$job, "error")) task$job else or_error(future::value(task$job))
      broken <- broken || inherits(outcomes, "FutureError")
      queue <- c(queue, keep_batch(task$batch, outcomes, keep))
    }
    running <- running[!over]
    if (broken && length(running) == 0) {
      restart_workers()
      broken <- FALSE
    }
    if (!any(over)) Sys.sleep(0.02)
  }
}

or_error <- function(work) {
  tryCatch(suppressWarnings(work), error = identity)
}

# Older versions of future go on sending work to a dead worker.
restart_workers <- function() {
  if (inherits(future::plan(), "cluster")) {
    plan <- future::plan("list")
    or_error(future::plan(future::sequential))
    or_error(future::plan(plan))
  }
}

# Keeps a batch's outcomes. Gives the batches to try again.
keep_batch <- function(batch, outcomes, keep) {
  if (!inherits(outcomes, "error")) {
    Map(keep, batch, outcomes)
  } else if (length(batch) > 1) {
    return(as.list(batch))
  } else {
    failure <- message_rows(batch, "(worker)", conditionMessage(outcomes))
    keep(batch, list(failures = failure, warnings = message_rows(batch)))
  }
  list()
}
