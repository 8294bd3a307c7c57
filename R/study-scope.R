# What a study's functions take from outside themselves. Workers need it, and a checkpoint must
# notice when it changes. future's own search merges objects by name, so that a closure's `n`
# would hide a global `n`. Here each object is kept with its home.

# A list with the `name`, `value` and `home` of each object that `root` reaches through its
# functions, formulas, quoted code and environments. `names_in` gives a function's outer names.
reached_objects <- function(root, names_in) {
  found <- list()
  homes <- list()
  follow <- function(name, from, mode) {
    home <- home_of(name, from, mode)
    if (!is.null(home) && !any(vapply(homes[[name]], identical, NA, home))) {
      homes[[name]] <<- c(homes[[name]], home)
      value <- get(name, home)
      found[[length(found) + 1]] <<- list(name = name, value = value, home = home)
      if (!is_package(home)) visit(value, from)
    }
  }
  follow_all <- function(names, from) {
    # A call passes over a variable of the same name, and finds the function behind it.
    for (name in setdiff(names, c("", "..."))) {
      follow(name, from, "any")
      follow(name, from, "function")
    }
  }
  # Quoted code has no home of its own, so it takes that of the function that `used` it.
  visit <- function(value, used) {
    if (typeof(value) == "closure") {
      if (!is_package(environment(value))) {
        follow_all(names_in(value), environment(value))
        lapply(outer_dots(value), visit, used)
      }
    } else if (is.language(value)) {
      follow_all(all.names(value), attr(value, ".Environment") %||% used)
    } else if (is.environment(value)) {
      if (!nzchar(environmentName(value))) lapply(sort(names(value)), follow, value, "any")
    } else if (is.list(value) && !is.data.frame(value)) {
      lapply(unclass(value), visit, used)
    }
  }
  visit(root, globalenv())
  found
}

# The `...` that a function takes from the one that made it, as code that is not yet evaluated.
outer_dots <- function(work) {
  if (uses_outer_dots(work) && exists("...", environment(work))) {
    eval(quote(rlang::enquos0(...)), environment(work))
  }
}

uses_outer_dots <- function(work) {
  any(startsWith(all.names(body(work)), "..")) && !"..." %in% names(formals(work))
}

is_package <- function(home) {
  isNamespace(home) || identical(home, baseenv()) ||
    grepl("^(package|imports):", environmentName(home))
}
