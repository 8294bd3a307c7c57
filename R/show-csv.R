# Tables as CSV files, in which a spreadsheet reads no user's text as a formula.

# A link that holds the whole `table`. The byte order mark tells spreadsheets that it is UTF-8.
html_download <- function(table, file) {
  bytes <- charToRaw(enc2utf8(paste0("\ufeff", csv_text(table))))
  address <- paste0("data:text/csv;charset=utf-8;base64,", base64enc::base64encode(bytes))
  html("a", href = address, download = file, "Download all rows as CSV")
}

csv_text <- function(table) {
  fields <- lapply(unname(table), function(values) {
    text <- if (is.numeric(values) && !is.object(values)) csv_numbers(values) else csv_words(values)
    replace(text, is.na(values), "")
  })
  header <- paste(csv_words(names(table)), collapse = ",")
  paste0(c(header, do.call(paste, c(fields, sep = ","))), "\r\n", collapse = "")
}

# Fifteen digits, or seventeen if it takes them to read the same number back.
csv_numbers <- function(values) {
  values <- replace(as.double(values), is.na(values), 0)
  text <- sprintf("%.15g", values)
  ifelse(as.double(text) == values, text, sprintf("%.17g", values))
}

# Quoted text. An apostrophe goes before any that starts as a formula does, unless it is a number.
csv_words <- function(values) {
  text <- enc2utf8(as.character(values))
  formula <- grepl("^[[:space:]]*[-=+@]|^[\t\r\n]", text) & !grepl("^-[0-9]+([.][0-9]+)?$", text)
  paste0("\"", ifelse(formula, "'", ""), gsub("\"", "\"\"", text, fixed = TRUE), "\"")
}
