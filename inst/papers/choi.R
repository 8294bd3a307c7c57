# Stand-in data for vignette("choi-nandram-kim") and its tests.

choi_table <- function(name) {
  file <- system.file("extdata", paste0("choi-", name, ".csv"), package = "saefuse")
  utils::read.csv(file, comment.char = "#")
}

choi_levels <- c(low = 0.95, medium = 0.8, high = 0.7)

# One simulated data set, by Steps 1 to 5 of the paper's section 4.2. The paper does not give its
# heterogeneous design: `mixed` reverses the bias in every other area. `correlation` is the biserial
# correlation over all areas: as Step 4 draws it, after Step 5's scaling, and in the sample.
choi_world <- function(a, mixed = FALSE, areas = 12, size = 1000, n = 50) {
  area <- rep(seq_len(areas), each = size)
  y <- stats::rbinom(areas * size, 1, stats::runif(areas, 0.2, 0.7)[area])
  tilt <- ifelse(mixed & area %% 2 == 0, 1 / a, a)
  mu <- n / size * ifelse(y == 1, 1 / tilt, tilt)
  measure <- matrix(stats::rbeta(areas * size, 100 * mu, 100 * (1 - mu)), size)
  probability <- n * proportions(measure, 2)
  is_taken <- function(own) diff(floor(stats::runif(1) + cumsum(c(0, own)))) > 0
  taken <- which(apply(probability, 2, is_taken))
  list(
    sample = data.frame(area = area[taken], y = y[taken], w = 1 / probability[taken]),
    population = data.frame(area = seq_len(areas), N = size),
    truth = colMeans(matrix(y, size)),
    correlation = c(
      drawn = stats::cor(y, c(measure)), scaled = stats::cor(y, c(probability)),
      sample = stats::cor(y[taken], probability[taken])
    )
  )
}

choi_fit <- function(world, method, prior = "published", ...) {
  saefuse::sae_selection(
    y ~ 1, world$sample, ~area, ~w, world$population, method, prior = prior, ...
  )
}

# The paper's four measures for each area of one data set.
choi_scores <- function(world, ...) {
  table <- saefuse::estimates(choi_fit(world, ...))
  error <- table$estimate - world$truth
  cbind(
    bias = abs(error), rmse = sqrt(error^2 + table$sd^2), width = table$upper - table$lower,
    coverage = table$lower <= world$truth & world$truth <= table$upper
  )
}

# Whole numbers in proportion to `shares` that add up to `total`, by largest remainders.
choi_apportion <- function(total, shares) {
  exact <- total * proportions(shares)
  floor(exact) + (rank(floor(exact) - exact, ties.method = "first") <= total - sum(floor(exact)))
}

# Binned records, rebuilt from the paper's published outputs. They are not the survey's records.
# A bin expects n_y * midpoint * theta_y / a_y units at outcome y, and holds a fifth of the sample.
# That gives its midpoint, and then its counts. The homogeneous model has one set of bins (Tables
# 4.5 and 4.6), and the heterogeneous model has one in each domain (Tables 4.4 and 4.7).
choi_records <- function(model) {
  counts <- saefuse::activity_limitation
  theta <- choi_table("theta")
  a <- choi_table("a")
  rebuild <- function(domains, set) {
    sizes <- cbind(domains$n - domains$limited, domains$limited)
    own <- theta[theta$area == set, ]
    shares <- proportions(tapply(own$estimate, own[c("bin", "outcome")], sum), 2)
    midpoint <- sum(sizes) / 5 / drop(shares %*% (colSums(sizes) / a$estimate[a$area == set]))
    do.call(rbind, lapply(1:2, function(k) {
      bin <- rep(1:5, choi_apportion(sum(sizes[, k]), midpoint * shares[, k]))
      # Shared bins are dealt evenly to the domains. The model reads only their totals.
      bin <- bin[order((sequence(tabulate(bin)) - 0.5) / tabulate(bin)[bin])]
      # Some domains' midpoints come out of order. Sorting them keeps each count in its bin.
      w <- 1 / sort(unname(midpoint))[bin]
      data.frame(area = rep(domains$domain, sizes[, k]), y = k - 1, w = w)
    }))
  }
  sets <- split(counts, if (model == "homogeneous") "all" else as.character(counts$domain))
  list(sample = do.call(rbind, unname(Map(rebuild, sets, names(sets)))))
}

# Each domain's mean from an ignorable fit's draws and the ratios a_1 / a_0 printed in Table 4.7.
choi_by_ratios <- function(ignorable) {
  a <- choi_table("a")
  a <- tapply(a$estimate, a[c("area", "outcome")], sum)
  q <- t(saefuse::area_draws(ignorable))
  ratio <- a[rownames(q), "1"] / a[rownames(q), "0"]
  rowMeans(q / (q + ratio * (1 - q)))
}
