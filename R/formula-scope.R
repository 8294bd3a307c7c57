# What an expression needs from the formula's environment. A fit keeps these few values, so that
# it predicts with the functions it was fitted with, and is saved without the user's workspace.

expression_scope <- function(expression, columns, environment) {
  capture(called_names(expression), setdiff(free_names(expression), columns), environment)
}

# The `functions` and `values` with these names. `open` are those being captured already.
capture <- function(functions, values, environment, open = list()) {
  found <- c(
    lapply(rlang::set_names(as.character(functions)), get0, environment, "function"),
    lapply(rlang::set_names(setdiff(values, functions)), get0, environment)
  )
  needed <- function(value, name) {
    !is.null(value) && !identical(value, get0(name, baseenv())) &&
      !any(vapply(open, identical, NA, value))
  }
  found <- found[as.logical(Map(needed, found, names(found)))]
  Map(portable_value, found, names(found), MoreArgs = list(open = open))
}

# A package's function is kept by name, and a user's as its code and its own scope.
portable_value <- function(value, name, open) {
  if (typeof(value) != "closure") {
    return(list(value = value))
  }
  home <- environment(value)
  # A generic or a function that another one made has an environment of its own.
  attached <- sub("^package:", "", grep("^package:", utils::find(name), value = TRUE))
  candidates <- c(if (isNamespace(home)) unname(getNamespaceName(home)), attached)
  package <- Find(function(one) identical(value, get0(name, asNamespace(one))), candidates)
  if (!is.null(package)) {
    return(list(package = package))
  }
  if (isNamespace(home) || isS4(value)) {
    return(list(value = value))
  }
  used <- outer_names(value)
  list(
    code = as.list(utils::removeSource(value)),
    scope = capture(used$functions, used$variables, home, c(open, value))
  )
}

# The `functions` and `variables` that a function takes from outside itself.
outer_names <- function(work) {
  used <- codetools::findGlobals(work, merge = FALSE)
  # Formulas hide their names from the search, as in `case_when(x > limit ~ 1)`.
  if ("~" %in% used$functions) {
    used$functions <- union(used$functions, called_names(body(work)))
    used$variables <- union(used$variables, setdiff(free_names(body(work)), names(formals(work))))
  }
  used
}

scope_environment <- function(scope, parent = .BaseNamespaceEnv) {
  environment <- new.env(parent = parent)
  for (name in names(scope)) {
    kept <- scope[[name]]
    environment[[name]] <- if (!is.null(kept[["package"]])) {
      check_installed(kept$package, paste0("for the formula's `", name, "()`"))
      get(name, asNamespace(kept$package))
    } else if (!is.null(kept[["code"]])) {
      as.function(kept$code, scope_environment(kept$scope, environment))
    } else {
      kept$value
    }
  }
  environment
}

# The small values and the functions that a formula takes from the function that wrote it, which
# may have ended by the time that formula() is called.
formula_scope <- function(formula, columns) {
  environment <- environment(formula) %||% globalenv()
  is_kept <- function(name) {
    home <- home_of(name, environment, "any")
    if (is.null(home) || nzchar(environmentName(home))) {
      return(FALSE)
    }
    value <- get(name, home)
    if (is.function(value)) name %in% called_names(formula) else utils::object.size(value) < 2000
  }
  names <- Filter(is_kept, setdiff(all.names(formula), columns))
  scope <- capture(character(), names, environment)
  Filter(function(kept) is.null(kept$value) || is.atomic(kept$value), scope)
}

formula_environment <- function(scope, caller) {
  if (length(scope)) scope_environment(scope, caller) else caller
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
