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
      if (lost) ", which did not keep it." else c(", which was ", code(deparse1(expression)), "."),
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

# The fit made again from its whole data, with the `rows` of that behind its sample.
checked_refit <- function(fit, recipe, name) {
  quick <- replace(recipe, "benchmarks", list(list()))
  quick$arguments$draws <- min(recipe$arguments$draws, 50 * fit$control$chains)
  again <- tryCatch(
    suppressMessages(suppressWarnings(follow_recipe(quick, list()))), error = identity
  )
  read <- function(own) {
    list(own$areas$direct, own$sample[c("y", "x")], own$prediction$share, panel_total(own, "n"))
  }
  failed <- inherits(again, "error")
  if (failed || !isTRUE(all.equal(read(fit), read(again), check.attributes = FALSE))) {
    stop_saefuse(
      "validation", "The tables that the call of ", listing(name), " names are no longer those it ",
      "was fitted to.", if (failed) c(" They give: ", conditionMessage(again)),
      remedy = "Fit it again, or give the environment that has them as `envir`."
    )
  }
  again
}
