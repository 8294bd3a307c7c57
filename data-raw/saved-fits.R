# Saves a small fit of each model, and its results, as the test of a new format version.
# Run once for each version, from the repository's root. A version's files never change.
library(saefuse)
invisible(testthat::source_test_helpers("tests/testthat", globalenv()))

fits <- lapply(rlang::set_names(names(models)), function(model) {
  quietly(fit_small(model, survey_rows, cell_rows, draws = 100))
})
folder <- file.path("tests/testthat/fixtures", paste0("format-", fits$unit$format))
stopifnot(dir.create(folder, recursive = TRUE))
paths <- rlang::set_names(file.path(folder, paste0(names(fits), ".rds")), names(fits))
invisible(Map(saveRDS, fits, paths, compress = "xz"))
saveRDS(lapply(paths, use_every_method), file.path(folder, "results.rds"), compress = "xz")
