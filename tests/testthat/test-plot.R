fits <- example_fits()
layer <- function(plot, k = 1) {
  suppressWarnings(ggplot2::ggplot_build(plot)$data[[k]], classes = "simpleWarning")
}

test_that("every plot draws for every model, and takes more layers", {
  grDevices::pdf(NULL)
  withr::defer(grDevices::dev.off())
  withr::local_options(warnPartialMatchDollar = FALSE)
  for (fit in fits) {
    for (type in c(
      "density", "intervals", "se_ratio", "difference", "qq", "predictive", "trace",
      "autocorrelation"
    )) {
      expect_s3_class(
        ggplot2::ggplotGrob(plot(fit, type = type) + ggplot2::labs(title = "A title")), "gtable"
      )
    }
  }
  propensity <- propensity_weights(~age, county_survey, county_panel, ~weight)
  expect_equal(layer(plot(propensity), 2)$x[1:3], summary(propensity)$balance$difference_before)
  expect_equal(sum(layer(plot(propensity, type = "overlap"))$y), 2)
})

test_that("the plots show the estimates", {
  table <- estimates(fits$unit)
  expect_equal(layer(plot(fits$unit, type = "intervals"))$ymax, table$upper)
  expect_equal(order(layer(plot(fits$unit, type = "intervals"))$x), order(table$n))
  expect_equal(layer(plot(fits$unit, type = "se_ratio"), 2)$y, table$direct_se / table$sd)
  expect_equal(
    layer(plot(fits$unit, fits$cells, type = "scatter"), 3)$y[1:10], estimates(fits$cells)$estimate
  )
  overlaid <- layer(plot(fits$unit, cells = fits$cells, fits$area, areas = c("02", "05")))
  expect_equal(lengths(lapply(overlaid[c("PANEL", "colour")], unique)), c(PANEL = 2, colour = 3))
  many <- sae_unit(y ~ 1, withr::with_seed(1, two_samples(300, 5, 1)$prob), ~area, seed = 1)
  expect_equal(nlevels(layer(plot(many))$PANEL), 24)
})

test_that("a map names the areas that do not match", {
  skip_if_not_installed("sf")
  withr::local_options(warnPartialMatchDollar = FALSE)
  square <- sf::st_as_sfc(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 5, ymax = 2)))
  map <- sf::st_sf(code = c(9:1, 77), geometry = sf::st_make_grid(square, n = c(5, 2)))
  expect_warning(
    plot <- suppressMessages(plot_map(fits$unit, map, ~code)), "\"10\".*\"77\"",
    class = "saefuse_warning_map"
  )
  expect_equal(plot$data$.value, c(estimates(fits$unit)$estimate[9:1], NA))
  expect_equal(layer(plot)$fill[10], "grey80")
})
