# Runs the R tests against the installed package.
results <- as.data.frame(testthat::test_dir(
  "tests/testthat", package = "saefuse", load_package = "installed", reporter = "check",
  stop_on_failure = FALSE
))
failed <- results$failed > 0 | results$error | results$warning > 0
if (any(failed)) {
  print(results[failed, c("file", "test", "failed", "error", "warning")])
}
cat(
  sum(!failed & !results$skipped), " passed, ", sum(failed), " failed, ", sum(results$skipped),
  " skipped\n", sep = ""
)
quit(status = as.integer(any(failed)))
