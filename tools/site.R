# Builds the pkgdown site in out/site, from the installed package and without a network.
options(pkgdown.internet = FALSE, repos = character())
source <- file.path(tempfile(), "saefuse")
dir.create(source, recursive = TRUE)
parts <- c(
  "DESCRIPTION", "NAMESPACE", "LICENSE", "LICENSE.md", "README.md", "_pkgdown.yml", "inst", "man",
  "vignettes"
)
# pkgdown makes a page of each Markdown file at the top.
stopifnot(file.copy(c(parts, Sys.glob("docs/*.md")), source, recursive = TRUE))

# The README's links are to files of the repository, which the site has as pages.
readme <- readLines("README.md")
readme <- gsub("\\(vignettes/([a-z-]+)\\.Rmd\\)", "(articles/\\1.html)", readme)
readme <- gsub("\\(docs/([a-z]+)\\.md\\)", "(\\1.html)", readme)
readme <- gsub("\\[(inst/AUTHORS)\\]\\(inst/AUTHORS\\)", "`\\1`", readme)
writeLines(readme, file.path(source, "README.md"))

site <- file.path(getwd(), "out", "site")
unlink(site, recursive = TRUE)
pkgdown::build_site(
  source, override = list(destination = site), install = FALSE, new_process = FALSE, preview = FALSE
)
