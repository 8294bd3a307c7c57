library(testthat)
library(saefuse)

test_check("saefuse")
