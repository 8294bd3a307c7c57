# Writes the help pages, NAMESPACE and the crate credits.
load_code <- function(path) {
  pkgload::load_all(path, compile = FALSE, helpers = FALSE, quiet = TRUE)$env
}
roxygen2::roxygenise(load_code = load_code)

metadata <- system2(
  "cargo", "metadata --locked --format-version 1 --manifest-path src/rust/Cargo.toml", stdout = TRUE
)
crates <- jsonlite::fromJSON(metadata)$packages
crates <- crates[!is.na(crates$source), ]
authors <- vapply(
  crates$authors, function(names) paste(sub(" *<.*", "", names), collapse = ", "), ""
)
authors[!nzchar(authors)] <- paste("the", crates$name[!nzchar(authors)], "contributors")
writeLines(
  c(
    "saefuse's engine is built and tested with these Rust crates. The source tarball holds the",
    "code and licence texts of those that the build needs, in src/rust/vendor.tar.xz.", "",
    paste0(crates$name, " ", crates$version, " (", crates$license, "): ", authors)
  ),
  "inst/AUTHORS"
)
