# Periods as people write them. Each spelling gives its labels' times, in a unit of its own.

month_pattern <- paste(c(month.name, "Sept", month.abb), collapse = "|")
seasons <- c(spring = 1, summer = 2, autumn = 3, fall = 3)

# A label without case, flags such as "(p)", and any difference between dashes, spaces and "to".
tidy_period <- function(labels) {
  text <- gsub("[\u2010-\u2015\u2212]| +(to|through) +", "-", tolower(labels))
  text <- sub(" *(\\*+|[([][a-z .]+[])])$", "", text)
  gsub(" *([-/]) *", "\\1", gsub("[ _,]+", " ", text))
}

captured <- function(text, pattern) {
  sub(pattern, "\\1", text, ignore.case = TRUE, perl = TRUE)
}

captured_number <- function(text, pattern) {
  suppressWarnings(as.double(captured(text, pattern)))
}

year_of <- function(text) {
  captured_number(text, "^.*?([0-9]{4}).*$")
}

# A year of two digits or four. Those from 50 on are in the twentieth century.
full_year <- function(year) {
  year + ifelse(year < 50, 2000, ifelse(year < 100, 1900, 0))
}

month_number <- function(text) {
  name <- captured(text, paste0("^.*?(", month_pattern, ").*$"))
  match(tolower(substr(name, 1, 3)), tolower(month.abb))
}

# Dates that fall alike in their months are counted in months, whose lengths then do not matter.
date_times <- function(dates) {
  day <- as.POSIXlt(dates)
  month <- 12 * (day$year + 1900) + day$mon + 1
  monthly <- all(day$mday == day$mday[1]) || all(as.POSIXlt(dates + 1)$mday == 1)
  if (isTRUE(monthly)) month else as.double(dates)
}

# Dates that end in their year, if only one order of day and month can be meant. Firsts of twelve
# months are likelier than twelve days of January.
day_month_times <- function(text) {
  text <- chartr("./", "--", text)
  readings <- lapply(c("%d-%m-%Y", "%m-%d-%Y"), as.Date, x = text)
  valid <- unique(Filter(Negate(anyNA), readings))
  if (length(valid) == 2) {
    firsts <- Filter(function(dates) all(format(dates, "%d") == "01"), valid)
    valid <- if (length(unique(year_of(text))) > 1 || length(text) > 3) firsts
  }
  if (length(valid) == 1) date_times(valid[[1]]) else NA
}

# Parts of a year that are `marked` by a letter or word, such as "2020Q1", "Q1-20" or "1T2020".
part_spellings <- function(marked, parts, each = paste0("[1-", parts, "]")) {
  layouts <- c(
    "^(?<year>[0-9]{4}|[0-9]{2}).?MARK ?(?<part>PART)$",
    "^MARK ?(?<part>PART)\\D?(?<year>[0-9]{4})$",
    "^MARK ?(?<part>PART)\\D+(?<year>[0-9]{2})$",
    "^(?<part>PART)(?:st|nd|rd|th)? ?MARK\\D?(?<year>[0-9]{4}|[0-9]{2})$"
  )
  patterns <- sub("PART", each, sub("MARK", paste0("(?:", marked, ")"), layouts))
  lapply(patterns, function(pattern) {
    list(pattern, function(text) {
      found <- regexpr(pattern, text, perl = TRUE)
      start <- attr(found, "capture.start")
      ends <- start + attr(found, "capture.length") - 1
      number <- function(name) as.double(substr(text, start[, name], ends[, name]))
      parts * full_year(number("year")) + number("part")
    })
  })
}

# A year with a number that the `pattern` captures: a month, unless one digit never passes 4.
numbered_parts <- function(text, pattern) {
  part <- captured_number(text, pattern)
  parts <- if (all(nchar(text) == 6) && max(part) <= 4) max(part) else 12
  parts * year_of(text) + part
}

# The ways to write a period in digits, as a pattern and the times of labels that all fit it.
numeric_spellings <- function() {
  last <- function(x, digits) as.double(substring(x, nchar(x) - digits + 1))
  list(
    list("^(19|20)[0-9]{2}(0[1-9]|1[0-2])$", function(x) 12 * year_of(x) + last(x, 2)),
    list("^(19|20)[0-9]{2}[01][0-9][0-3][0-9]$", function(x) date_times(as.Date(x, "%Y%m%d"))),
    list("^(19|20)[0-9]{2}(.?w0?[1-9]|(.?w)?(0[1-9]|[1-4][0-9]|5[0-3]))$", function(x) {
      # The first week of a year is the one with 4 January in it.
      first <- (as.double(as.Date(paste0(year_of(x), "-01-04"))) + 3) %/% 7
      first + captured_number(x, "^.{4}\\D*(.+)$")
    }),
    list("^(19|20)[0-9]{2}[.]?[1-4]$", function(x) max(last(x, 1)) * year_of(x) + last(x, 1)),
    list("^-?[0-9]*[.]?[0-9]+(e[-+]?[0-9]+)?$", as.double),
    list("^[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}$", function(x) {
      date_times(as.Date(chartr("/.", "--", x), "%Y-%m-%d"))
    }),
    list("^[0-9]{4}-..-..([ t]..:..(:..)?z?)?$", function(x) {
      clock <- substr(paste0(chartr("tz", "  ", x), " 00:00:00"), 1, 19)
      clock <- sub("(:..) .*$", "\\1:00", clock)
      as.double(as.POSIXct(clock, "UTC", format = "%Y-%m-%d %H:%M:%S"))
    }),
    list("^[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{4}$", day_month_times),
    list("^[0-9]{4}[-/ ](0?[1-9]|1[0-2])$", function(x) {
      if (is.null(period_spans(x))) numbered_parts(x, "^.{5}(.+)$")
    }),
    list("^(0?[1-9]|1[0-2])[-/. ][0-9]{4}$", function(x) numbered_parts(x, "^([0-9]+).*$"))
  )
}

