# What all plots and printouts share.

# Okabe and Ito's colours.
plot_colours <- c(
  "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"
)

new_plot <- function(data, ...) {
  ggplot2::ggplot(data, ggplot2::aes(...)) +
    ggplot2::scale_colour_manual(values = rep_len(plot_colours, 64), name = NULL) +
    ggplot2::theme_minimal() +
    ggplot2::theme(
      legend.position = "bottom", panel.grid.minor = ggplot2::element_blank(),
      plot.margin = ggplot2::margin(8, 16, 6, 6)
    )
}

# One fit needs no legend.
legend_for <- function(fits) {
  if (nlevels(fits) == 1) ggplot2::guides(colour = "none", linetype = "none")
}

point_style <- function(count) {
  list(size = if (count > 500) 0.5 else 1.6, alpha = if (count > 500) 0.5 else 0.9)
}

print_head <- function(table, rows, where) {
  print(utils::head(table, rows), digits = 3, row.names = FALSE)
  if (nrow(table) > rows) {
    cat("... and ", big(nrow(table) - rows), " more: see ", where, "\n", sep = "")
  }
}

# Three digits for each value by itself, and a blank for none.
each_formatted <- function(values) {
  ifelse(is.na(values), "", vapply(values, format, "", digits = 3))
}
