# Runs a study's replicates or refits: each has its own random stream, wherever it runs.

# Each replicate's outcome, from the checkpoint if it is there, and otherwise from `run`.
run_replicates <- function(
  study, streams, checkpoint, progress, run = run_replicate, title = "Replicates"
) {
  done <- lapply(seq_along(streams), read_replicate, checkpoint)
  pending <- which(lengths(done) == 0)
  bar <- if (progress) cli::cli_progress_bar(title, total = length(pending))
  keep <- function(k, outcome) {
    done[[k]] <<- outcome
    # A replicate that failed is tried again when the study resumes.
    if (!is.null(checkpoint) && nrow(outcome$failures) == 0) {
      save_whole(outcome, replicate_path(k, checkpoint))
    }
    if (progress) cli::cli_progress_update(id = bar)
  }
  if (length(pending) && has_workers()) {
    keeping_generator(run_on_workers(study, streams, pending, keep, run))
  } else {
    for (k in pending) {
      keep(k, run(study, k, streams[[k]]))
    }
  }
  done
}
