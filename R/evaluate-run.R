# Runs the replicates of evaluate_design(): random streams, workers and checkpoints.

# Evaluates `work`, then puts R's generator back as it was.
keeping_generator <- function(work) {
  if (!exists(".Random.seed", globalenv())) {
    stats::runif(1)
  }
  saved <- get(".Random.seed", globalenv())
  on.exit(assign(".Random.seed", saved, globalenv())) # nolint: object_name_linter.
  work
}

with_stream <- function(stream, work) {
  keeping_generator({
    assign(".Random.seed", stream, globalenv()) # nolint: object_name_linter.
    work
  })
}

replicate_streams <- function(seed, replicates) {
  first <- keeping_generator({
    set.seed(seed, "L'Ecuyer-CMRG", "Inversion", "Rejection")
    get(".Random.seed", globalenv())
  })
  Reduce(
    function(stream, k) parallel::nextRNGStream(stream),
    seq_len(replicates),
    first,
    accumulate = TRUE
  )[-1]
}

# Writes through a temporary name, so that a crash leaves no half-written file.
save_whole <- function(value, path) {
  saveRDS(value, paste0(path, ".part"))
  file.rename(paste0(path, ".part"), path)
}

# The study's seed: the checkpoint's own when it resumes one.
open_checkpoint <- function(folder, seed, settings) {
  check_seed(seed)
  if (!is.null(folder) && !rlang::is_string(folder)) {
    stop_argument("checkpoint", "the path of a folder", folder)
  }
  path <- file.path(folder, "study.rds")
  if (length(path) && file.exists(path)) {
    saved <- readRDS(path)
    if (!identical(saved$settings, settings) || (seed %||% saved$seed) != saved$seed) {
      stop_saefuse(
        "checkpoint", "`checkpoint` holds a study with other models, level or seed.",
        remedy = "Use another folder."
      )
    }
    return(saved$seed)
  }
  seed <- seed %||% sample.int(.Machine$integer.max, 1)
  if (length(path)) {
    dir.create(folder, showWarnings = FALSE, recursive = TRUE)
    if (!dir.exists(folder) || file.access(folder, 2) != 0) {
      stop_saefuse("checkpoint", "The folder ", listing(folder), " cannot be written.")
    }
    save_whole(list(seed = seed, settings = settings), path)
  }
  seed
}

run_replicates <- function(study, streams, checkpoint, progress) {
  path <- function(k) file.path(checkpoint, sprintf("replicate-%06d.rds", k))
  done <- lapply(seq_along(streams), function(k) {
    if (!is.null(checkpoint)) {
      tryCatch(suppressWarnings(readRDS(path(k))), error = function(error) NULL)
    }
  })
  pending <- which(lengths(done) == 0)
  bar <- if (progress) cli::cli_progress_bar("Replicates", total = length(pending))
  keep <- function(k, outcome) {
    done[[k]] <<- outcome
    # A replicate that failed is tried again when the study resumes.
    if (!is.null(checkpoint) && nrow(outcome$failures) == 0) {
      save_whole(outcome, path(k))
    }
    if (progress) cli::cli_progress_update(id = bar)
  }
  if (requireNamespace("future", quietly = TRUE) && !inherits(future::plan(), "sequential")) {
    keeping_generator(run_on_workers(study, streams, pending, keep))
  } else {
    for (k in pending) {
      keep(k, run_replicate(study, k, streams[[k]]))
    }
  }
  done
}

# The global variables and packages that the study's functions use, which workers lack.
study_globals <- function(study) {
  found <- lapply(
    Filter(is.function, c(study$models, study$sampler, list(study$truth))),
    function(work) {
      future::getGlobalsAndPackages(quote(work), environment(), globals = TRUE)
    }
  )
  globals <- unlist(
    lapply(unname(found), function(f) unclass(f$globals)[names(f$globals) != "work"]),
    recursive = FALSE
  )
  list(
    globals = globals[!duplicated(names(globals))],
    packages = union("saefuse", unlist(lapply(found, `[[`, "packages")))
  )
}

# Keeps every worker busy with a batch of replicates. If a worker dies, its batch is tried again
# one by one.
run_on_workers <- function(study, streams, pending, keep) {
  needs <- study_globals(study)
  workers <- min(future::nbrOfWorkers(), length(pending))
  queue <- unname(split(
    pending,
    (seq_along(pending) - 1) %/% min(ceiling(length(pending) / workers / 4), 10)
  ))
  launch <- function(batch) {
    task <- list(.run = run_replicate, .study = study, .batch = batch, .streams = streams[batch])
    expression <- quote(Map(.run, list(.study), .batch, .streams))
    job <- tryCatch(
      future::future(
        expression,
        substitute = FALSE,
        globals = c(task, needs$globals),
        packages = needs$packages,
        seed = NULL
      ),
      error = identity
    )
    list(batch = batch, job = job)
  }
  running <- list()
  while (length(queue) || length(running)) {
    while (length(queue) && length(running) < workers) {
      running <- c(running, list(launch(queue[[1]])))
      queue <- queue[-1]
    }
    finished <- vapply(
      running,
      function(task) {
        inherits(task$job, "error") ||
          tryCatch(suppressWarnings(future::resolved(task$job)), error = function(error) TRUE)
      },
      NA
    )
    for (task in running[finished]) {
      queue <- c(queue, collect_batch(task, keep))
    }
    running <- running[!finished]
    if (!any(finished)) Sys.sleep(0.02)
  }
}

# Keeps a batch's outcomes. Gives the batches to try again.
collect_batch <- function(task, keep) {
  outcomes <- if (inherits(task$job, "error")) {
    task$job
  } else {
    tryCatch(suppressWarnings(future::value(task$job)), error = identity)
  }
  if (!inherits(outcomes, "error")) {
    Map(keep, task$batch, outcomes)
  } else if (length(task$batch) > 1) {
    return(as.list(task$batch))
  } else {
    keep(
      task$batch,
      list(
        failures = message_rows(task$batch, "(worker)", conditionMessage(outcomes)),
        warnings = message_rows(task$batch)
      )
    )
  }
  list()
}
