# What the benchmarks share. Run each from this folder, with saefuse installed.
library(saefuse)
source("workloads.R")
options(width = 120)

# The median of several timings, in seconds, and the last result.
timed <- function(work, times = 5) {
  work <- substitute(work)
  caller <- parent.frame()
  value <- NULL
  seconds <- vapply(
    seq_len(times),
    function(k) {
      value <<- NULL
      gc()
      start <- Sys.time()
      value <<- suppressMessages(eval(work, caller))
      as.double(Sys.time() - start, units = "secs")
    },
    1
  )
  list(seconds = stats::median(seconds), value = value)
}

# The seconds that `work` takes in a fresh process, and that process's peak memory, on Linux.
in_fresh_process <- function(prepare, work) {
  callr::r(
    function(prepare, work) {
      source("tools.R")
      set.seed(1)
      eval(prepare, globalenv())
      seconds <- system.time(suppressMessages(eval(work, globalenv())))[["elapsed"]]
      peak <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
      c(seconds = seconds, peak_gb = as.double(gsub("[^0-9]", "", peak)) * 1024 / 1e9)
    },
    list(substitute(prepare), substitute(work))
  )
}

# Whether a peer is installed. The benchmarks run without the ones that are not.
has_peer <- function(name) {
  found <- requireNamespace(name, quietly = TRUE)
  if (!found) {
    cat(name, "is not installed, so it is left out.\n")
  }
  found
}

show <- function(title, table) {
  cat("\n", title, "\n", sep = "")
  print(table, digits = 3)
}

# Runs the coverage studies on two cores, with one thread for each fit.
use_two_cores <- function() {
  options(saefuse.threads = 1)
  future::plan(future::multicore, workers = 2)
}

# A study's main measures, with each model's RMSE over the first one's.
scores <- function(study) {
  table <- summary(study)
  table$rmse_ratio <- table$rmse / table$rmse[1]
  table$warnings <- as.vector(table(factor(study$warnings$model, table$model)))
  table[c(
    "model", "bias", "absolute_bias", "rmse_ratio", "coverage", "coverage_mcse", "width", "warnings"
  )]
}
