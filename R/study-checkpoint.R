# The folder that keeps a study's finished replicates, and that no other study may resume.

# Writes through a temporary name, so that a crash leaves no half-written file.
save_whole <- function(value, path) {
  saveRDS(value, paste0(path, ".part"))
  file.rename(paste0(path, ".part"), path)
}

replicate_path <- function(k, folder) {
  file.path(folder, sprintf("replicate-%06d.rds", k))
}

read_replicate <- function(k, folder) {
  if (!is.null(folder)) {
    tryCatch(suppressWarnings(readRDS(replicate_path(k, folder))), error = function(error) NULL)
  }
}

# The study's seed: the checkpoint's own when it resumes one.
open_checkpoint <- function(folder, seed, study) {
  check_seed(seed)
  if (is.null(folder)) {
    return(seed %||% sample.int(.Machine$integer.max, 1))
  }
  if (!rlang::is_string(folder)) {
    stop_argument("checkpoint", "the path of a folder", folder)
  }
  path <- file.path(folder, "study.rds")
  saved <- if (file.exists(path)) readRDS(path)
  seed <- seed %||% saved$seed %||% sample.int(.Machine$integer.max, 1)
  code <- study_code(study)
  # The folder remembers every version of the code that has added to it.
  own <- list(
    seed = seed, settings = study_settings(study),
    functions = union(saved[["functions"]], code$fingerprint)
  )
  if (!is.null(saved)) {
    check_same_settings(saved, own)
    same <- identical(saved[["functions"]], code$fingerprint)
    if (!same || code$opaque) {
      check_replays(study, seed, folder, changed = length(own$functions) > 1)
    }
  }
  if (!identical(saved, own)) {
    dir.create(folder, showWarnings = FALSE, recursive = TRUE)
    if (!dir.exists(folder) || file.access(folder, 2) != 0) {
      stop_saefuse("checkpoint", "The folder ", listing(folder), " cannot be written.")
    }
    save_whole(own, path)
  }
  seed
}

study_settings <- function(study) {
  options <- study$options[names(study$options) != "level"]
  list(
    models = names(study$models), level = study$options$level,
    population = fingerprint(study$population),
    truth = fingerprint(if (!is.function(study$truth)) study$truth),
    statistic = fingerprint(options[order(names(options))])
  )
}

# The `fingerprint` of the study's code and of the values that it reads, and whether it is `opaque`:
# it also reads what cannot be listed. A variable that it sets is only a record.
study_code <- function(study) {
  written <- function(work) unlist(lapply(c(formals(work), body(work)), all.names))
  read_by <- function(work) {
    # A name that is first assigned is the function's own, and one that is first read is not.
    setdiff(written(work), c(names(formals(work)), set_first(body(work)), set_outside(body(work))))
  }
  root <- study[names(study) != "population"]
  objects <- Filter(function(object) !is_package(object$home), reached_objects(root, read_by))
  values <- c(root, root$models, lapply(objects, `[[`, "value"))
  own <- Filter(function(x) typeof(x) == "closure" && !is_package(environment(x)), values)
  extras <- attributes(study$population)
  extras <- extras[setdiff(names(extras), c("names", "row.names", "class"))]
  list(
    fingerprint = fingerprint(list(root, lapply(objects, `[`, c("name", "value")), extras)),
    opaque = any(grepl(outside_readers, unlist(lapply(own, written)))) ||
      any(vapply(own, uses_outer_dots, NA))
  )
}

# Functions that read variables by a string, options, files or databases.
outside_readers <- paste0(
  "^(m?get0?|dynGet|getOption|Sys\\.getenv|do\\.call|match\\.fun|parse|str2lang|as\\.formula|",
  "reformulate|source|load|scan|fread|(st_)?read.*|db[A-Z].*)$"
)

# The names that a body's first statements assign before anything reads them.
set_first <- function(body) {
  read <- own <- character()
  for (statement in if (rlang::is_call(body, "{")) as.list(body)[-1]) {
    sets <- rlang::is_call(statement, c("<-", "=")) && is.symbol(statement[[2]])
    read <- c(read, all.names(if (sets) statement[[3]] else statement))
    own <- c(own, if (sets) setdiff(as.character(statement[[2]]), read))
  }
  own
}

set_outside <- function(expression) {
  if (is.call(expression)) {
    own <- if (identical(expression[[1]], quote(`<<-`))) all.vars(expression[[2]])[1]
    c(own, unlist(lapply(Filter(is.call, as.list(expression)), set_outside)))
  }
}

check_same_settings <- function(saved, own) {
  # Folders from earlier releases record fewer settings, and no functions.
  kept <- c(saved$settings, seed = as.double(saved$seed))
  asked <- c(own$settings, seed = as.double(own$seed))[names(kept)]
  changed <- names(kept)[!mapply(identical, kept, asked)]
  if (length(changed)) {
    stop_saefuse(
      "checkpoint", "`checkpoint` holds a study that differs in its ",
      paste(changed, collapse = " and "), ".", remedy = "Use another folder."
    )
  }
}

check_replays <- function(study, seed, folder, changed) {
  numbers <- as.integer(gsub("[^0-9]", "", list.files(folder, "^replicate-[0-9]+\\.rds$")))
  k <- Find(function(k) !is.null(read_replicate(k, folder)), numbers)
  if (is.null(k)) {
    return(invisible())
  }
  again <- run_replicate(study, k, replicate_streams(seed, k)[[k]])
  if (!isTRUE(all.equal(again$results, read_replicate(k, folder)$results))) {
    stop_saefuse(
      "checkpoint", "`checkpoint` holds a study with other functions, or other values for their ",
      "variables: replicate ", k, " no longer gives its saved results.",
      remedy = "Use another folder."
    )
  }
  if (changed) {
    note(
      "The functions or their variables have changed since `checkpoint` began. Replicate ", k,
      " still gives its saved results, and the other saved ones were not checked."
    )
  }
}
