# A user's own statistic: a function of one domain's outcomes and their weights.

function_draws <- function(fit, request, statistics) {
  draws <- request$draws
  values <- rep(list(matrix(NA_real_, length(draws), request$domains)), length(statistics))
  done <- 0
  # The first call takes one draw, to learn how many fit in memory.
  count <- 1
  while (done < length(draws)) {
    rows <- done + seq_len(min(count, length(draws) - done))
    census <- engine("census_outcomes", replace(request, "draws", list(draws[rows])), fit$control)
    ends <- cumsum(census$counts)
    for (domain in which(census$counts > 0)) {
      units <- (ends[domain] - census$counts[domain] + 1):ends[domain]
      weight <- census$weight[units]
      for (k in seq_along(statistics)) {
        values[[k]][rows, domain] <- apply_statistic(statistics[[k]]$fun, census$y, units, weight)
      }
    }
    done <- max(rows)
    count <- max(1, floor(held_values / length(census$weight)))
  }
  values
}
