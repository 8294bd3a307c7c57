# Runs the README's example and saves its plot. Run from the repository's root.
lines <- readLines("README.md")
start <- match("```r", lines)
end <- start + match("```", lines[-seq_len(start)])
figure <- eval(parse(text = lines[(start + 1):(end - 1)]))
ggplot2::ggsave("man/figures/readme.png", figure, width = 7, height = 3, dpi = 100, bg = "white")
