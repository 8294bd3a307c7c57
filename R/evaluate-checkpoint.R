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
  own <- list(seed = seed, settings = study_settings(study), functions = study_functions(study))
  if (!is.null(saved)) {
    check_same_study(saved, own, study, folder)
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

# The study's code, and the values that it reads. A variable that it sets is only a record.
study_functions <- function(study) {
  read_by <- function(work) setdiff(unlist(outer_names(work)), set_outside(body(work)))
  root <- study[names(study) != "population"]
  objects <- Filter(function(object) !is_package(object$home), reached_objects(root, read_by))
  fingerprint(list(root, lapply(objects, `[`, c("name", "value"))))
}

set_outside <- function(expression) {
  if (is.call(expression)) {
    own <- if (identical(expression[[1]], quote(`<<-`))) all.vars(expression[[2]])[1]
    c(own, unlist(lapply(Filter(is.call, as.list(expression)), set_outside)))
  }
}

check_same_study <- function(saved, own, study, folder) {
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
  if (!identical(saved[["functions"]], own$functions)) {
    check_replays(study, own$seed, folder)
  }
}

check_replays <- function(study, seed, folder) {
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
}
