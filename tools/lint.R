# Lints all R code. Loading the package and the helpers tells the linter which names exist.
library(testthat)
source("inst/bench/tools.R", chdir = TRUE)
source("inst/bench/zoo.R")
invisible(source_test_helpers("tests/testthat", globalenv()))
lints <- c(lintr::lint_package(), lintr::lint_dir("tools"))
for (lint in lints) print(lint)
cat(length(lints), "lints\n")
quit(status = as.integer(length(lints) > 0))
