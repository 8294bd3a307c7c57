# The layers of `R/`, from the bottom up. A file's name starts with that of its layer.
r_layers <- c(
  "base", "table", "formula", "survey", "input", "model", "fit", "format", "estimates", "door",
  "study", "show", "help"
)

# A row for each use of one file's top-level object in another file.
calls_between_files <- function(folder) {
  paths <- list.files(folder, "[.]R$", full.names = TRUE)
  assigned <- lapply(rlang::set_names(paths, basename(paths)), function(path) {
    assignments <- Filter(function(code) rlang::is_call(code, "<-"), parse(path))
    values <- lapply(assignments, `[[`, 3)
    rlang::set_names(values, vapply(assignments, function(code) as.character(code[[2]]), ""))
  })
  home <- rlang::set_names(rep(names(assigned), lengths(assigned)), unlist(lapply(assigned, names)))
  uses <- lapply(names(assigned), function(file) {
    globals <- lapply(assigned[[file]], function(value) {
      suppressWarnings(codetools::findGlobals(as.function(list(value))))
    })
    name <- intersect(unlist(globals), names(home)[home != file])
    data.frame(from = rep(file, length(name)), to = unname(home[name]), name = name)
  })
  do.call(rbind, uses)
}

layer_of <- function(file) {
  match(sub("[-.].*", "", file), r_layers)
}

# Each set of files that can all reach each other through calls.
circles_of <- function(calls) {
  files <- union(calls$from, calls$to)
  reaches <- diag(length(files)) > 0
  reaches[cbind(match(calls$from, files), match(calls$to, files))] <- TRUE
  for (k in seq_along(files)) {
    reaches <- reaches | outer(reaches[, k], reaches[k, ], `&`)
  }
  mutual <- unique(lapply(seq_along(files), function(k) files[reaches[k, ] & reaches[, k]]))
  mutual[lengths(mutual) > 1]
}
