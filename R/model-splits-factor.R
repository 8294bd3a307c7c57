# Correlates the places' effects in a multinomial model's splits, through one common factor. Left
# independent, they make a share that is the product of several splits vary too little between
# places. The engine's `models/common_factor.rs` has the method.

# The splits' `models`, each a posterior with its sample's rows, whose `area` is the same in all.
# Each posterior's details get its `factor`: the draws of its `loading`, and the `seed` for new
# places.
with_common_factor <- function(models, area, grid, sizes, control) {
  if (length(models) == 1 || is.null(models[[1]]$posterior$terms[["sd_area"]])) {
    return(models)
  }
  splits <- lapply(models, factor_split, area, grid, sizes, control)
  common <- engine("common_factor", list(splits = splits), branch_control(control, "coupling"))
  for (j in seq_along(models)) {
    own <- list(loading = common$loadings[, j], seed = branch_control(control, "coupling", 1)$seed)
    request <- c(splits[[j]], common["factor"], own["loading"])
    posterior <- with_moved_places(
      models[[j]]$posterior, engine("factor_moves", request, control) * request$scale, grid
    )
    splits[j] <- list(NULL)
    posterior$details$factor <- own
    models[[j]]$posterior <- posterior
  }
  models
}

# Draws of the mean linear predictor of the `rows` in each domain. Cells' effects that are drawn
# again when they are needed will follow their places by themselves, and are left out.
mean_links <- function(effects, rows, control) {
  effects$family <- "gaussian"
  if (!is.null(effects[["redraw"]])) {
    effects$redraw <- rows$group <- NULL
  }
  same <- group_index(without_nulls(rows[intersect(c("area", "group", "mix"), names(rows))]))
  first <- first_rows(same, max(same))
  means <- group_means(rows$x, NULL, rows$weight, same, length(first))
  rows <- replace(take_each(rows, first), "x", list(matrix(means$x, length(first))))
  count <- max(rows$domain)
  rows$weight <- means$weight / group_sums(means$weight, rows$domain, count)[rows$domain]
  request <- list(effects = effects, rows = rows, domain = rows$domain, sizes = rep(Inf, count))
  engine("means", request, control)
}

# A split's draws of each place's `effects` and of the `rest` of its sample's mean linear predictor.
# Both are over the `scale` by which the effects' spread follows the places' sizes.
factor_split <- function(model, area, grid, sizes, control) {
  posterior <- model$posterior
  effects <- place_draws(posterior, grid)
  rows <- c(model$rows[intersect(c("x", "group", "mix"), names(model$rows))], list(area = area))
  sampled <- sort(unique(grid$place[area]))
  rows[c("weight", "domain")] <- list(model$rows$power, match(grid$place[area], sampled))
  rest <- mean_links(posterior$effects, rows, control)
  if (length(sampled) < ncol(effects)) {
    whole <- effects
    whole[, sampled] <- rest
    rest <- whole
  }
  rest <- rest - effects
  spread <- posterior$terms$sd_area$spread
  scale <- 1
  if (uses_sizes(spread)) {
    scale <- exp(-outer(posterior$parameters[, "size_power"], size_scores(spread, sizes)) / 2)
    rest <- sweep(rest, 2, colMeans(rest)) / scale
    effects <- effects / scale
  }
  list(effects = effects, rest = rest, sd = posterior$parameters[, "sd_area"], scale = scale)
}
