# A target far from the model's own figure shows the survey to be biased. The areas are then off by
# differing amounts, which their draws do not have.

# How many standard errors of the difference make it far.
biased_errors <- 2

# Each target's `miss`: how far it lies above the draws of its group, or zero if chance explains it.
target_misses <- function(targets, groups, labels) {
  own <- colMeans(groups)
  miss <- targets$value - own
  sizes <- own * (targets[["size_error"]] %||% 0)
  se <- sqrt(apply(groups, 2, stats::var) + targets$se^2 + sizes^2)
  far <- which(abs(miss) > biased_errors * se & se > 1e-9 * abs(own))
  if (length(far)) {
    worst <- far[which.max(abs(miss / se)[far])]
    note(
      "The survey looks biased: for ", listing(labels[worst]), " the model gives ",
      big(signif(own[worst], 3)), ", which is ", signif(abs(miss / se)[worst], 2),
      " standard errors from the target of ", big(signif(targets$value[worst], 3)),
      ".", if (length(far) > 1) paste0(" It misses ", count_of(length(far) - 1, "more target"), ".")
    )
  }
  replace(numeric(length(miss)), far, miss[far])
}

range_links <- c(any = "none", positive = "log", proportion = "logit")

# The `request`'s draws, with two errors for each area whose target was missed, on the scale on
# which areas move. Its own is `widen` times the miss. One as large as the miss is shared by its
# group, and meeting the target then turns that into a shift of all the areas, small ones too.
widened_draws <- function(request, targets, labels, control, earlier) {
  widen <- targets$widen
  draws <- request$draws
  index <- replace(rep(NA_integer_, ncol(draws)), request$area, request$domain)
  groups <- combine_draws(draws, control, index, request$weight)
  miss <- target_misses(targets, groups, labels)
  varies <- function(area) stats::sd(draws[, area]) > 1e-9 * abs(draws[1, area])
  areas <- Filter(varies, which(miss[index] != 0))
  if (widen == 0 || length(areas) == 0) {
    return(list(draws = draws, widened = numeric(length(miss))))
  }
  note("The areas' intervals are widened for that, by a rule of thumb: see `?benchmark`.")
  transform <- range_links[[request$range]]
  link <- area_links[[transform]]$link
  total <- group_sums(request$weight[request$area], request$domain, length(miss))
  size <- abs(link(targets$value / total) - link((targets$value - miss) / total))
  noise <- standard_normals(
    length(miss) + length(areas), branch_control(control, "widening", earlier)
  )
  noise <- take_columns(noise, index[areas]) + widen * take_columns(noise, -seq_along(miss))
  moved <- link(take_columns(draws, areas)) + sweep(noise, 2, size[index[areas]], `*`)
  draws[, areas] <- ifelse(is.na(moved), draws[, areas], back_transform(moved, transform))
  list(draws = draws, widened = widen * abs(miss))
}
