# One replicate of evaluate_design(): a sample, each model's estimates, and their truths.

message_rows <- function(replicate, model = character(), message = character()) {
  data.frame(
    replicate = rep(replicate, length(message)),
    model = rep(model, length.out = length(message)),
    message = message
  )
}

# Evaluates `work`, then puts R's generator back as it was.
keeping_generator <- function(work) {
  if (!exists(".Random.seed", globalenv())) {
    stats::runif(1)
  }
  saved <- get(".Random.seed", globalenv())
  on.exit(assign(".Random.seed", saved, globalenv())) # nolint: object_name_linter.
  work
}

with_stream <- function(stream, work) {
  keeping_generator({
    assign(".Random.seed", stream, globalenv()) # nolint: object_name_linter.
    work
  })
}

replicate_streams <- function(seed, replicates) {
  first <- keeping_generator({
    set.seed(seed, "L'Ecuyer-CMRG", "Inversion", "Rejection")
    get(".Random.seed", globalenv())
  })
  Reduce(
    function(stream, k) parallel::nextRNGStream(stream),
    seq_len(replicates),
    first,
    accumulate = TRUE
  )[-1]
}

# One replicate. Every model starts from the same random state, whatever the others do.
run_replicate <- function(study, replicate, stream) {
  outcome <- list(
    results = NULL,
    failures = message_rows(replicate),
    warnings = message_rows(replicate)
  )
  attempt <- function(model, work) {
    record <- function(part, condition) {
      outcome[[part]] <<- rbind(
        outcome[[part]],
        message_rows(replicate, model, conditionMessage(condition))
      )
    }
    tryCatch(
      withCallingHandlers(suppressMessages(work), warning = function(warning) {
        record("warnings", warning)
        tryInvokeRestart("muffleWarning")
      }),
      error = function(error) {
        record("failures", error)
        NULL
      }
    )
  }
  drawn <- attempt(
    "(sampler)",
    with_stream(stream, {
      sample <- study$sampler(study$population)
      list(
        sample = sample,
        truth = if (is.function(study$truth)) study$truth(sample) else study$truth
      )
    })
  )
  for (name in if (!is.null(drawn)) names(study$models)) {
    scored <- attempt(
      name,
      with_stream(
        parallel::nextRNGSubStream(stream),
        score_model(study$models[[name]], drawn, study)
      )
    )
    if (!is.null(scored)) {
      outcome$results <- rbind(
        outcome$results,
        data.frame(replicate = replicate, model = name, scored)
      )
    }
  }
  outcome
}

score_model <- function(model, drawn, study) {
  table <- if (length(required_arguments(model)) > 1) {
    model(drawn$sample, study$population)
  } else {
    model(drawn$sample)
  }
  keys <- NULL
  if (inherits(table, "saefuse_fit")) {
    fit <- check_fit(table)
    if (length(fit$blueprint$reading$people) && isTRUE(attr(drawn$truth, "by_row"))) {
      stop_saefuse(
        "evaluation", "The model counts `people`, but a formula in `truth` counts rows.",
        remedy = "Give `truth` as a named vector."
      )
    }
    table <- do.call(estimates, c(list(fit), study$options))
    keys <- domain_keys(fit, study$options[["by"]])
    if (nrow(table) != nrow(keys)) {
      stop_saefuse("evaluation", "A study is of one figure, so name one `category`.")
    }
    table$area <- key_labels(keys)
  }
  if (!is.data.frame(table) || !all(c("area", "estimate") %in% names(table))) {
    stop_saefuse(
      "evaluation", "A model must return a fit, or a data frame with `area` and `estimate`."
    )
  }
  margin <- stats::qnorm(0.5 + study$options$level / 2) * sqrt(table[["variance"]] %||% NA)
  keys <- keys %||% as_frame(list(area = as_key(table$area)), nrow(table))
  truth <- as.vector(drawn$truth)[truth_rows(keys, drawn$truth)]
  if (anyNA(truth)) {
    stop_saefuse("keys", "`truth` has no value for ", listing(table$area[is.na(truth)]), ".")
  }
  scored <- data.frame(
    area = as.character(table$area),
    truth = truth,
    estimate = table$estimate,
    lower = table[["lower"]] %||% (table$estimate - margin),
    upper = table[["upper"]] %||% (table$estimate + margin)
  )
  scored$sd <- table[["sd"]] %||% sqrt(table[["variance"]] %||% NA)
  scored[!is.na(scored$estimate), ]
}

# Where each of some `keys` is among the names of `truth`.
truth_rows <- function(keys, truth) {
  if (length(keys) == 0) {
    return(match("all", names(truth)))
  }
  distinct <- index_keys(list(models = keys))
  match(distinct$index$models, match_keys(names(truth) %||% NA, distinct$keys, "truth"))
}
