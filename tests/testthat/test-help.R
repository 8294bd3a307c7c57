test_that("every work that a help page cites has an entry in its references", {
  folder <- test_path("..", "..", "man")
  skip_if_not(dir.exists(folder), "The sources are not here.")
  citation <- "([A-Z][a-z]+(, | and ))*[A-Z][a-z]+( et al[.])?('s)? [(]?(19|20)[0-9]{2}[),]"
  dates <- c(month.name, month.abb, "Spring")
  checked <- 0
  for (path in list.files(folder, "[.]Rd$", full.names = TRUE)) {
    page <- tools::parse_Rd(path)
    listed <- vapply(page, attr, "", "Rd_tag") %in% c("\\references", "\\source")
    text <- function(parts) gsub("\\s+", " ", paste(unlist(parts), collapse = ""))
    body <- text(page[!listed])
    for (cited in regmatches(body, gregexpr(citation, body))[[1]]) {
      author <- sub("[^A-Za-z].*", "", cited)
      entry <- paste0(author, ", [^(]*[(]", gsub("[^0-9]", "", cited), "[)]")
      expect(
        author %in% dates || grepl(entry, text(page[listed])),
        paste(basename(path), "has no entry for", cited)
      )
      checked <- checked + 1
    }
  }
  expect_gt(checked, 15)
})
