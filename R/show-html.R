# The pieces of a report's page. htmltools escapes every string, and nothing is read as Markdown or
# as code, so a user's text stays text.

html <- function(.tag, ...) {
  htmltools::tag(.tag, list(...))
}

report_asset <- function(name) {
  path <- system.file("report", name, package = "saefuse", mustWork = TRUE)
  htmltools::HTML(paste(readLines(path), collapse = "\n"))
}

html_page <- function(title, ...) {
  body <- htmltools::doRenderTags(html("main", html("h1", title), ...), indent = FALSE)
  # The page may fetch nothing, and run only its own script: no text in it can hold its own hash.
  nonce <- rlang::hash(body)
  policy <- paste0(
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'nonce-", nonce, "'"
  )
  head <- htmltools::tagList(
    html("meta", charset = "utf-8"),
    html("meta", `http-equiv` = "Content-Security-Policy", content = policy),
    html("meta", name = "viewport", content = "width=device-width, initial-scale=1"),
    html("title", title), html("style", report_asset("report.css"))
  )
  script <- html("script", nonce = nonce, report_asset("report.js"))
  c(
    "<!DOCTYPE html>", "<html lang=\"en\">", "<head>", htmltools::doRenderTags(head), "</head>",
    "<body>", body, htmltools::doRenderTags(script), "</body>", "</html>"
  )
}

# A contents list, and then the `sections`, which are named by their titles.
html_sections <- function(sections) {
  titles <- names(sections)
  ids <- gsub(" ", "-", tolower(titles), fixed = TRUE)
  entry <- function(id, title) html("li", html("a", href = paste0("#", id), title))
  section <- function(id, title, content) html("section", id = id, html("h2", title), content)
  list(
    html("nav", `aria-label` = "Contents", html("ol", unname(Map(entry, ids, titles)))),
    unname(Map(section, ids, titles, sections))
  )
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
  opening <- if (is.null(flags)) "<tr>" else paste0("<tr class=\"", sub(" ", "-", flags), "\">")
  header <- paste0("<th", starts, htmltools::htmlEscape(names(columns)), "</th>", collapse = "")
  rows <- paste0(opening, do.call(paste0, cells), "</tr>", collapse = "\n")
  # A long table scrolls by itself, so that the sections after it can be found.
  html("div", class = if (length(cells[[1]]) > 100) "table long" else "table", html(
    "table", html("thead", html("tr", htmltools::HTML(header))),
    html("tbody", htmltools::HTML(rows))
  ))
}

# A table whose last column is its `flags`, with the controls that report.js brings to life.
html_sortable <- function(columns, words, flags, download) {
  choices <- lapply(intersect(c(reliability_levels, "undefined"), flags), html, .tag = "option")
  filters <- html(
    "span", class = "filters", hidden = NA,
    html("label", "Find ", html("input", type = "search")),
    html("label", "Flag ", html("select", html("option", value = "", "any"), choices)),
    html("output")
  )
  html(
    "div", class = "sortable", html("div", class = "tools", filters, download),
    html_table(columns, words, flags)
  )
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