# The same for those with words.
worded_spellings <- function() {
  month <- paste0("(", month_pattern, ")[.]?")
  season <- paste0("(", paste(names(seasons), collapse = "|"), ")")
  short_year <- function(x) full_year(captured_number(x, "^\\D*([0-9]+)\\D*$"))
  dated <- function(x) {
    day <- captured_number(sub("[0-9]{4}$", "", x), "^\\D*([0-9]+).*$")
    date_times(as.Date(paste(captured(x, "^.*([0-9]{4})$"), month_number(x), day), "%Y %m %d"))
  }
  c(
    part_spellings("q|qtr|quarter|kw|k|t|trim", 4), part_spellings("h|s|half", 2),
    part_spellings("m|mm|month", 12, "0?[1-9]|1[0-2]"),
    list(
      list("^[0-9]{4}.?(i{1,3}|iv)$", function(x) {
        part <- as.double(utils::as.roman(captured(x, "^.{4}[^iv]?(.+)$")))
        max(part) * year_of(x) + part
      }),
      list(paste0("^(", month, ".?([0-9]{4}|[0-9]{2})|[0-9]{4}.?", month, ")$"), function(x) {
        12 * short_year(x) + month_number(x)
      }),
      list(paste0("^([0-9]{1,2}.?", month, "|", month, ".?[0-9]{1,2}\\D).?[0-9]{4}$"), dated),
      list(paste0("^(", season, ".?[0-9]{4}|[0-9]{4}.?", season, ")$"), function(x) {
        4 * year_of(x) + seasons[captured(x, "^[^a-z]*([a-z]+).*$")]
      })
    )
  )
}

longest_span <- 30

# The first and last year, or month, of labels such as "2015-2019", "FY2019/20" and "Nov-Jan 2020".
# NULL unless all are of one such kind.
period_spans <- function(labels) {
  text <- tidy_period(labels)
  fits <- function(pattern) length(text) > 0 && all(grepl(pattern, text, ignore.case = TRUE))
  months <- paste0("(", month_pattern, ")")
  if (fits("^[a-z ]*[0-9]{4}[-/]([0-9]{2}|[0-9]{4})$")) {
    first <- year_of(text)
    length <- (captured_number(text, "^.*[-/](.+)$") - first) %% 100
    # "2001-03" and "2001-04" are months, but "2001-03" and "2002-04" are years.
    monthly <- all(grepl("^[0-9]{4}.(0[1-9]|1[0-2])$", text)) && (
      length(text) == 1 || any(length != length[1])
    )
    if (all(length > 0 & length <= longest_span) && !monthly) cbind(first, last = first + length)
  } else if (fits(paste0("^", months, "( [0-9]{4})?-", months, " [0-9]{4}$"))) {
    ending <- sub("^.*-", "", text)
    last <- 12 * year_of(ending) + month_number(ending)
    length <- (month_number(ending) - month_number(text)) %% 12
    dated <- grepl("[0-9]-", text)
    cbind(first = ifelse(dated, 12 * year_of(text) + month_number(text), last - length), last)
  }
}

# A label with one number, such as "Wave 3" or "2nd round", if the rest of it is the same in all.
counted_times <- function(text) {
  rest <- sub("[0-9]+(st|nd|rd|th)?", "", text)
  alike <- length(unique(rest)) == 1 && !grepl("[0-9]", rest[1])
  if (alike) captured_number(text, "^\\D*([0-9]+).*$")
}

# The labels' times, or NULL if they are none.
spelled_times <- function(labels) {
  # The number 2020.1 may be January or October.
  ending <- sub("^(19|20)[0-9]{2}[.]", "", labels)
  if (all(grepl("^(0?[1-9]|1[0-2])$", ending) & ending != labels) && any(nchar(ending) == 2)) {
    padded <- all(nchar(ending) == 2) && any(startsWith(ending, "0"))
    return(if (padded) 12 * year_of(labels) + as.double(ending))
  }
  text <- tidy_period(labels)
  usable <- function(times) length(times) > 0 && !anyNA(times) && !anyDuplicated(times)
  for (spelling in c(numeric_spellings(), worded_spellings())) {
    fits <- all(grepl(spelling[[1]], text, ignore.case = TRUE, perl = TRUE))
    times <- if (fits) spelling[[2]](text)
    if (usable(times)) {
      return(as.double(times))
    }
  }
  spans <- period_spans(labels)
  Find(usable, list(if (!is.null(spans)) rowMeans(spans), counted_times(text)))
}

# The share of their years, or months, that each two periods have in common. A label of two years,
# such as "2019/20", is one year that starts in the first.
period_overlaps <- function(labels) {
  spans <- period_spans(labels)
  length <- spans[, 2] - spans[, 1] + 1
  by_year <- !any(grepl(month_pattern, labels, ignore.case = TRUE))
  if (is.null(spans) || (by_year && all(length == 2))) {
    return(diag(length(labels)))
  }
  shared <- outer(spans[, 2], spans[, 2], pmin) - outer(spans[, 1], spans[, 1], pmax) + 1
  pmax(shared, 0) / sqrt(outer(length, length))
}
