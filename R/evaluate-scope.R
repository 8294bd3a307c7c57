# What a study's functions take from outside themselves. Workers need it, and a checkpoint must
# notice when it changes. future's own search merges objects by name, so that a closure's `n`
# would hide a global `n`. Here each object is kept with its home.

# A list with the `name`, `value` and `home` of each object that `root` reaches through its
# functions and formulas. `names_in` gives the names that a function does not define.
reached_objects <- function(root, names_in) {
  found <- list()
  follow <- function(name, from, mode) {
    home <- home_of(name, from, mode)
    is_it <- function(object) object$name == name && identical(object$home, home)
    if (!is.null(home) && !any(vapply(found, is_it, NA))) {
      value <- get(name, home)
      found[[length(found) + 1]] <<- list(name = name, value = value, home = home)
      if (!is_package(home)) visit(value)
    }
  }
  visit <- function(value) {
    if (typeof(value) == "closure" || inherits(value, "formula")) {
      from <- environment(value)
      names <- if (is.function(value)) {
        if (!is_package(from)) names_in(value)
      } else {
        all.names(value)
      }
      # A call passes over a variable of the same name, and finds the function behind it.
      for (name in if (!is.null(from)) unique(names)) {
        follow(name, from, "any")
        follow(name, from, "function")
      }
    } else if (is.list(value) && !is.data.frame(value)) {
      lapply(Filter(is.recursive, unclass(value)), visit)
    }
  }
  visit(root)
  found
}

# Where R would find `name`. An argument that was left out has no value, and so no home.
home_of <- function(name, from, mode) {
  search <- function() {
    while (!exists(name, from, mode = mode, inherits = FALSE)) {
      from <- parent.env(from)
    }
    get(name, from)
    from
  }
  tryCatch(if (exists(name, from, mode = mode)) search(), error = function(error) NULL)
}

is_package <- function(home) {
  isNamespace(home) || identical(home, baseenv()) ||
    grepl("^(package|imports):", environmentName(home))
}
