test_that("contrasts, ranks, exceedance and reliability come from the draws, in every model", {
  for (fit in example_fits()) {
    draws <- area_draws(fit)
    pair <- area_contrasts(fit, "03", "01")
    expect_equal(
      c(pair$estimate, pair$sd),
      c(mean(draws[, 3] - draws[, 1]), stats::sd(draws[, 3] - draws[, 1]))
    )
    expect_equal(area_contrasts(fit, rbind("03 - 01" = c("01" = -1, "03" = 1))), pair)
    expect_equal(nrow(area_contrasts(fit)), 45)
    expect_equal(area_ranks(fit)$rank[1], mean(apply(draws, 1, rank)[1, ]))
    expect_equal(area_ranks(fit)$rank + area_ranks(fit, decreasing = TRUE)$rank, rep(11, 10))
    expect_equal(exceedance(fit, 0.3)$probability, unname(colMeans(draws > 0.3)))
    flags <- reliability(fit, c(0.2, 0.25))
    expect_equal(as.integer(flags$reliability), 1 + (flags$cv > 0.2) + (flags$cv > 0.25))
    expect_error(area_contrasts(fit, "99", "01"), "\"99\"", class = "saefuse_error")
  }
})
