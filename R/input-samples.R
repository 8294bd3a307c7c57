# Which samples there are, and what each is for. The keys of their tables are:
#
#   data        the sample whose outcome is taken as unbiased
#   nonprob     a sample with a bias of its own, or "panel 1", "panel 2" and so on for several
#   reference   a probability sample without the outcome. `data` is then the first of `nonprob`

sample_keys <- function(x) {
  grep("^(data|reference|nonprob|panel [0-9]+)$", names(x), value = TRUE)
}

biased_keys <- function(x) {
  setdiff(sample_keys(x), c("data", "reference"))
}

# The samples' `tables`, the `population` table or its `totals`, and whether the outcome is in an
# `opt_in` sample alone.
arrange_samples <- function(formula, data, weights, nonprob, population) {
  survey <- if (!is.null(data) || is.null(nonprob)) read_sample(data, weights)
  panels <- read_panels(nonprob)
  if (is.null(survey) && !is.null(number_formula(weights, "weights"))) {
    stop_saefuse(
      "argument", "`weights` are those of `data`, which is not given.",
      remedy = "Name the weights of `nonprob` in `nonprob_weights`."
    )
  }
  opt_in <- is.null(survey) || (length(panels) > 0 && lacks_outcome(formula, survey, panels[[1]]))
  tables <- if (opt_in) list(data = panels[[1]], reference = survey) else list(data = survey)
  biased <- if (opt_in) panels[-1] else panels
  names(biased) <- if (length(biased) == 1) "nonprob" else sprintf("panel %d", seq_along(biased))
  if (is.numeric(population) && length(population) > 1 && !is.null(survey)) {
    stop_saefuse("argument", "Totals in `population` take the place of `data`, so give only one.")
  }
  has_totals <- is.numeric(population) && is.null(survey)
  list(
    tables = c(Filter(Negate(is.null), tables), biased), opt_in = opt_in,
    population = if (!has_totals) population, totals = if (has_totals) population
  )
}

read_panels <- function(nonprob) {
  if (!rlang::is_bare_list(nonprob) || length(nonprob) == 0) {
    return(if (is.null(nonprob)) list() else list(read_panel(nonprob, "nonprob")))
  }
  names <- rlang::names2(nonprob)
  names[!nzchar(names)] <- which(!nzchar(names))
  if (anyDuplicated(make.names(names))) {
    stop_saefuse("argument", "The names in `nonprob` must differ in their letters or digits.")
  }
  unname(Map(read_panel, nonprob, paste0("nonprob$", names)))
}

read_panel <- function(x, name) {
  if (!is_design(x)) {
    return(read_table(x, name))
  }
  note("`", name, "` is a survey design. Its rows are used, and its weights and clusters are not.")
  # A subset of a design may keep the other rows, with zero weight.
  table <- read_sample(x, NULL, name)
  table$weight <- as.double(!table$weight %in% 0)
  table$design <- NULL
  table
}

panel_name <- function(sample) {
  sub("nonprob$", "", sample$table$name, fixed = TRUE)
}

lacks_outcome <- function(formula, survey, panel) {
  if (!rlang::is_formula(formula, lhs = TRUE)) {
    return(FALSE)
  }
  columns <- Filter(function(name) has_column(panel, name), free_names(formula[[2]]))
  is_empty <- function(name) !has_column(survey, name) || all(is.na(table_column(survey, name)))
  lacking <- Filter(is_empty, columns)
  # Another spelling in `data` is a slip, and must not change which sample is trusted.
  for (name in lacking[!has_column(survey, lacking)]) {
    if (tolower(name) %in% tolower(names(survey$columns))) stop_missing_column(survey, name)
  }
  length(lacking) > 0
}
