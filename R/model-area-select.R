# Backward elimination of terms for sae_area().

# The p-value under which terms stay, or NULL for no selection. 0.1 is the paper's.
selection_level <- function(select) {
  if (isTRUE(select)) 0.1 else if (!isFALSE(select)) check_probability(select, "select")
}

# The `part` of the model and the `term` that has the highest Wald p-value, `p`, in the maximum
# likelihood fit, among those that can be removed.
weakest_term <- function(model) {
  specification <- area_specification(model)
  result <- run_eblup(specification, "ml")
  designs <- specification$designs
  labels <- function(own) c(NA, attr(own$basis$terms, "term.labels"))[attr(own$x, "assign") + 1]
  others <- if (model$method == "covariate") names(model$others)
  columns <- data.frame(
    part = rep(c("model", "others"), c(ncol(designs$model$x), length(others))),
    term = c(labels(designs$model), others)
  )[match(colnames(result$design$basis$map), colnames(specification$z)), ]
  if (length(result$design$bias_map)) {
    kept <- match(colnames(result$design$bias_map), colnames(designs$bias$x))
    columns <- rbind(columns, data.frame(part = "bias", term = labels(designs$bias)[kept]))
  }
  free <- c(lapply(pluck_each(model$formulas, "terms"), stats::drop.scope), list(others = others))
  removable <- which(mapply(`%in%`, columns$term, free[columns$part]))
  tested <- unname(split(removable, group_index(columns[removable, ])))
  coefficients <- eblup_coefficients(result)
  p <- engine("wald", list(
    estimate = coefficients$estimate$reported, root = coefficients$root$reported, tested = tested
  ))
  c(if (length(p)) as.list(columns[tested[[which.max(p)]][1], ]), list(p = max(p, 0)))
}

select_terms <- function(model, level) {
  dropped <- character()
  repeat {
    weakest <- suppressMessages(weakest_term(model))
    if (weakest$p < level) {
      break
    }
    if (weakest$part == "others") {
      model$others[[weakest$term]] <- NULL
    } else {
      basis <- model$formulas[[weakest$part]]
      labels <- setdiff(names(term_columns(basis)), weakest$term)
      model$formulas[[weakest$part]] <- keep_terms(basis, labels)
    }
    dropped <- c(dropped, paste0(if (weakest$part == "bias") "bias:", weakest$term))
  }
  if (length(dropped)) {
    note("Selection at p < ", level, " dropped ", code(dropped, most = 20), ".")
  }
  model
}
