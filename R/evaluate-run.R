# Runs the replicates of evaluate_design(): each has its own random stream, wherever it runs.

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

# Each replicate's outcome, from the checkpoint if it is there.
run_replicates <- function(study, streams, checkpoint, progress) {
  done <- lapply(seq_along(streams), read_replicate, checkpoint)
  pending <- which(lengths(done) == 0)
  bar <- if (progress) cli::cli_progress_bar("Replicates", total = length(pending))
  keep <- function(k, outcome) {
    done[[k]] <<- outcome
    # A replicate that failed is tried again when the study resumes.
    if (!is.null(checkpoint) && nrow(outcome$failures) == 0) {
      save_whole(outcome, replicate_path(k, checkpoint))
    }
    if (progress) cli::cli_progress_update(id = bar)
  }
  if (length(pending) && has_workers()) {
    keeping_generator(run_on_workers(study, streams, pending, keep))
  } else {
    for (k in pending) {
      keep(k, run_replicate(study, k, streams[[k]]))
    }
  }
  done
}
