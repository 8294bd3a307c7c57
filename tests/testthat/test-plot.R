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
      "density", "intervals", "direct", "se_ratio", "difference", "qq", "predictive", "trace",
      "autocorrelation", "residuals"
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

test_that("legends say what differs between the fits", {
  both <- quietly(sae_unit(bmi ~ 1, survey_rows, ~county, ~weight, panel_rows, draws = 200))
  legend <- function(...) levels(quietly(plot(both, ..., type = "intervals"))$data$fit)
  changed <- function(...) quietly(update(both, ...))
  expect_equal(legend(), "Model estimate")
  expect_equal(legend(changed(nonprob = NULL)), c("Both samples", "Survey alone"))
  expect_equal(legend(changed(method = "power_size")), c("Calibrated", "Power prior by size"))
  expect_equal(legend(changed(transform = "log")), c("Original scale", "Log scale"))
  expect_equal(legend(changed(. ~ age)), c("bmi ~ 1", "bmi ~ age"))
  expect_equal(legend(both), c("Fit 1", "Fit 2"))
  expect_equal(legend(mine = fits$area), c("Unit-level model", "mine"))
})

test_that("long names fit, and stay apart", {
  long <- "The rural municipality of the upper valley"
  names <- c(
    paste(long, 1:12), paste(long, c("north", "south"), long), "Short", strrep("x", 80),
    paste(c("North", "South"), long), paste("The rural", c("a", "b"), long)
  )
  short <- shortened(names, 26)
  expect_equal(anyDuplicated(short), 0)
  expect_lte(max(nchar(short)), 26)
  expect_equal(short[15], "Short")
  numbers <- c("101.01", "1101.01", "1201.01", "2012", "2013")
  for (county in list("Los Angeles", c("Los Angeles", "San Benito", "Orange", "Inyo", "Kern"))) {
    tracts <- shortened(paste0("Census Tract ", numbers, ", ", county, " County, California"), 26)
    expect_equal(regmatches(tracts, regexpr("[0-9][0-9.]*[0-9]", tracts)), numbers)
  }
  expect_equal(wrapped("a\nb", 10), "a b")
  lines <- strsplit(wrapped(names, 15), "\n")
  expect_lte(max(nchar(unlist(lines))), 15)
  expect_equal(gsub(" ", "", vapply(lines, paste, "", collapse = "")), gsub(" ", "", names))
  rows <- transform(survey_rows, county = names[as.integer(county)])
  fit <- quietly(sae_unit(bmi ~ 1, rows, ~county, draws = 200))
  grDevices::pdf(NULL)
  withr::defer(grDevices::dev.off())
  withr::local_options(warnPartialMatchDollar = FALSE)
  grob <- ggplot2::ggplotGrob(plot(fit, type = "intervals"))
  axis <- grob$widths[grob$layout$l[grob$layout$name == "axis-l"]]
  expect_lt(grid::convertWidth(axis, "in", TRUE), 2)
  expect_equal(layer(plot(fit, type = "intervals"))$ymax, estimates(fit)$upper)
})

test_that("a second map shows the uncertainty on its own scale", {
  skip_if_not_installed("sf")
  withr::local_options(warnPartialMatchDollar = FALSE)
  square <- sf::st_as_sfc(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 5, ymax = 2)))
  map <- sf::st_sf(county = sprintf("%02d", 10:1), geometry = sf::st_make_grid(square, n = c(5, 2)))
  table <- estimates(fits$unit, level = 0.8)[10:1, ]
  plot <- plot_map(fits$unit, map, level = 0.8, uncertainty = "width")
  expect_equal(plot$data$.value, table$estimate)
  expect_equal(plot$layers[[2]]$data$.value, table$upper - table$lower)
  expect_equal(as.integer(c(layer(plot)$PANEL, layer(plot, 2)$PANEL)), rep(1:2, each = 10))
  darkness <- -colSums(grDevices::col2rgb(layer(plot, 2)$fill))
  expect_equal(which.max(darkness), which.max(table$upper - table$lower))
})
