# The pieces of a report's page. htmltools escapes every string, and nothing is read as Markdown or
# as code, so a user's text stays text.

html <- function(.tag, ...) {
  htmltools::tag(.tag, list(...))
}

html_page <- function(title, ...) {
  style <- readLines(system.file("report", "report.css", package = "saefuse", mustWork = TRUE))
  # The page may fetch nothing and run nothing.
  policy <- "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
  head <- htmltools::tagList(
    html("meta", charset = "utf-8"),
    html("meta", `http-equiv` = "Content-Security-Policy", content = policy),
    html("meta", name = "viewport", content = "width=device-width, initial-scale=1"),
    html("title", title), html("style", htmltools::HTML(paste(style, collapse = "\n")))
  )
  body <- html("main", html("h1", title), ...)
  c(
    "<!DOCTYPE html>", "<html lang=\"en\">", "<head>", htmltools::doRenderTags(head), "</head>",
    "<body>", htmltools::doRenderTags(body, indent = FALSE), "</body>", "</html>"
  )
}

html_section <- function(title, ...) {
  html("section", html("h2", title), ...)
}

html_list <- function(items, ...) {
  if (length(items)) html("ul", lapply(unname(items), html, .tag = "li"), ...)
}

html_facts <- function(facts) {
  pair <- function(name, value) list(html("dt", name), html("dd", value))
  html("dl", unname(Map(pair, names(facts), unname(facts))))
}

# `columns` are named strings, of which the first `words` are not numbers. Thousands of rows are
# pasted, since a tag for each cell takes seconds.
html_table <- function(columns, words = 1, flags = NULL) {
  starts <- ifelse(seq_along(columns) <= words, " class=\"text\">", ">")
  cells <- Map(
    function(values, start) {
      paste0("<td", start, htmltools::htmlEscape(ifelse(is.na(values), "", values)), "</td>")
    },
    unname(columns), starts
  )
  opening <- if (is.null(flags)) "<tr>" else paste0("<tr class=\"", flags, "\">")
  header <- paste0("<th", starts, htmltools::htmlEscape(names(columns)), "</th>", collapse = "")
  rows <- paste0(opening, do.call(paste0, cells), "</tr>", collapse = "\n")
  # A long table scrolls by itself, so that the sections after it can be found.
  html("div", class = if (length(cells[[1]]) > 100) "table long" else "table", html(
    "table", html("thead", html("tr", htmltools::HTML(header))),
    html("tbody", htmltools::HTML(rows))
  ))
}

# `height` is in inches, for a page 8 inches wide.
html_figure <- function(plot, caption, height = 4.5) {
  path <- tempfile(fileext = ".png")
  before <- grDevices::dev.cur()
  on.exit({
    unlink(path)
    if (before > 1) grDevices::dev.set(before)
  })
  grDevices::png(path, width = 8, height = height, units = "in", res = 150)
  tryCatch(print(plot), finally = grDevices::dev.off())
  image <- html("img", src = base64enc::dataURI(file = path, mime = "image/png"), alt = caption)
  html("figure", image, html("figcaption", caption))
}

# Numbers with the decimals that give the smaller of `errors` two digits.
fixed_numbers <- function(values, errors) {
  errors <- errors[is.finite(errors) & errors > 1e-10 * max(abs(values[is.finite(values)]), 0)]
  if (length(errors) == 0) {
    errors <- c(abs(values[is.finite(values) & values != 0]) / 100, 1)[1]
  }
  decimals <- max(0, 1 - floor(log10(stats::quantile(errors, 0.1, names = FALSE))))
  text <- if (decimals > 8) {
    formatC(values, digits = 5, format = "g", width = 1)
  } else {
    formatC(round(values, decimals) + 0, digits = decimals, format = "f", big.mark = ",")
  }
  ifelse(is.finite(values), text, NA)
}

percent <- function(share, decimals = 1) {
  ifelse(is.finite(share), sprintf("%.*f%%", decimals, 100 * share), NA)
}
