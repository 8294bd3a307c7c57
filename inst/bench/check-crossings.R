# Checks the rules of crossings.R on many random crossings, and fails if any is broken.
#
#   Rscript check-crossings.R [count, 500 by default] [first seed, 1 by default]
source("tools.R")
source("crossings.R")

settings <- replace(c(500L, 1L), seq_along(commandArgs(TRUE)), as.integer(commandArgs(TRUE)))
stopifnot(length(settings) == 2, settings > 0)
seeds <- seq(settings[2], length.out = settings[1])

# A batch shares the new processes that read its fits.
batches <- split(seeds, (seq_along(seeds) - 1) %/% 20)
one_batch <- function(seeds) check_crossings(lapply(seeds, draw_crossing))
runs <- parallel::mclapply(batches, one_batch, mc.cores = 2, mc.preschedule = FALSE)
finished <- vapply(runs, is.data.frame, NA)
for (batch in which(!finished)) {
  cat("The batch of seeds", toString(batches[[batch]]), "stopped.", runs[[batch]], "\n")
}
stopifnot(any(finished))
checks <- do.call(rbind, runs[finished])

checks$rule <- factor(checks$rule, unique(checks$rule))
checks$result <- factor(checks$result, c("pass", "fail", "refused", "not applicable"))
show("By door and rule", stats::ftable(table(checks[c("door", "rule", "result")])))
show("By rule", table(checks[c("rule", "result")]))
refused <- checks$detail[checks$result == "refused" & checks$rule == "fit"]
show("Refusals", rev(sort(table(substr(gsub("`[^`]*`", "_", refused), 1, 90)))) |> cbind())
failures <- describe_failures(checks)
cat("\n", length(failures), " failures in ", length(unique(checks$call)), " crossings\n", sep = "")
writeLines(failures)
quit(status = as.integer(length(failures) > 0 || !all(finished)))
