# Backward elimination of terms for sae_area().

# The p-value under which terms stay, or NULL for no selection. 0.1 is the paper's.
selection_level <- function(select) {
  if (isTRUE(select)) 0.1 else if (!isFALSE(select)) check_probability(select, "select")
}

# Each removable term's Wald p-value in the maximum likelihood fit, named "part term".
term_tests <- function(spec) {
  problem <- area_problem(spec)
  result <- eblup_coefficients(problem, run_eblup(problem, "ml"))
  labels <- function(design, part) {
    c(NA, paste(part, attr(design$basis$terms, "term.labels")))[attr(design$x, "assign") + 1]
  }
  terms <- c(
    labels(problem$design, "model"),
    if (spec$method == "covariate") paste("others", names(spec$others))
  )[match(colnames(problem$basis$map), colnames(problem$z))]
  if (!is.null(problem$bias)) {
    terms <- c(
      terms,
      labels(problem$bias, "bias")[match(colnames(problem$bias_map), colnames(problem$bias$x))]
    )
  }
  free <- function(part) paste(part, stats::drop.scope(spec$formulas[[part]]$terms))
  removable <- intersect(terms, c(free("model"), free("bias"), paste("others", names(spec$others))))
  p_values <- engine("wald", list(
    estimate = result$estimate$reported, root = result$root$reported,
    tested = lapply(removable, function(term) which(terms == term))
  ))
  rlang::set_names(p_values, removable)
}

select_terms <- function(spec, level) {
  dropped <- character()
  repeat {
    tests <- suppressMessages(term_tests(spec))
    if (length(tests) == 0 || max(tests) < level) {
      break
    }
    worst <- names(which.max(tests))
    part <- sub(" .*", "", worst)
    term <- sub("^\\S+ ", "", worst)
    if (part == "others") {
      spec$others[[term]] <- NULL
    } else {
      spec$formulas[[part]] <- keep_terms(
        spec$formulas[[part]],
        setdiff(names(term_columns(spec$formulas[[part]])), term)
      )
    }
    dropped <- c(dropped, paste0(if (part == "bias") "bias:", term))
  }
  if (length(dropped)) {
    note("Selection at p < ", level, " dropped ", code(dropped, most = 20), ".")
  }
  spec
}
