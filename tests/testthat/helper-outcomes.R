weight_classes <- c("lower", "overweight", "obese")

with_class <- function(table) {
  table$class <- cut(table$bmi, c(0, 25, 30, Inf), weight_classes)
  table
}

class_rows <- with_class(survey_rows)
class_panel <- with_class(panel_rows[c(TRUE, FALSE, FALSE), ])

fit_classes <- function(formula = class ~ sex, data = class_rows, ..., family = "multinomial",
                        weights = ~weight, population = cell_rows, draws = 400) {
  quietly(sae_unit(
    formula, data, ~county, weights, population = population, family = family, draws = draws,
    seed = 1, ...
  ))
}

# The five doors, for an outcome `y` and any family.
fit_door <- function(door, data, family, ..., draws = 400) {
  homes <- area_rows_of(cell_rows)
  own <- switch(
    door,
    unit = list(y ~ age, population = cell_rows),
    cells = list(y ~ age, cells = ~ age + sex, population = cell_rows),
    subarea = list(y ~ age, subarea = ~household, population = homes),
    list(y ~ 1, population = homes[c("county", "N")])
  )
  given <- list(data = data, area = ~county, weights = ~weight, family = family, draws = draws)
  quietly(do.call(paste0("sae_", door), c(own, given, seed = 1, list(...))))
}

# The chances of three categories from the logits of a chain's two splits, in the chain's order.
chain_chances <- function(first, second) {
  cbind(stats::plogis(first), stats::plogis(-first) * stats::plogis(cbind(second, -second)))
}

draw_levels <- function(chances) {
  1L + as.integer(rowSums(stats::runif(nrow(chances)) > t(apply(chances, 1, cumsum))))
}
