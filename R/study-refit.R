# A fit's call as a recipe, which another process can follow with other `data`.

# Refits need only posterior means, which this many draws give to 3% of a standard deviation.
refit_draws <- 1000

# The `door`, and the values of its `arguments` and of those of any `benchmarks`. `name` is the
# fit's, and `envir` is where its call is read.
fit_recipe <- function(fit, name, envir) {
  values_of <- function(call, skipped) {
    arguments <- as.list(call)[-1]
    arguments <- arguments[!names(arguments) %in% skipped]
    Map(argument_value, arguments, names(arguments), list(name), list(envir))
  }
  arguments <- values_of(fit$call, c("formula", "subset", "draws", "seed", "threads", "progress"))
  if (!is.null(fit$call[["subset"]])) {
    arguments$subset <- rlang::new_formula(NULL, fit$call[["subset"]], envir)
  }
  control <- fit$control
  arguments[c("formula", "draws", "seed", "threads", "progress")] <- list(
    updated_formula(fit, envir), min(draw_count(control), max(refit_draws, 2 * control$chains)),
    control$seed, control$threads, FALSE
  )
  list(
    door = paste0("sae_", fit$model), arguments = arguments,
    benchmarks = lapply(fit$adjustments$calls, values_of, "fit")
  )
}

argument_value <- function(expression, argument, name, envir) {
  lost <- ".value_not_kept" %in% all.names(expression)
  value <- if (!lost) tryCatch(list(eval(expression, envir)), error = identity)
  absent <- lost || inherits(value, "error") || (argument == "data" && is.function(value[[1]]))
  if (absent) {
    stop_saefuse(
      "validation", "Cannot find ", code(argument), " of the fit ", listing(name),
      ", which ", if (lost) "did not keep it" else paste("was", code(deparse1(expression))), ".",
      remedy = "A fit keeps no tables. Make them again under the same names, or give `envir`."
    )
  }
  value[[1]]
}

# The fit of a `recipe` to what `training` leaves of its data.
follow_recipe <- function(recipe, training) {
  recipe$arguments$data <- with_training(recipe$arguments[["data"]], training)
  by_name <- function(work, arguments) {
    symbols <- rlang::set_names(rlang::syms(names(arguments)), names(arguments))
    eval(rlang::call2(work, !!!symbols, .ns = "saefuse"), arguments, baseenv())
  }
  again <- function(fit, arguments) by_name("benchmark", c(list(fit = fit), arguments))
  Reduce(again, recipe$benchmarks, by_name(recipe$door, recipe$arguments))
}

# The fit made again from its whole data, with the `rows` of that behind its sample. Any name in its
# call may have another value by now, as a loop's variable has, so it must give the same results.
checked_refit <- function(fit, recipe, name) {
  recipe$arguments$draws <- draw_count(fit$control)
  again <- tryCatch(
    suppressMessages(suppressWarnings(follow_recipe(recipe, list()))), error = identity
  )
  if (inherits(again, "saefuse_error_database")) {
    stop(again)
  }
  failed <- inherits(again, "error")
  if (failed || !is_same_fit(fit, again)) {
    stop_saefuse(
      "validation", "The tables or values that the call of ", listing(name),
      " names are no longer ",
      "those it was fitted with.", if (failed) paste(" They give:", conditionMessage(again)),
      remedy = "Fit it again, with a loop's values written out, or give its environment as `envir`."
    )
  }
  again
}

# The `whole` fit of checked_refit(), and the `recipe` with the rows that it read from any database.
# So the folds read nothing again, and no connection has to reach a worker.
detached_refit <- function(fit, recipe, name) {
  read <- list()
  keep <- function(condition) read[[length(read) + 1]] <<- condition$table
  whole <- withCallingHandlers(checked_refit(fit, recipe, name), saefuse_database_read = keep)
  population <- recipe$arguments[["population"]]
  if (is_lazy_table(population)) {
    recipe$arguments$population <- read[[1]]
  } else if (length(read)) {
    recipe$arguments$population[vapply(population, is_lazy_table, NA)] <- read
  }
  list(whole = whole, recipe = recipe)
}

# A fit that was saved by another release may differ by Monte Carlo error.
is_same_fit <- function(fit, again) {
  read <- function(own) {
    list(
      own$areas[c("direct", "direct_se")], own$sample$y, listed_areas(own),
      own$request[c("method", "family", "transform", "estimator")]
    )
  }
  if (!isTRUE(all.equal(read(fit), read(again), check.attributes = FALSE))) {
    return(FALSE)
  }
  means <- lapply(list(fit, again), function(own) stack_rows(mean_summaries(own)))
  noise <- sum(means[[1]]$mcse^2, means[[2]]$mcse^2, na.rm = TRUE)
  gap <- sum((means[[1]]$estimate - means[[2]]$estimate)^2, na.rm = TRUE)
  gap <= 10 * noise + 1e-8 * sum(means[[1]]$sd^2, na.rm = TRUE)
}

# The summaries of the areas' means, or of the shares of some `levels`, with no checks or notes.
mean_summaries <- function(fit, levels = NULL) {
  statistics <- for_categories(fit, list(new_statistic("mean")), levels)
  statistic_summaries(fit, area_domains(fit), statistics, summary_request(0.5, "equal"), FALSE)
}
