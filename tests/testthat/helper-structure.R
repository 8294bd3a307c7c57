# Fourteen areas: a 3 by 3 grid, a chain of four, and an island.
small_links <- data.frame(
  from = c(1, 2, 4, 5, 7, 8, 1:6, 10:12), to = c(2, 3, 5, 6, 8, 9, 4:9, 11:13)
)
small_times <- c(2001, 2002, 2004, 2005)

adjacency <- function(links = small_links, count = 14) {
  x <- matrix(0, count, count, dimnames = list(seq_len(count), seq_len(count)))
  x[as.matrix(links)] <- 1
  x + t(x)
}

# A dense root of BYM2's spatial covariance. The island has variance 1.
spatial_root <- function() {
  root <- diag(14)
  for (nodes in list(1:9, 10:13)) {
    linked <- adjacency()[nodes, nodes]
    parts <- eigen(diag(rowSums(linked)) - linked, symmetric = TRUE)
    own <- parts$vectors %*% diag(c(utils::head(parts$values, -1)^-0.5, 0))
    root[nodes, nodes] <- own / sqrt(exp(mean(log(rowSums(own^2)))))
  }
  root
}

# Effects drawn from the model, for each of the 14 areas (fastest) in each period.
structured_effects <- function(sd_area, share, sd_time, sd_area_time, rho) {
  place <- sd_area * (sqrt(share) * spatial_root() %*% rnorm(14) + sqrt(1 - share) * rnorm(14))
  series <- matrix(rnorm(56), 14) %*% chol(rho^abs(outer(small_times, small_times, `-`)))
  walk <- cumsum(c(0, sd_time * sqrt(diff(small_times)) * rnorm(3)))
  list(own = drop(place) + sd_area_time * c(series), walk = rep(walk, each = 14))
}

# Simulated direct estimates from two samples, in the order of the estimates.
small_panel <- function(seed = 1) {
  withr::local_seed(seed)
  effects <- structured_effects(0.8, 0.6, 0.4, 0.5, 0.6)
  panel <- expand.grid(id = 1:14, year = small_times, v = 0.2, v2 = 0.05, N = 1000)
  panel$y <- 2 + effects$own + effects$walk + rnorm(56, 0, sqrt(0.2))
  panel$y2 <- 3 + 0.8 * effects$own + effects$walk + 0.3 * rnorm(14) + rnorm(56, 0, sqrt(0.05))
  panel$region <- ifelse(panel$id <= 9, "grid", "rest")
  panel[order(panel$id, panel$year), ]
}

fit_panel <- function(data = small_panel(), formula = y ~ 1, ..., time = ~year, draws = 400) {
  quietly(sae_area(formula, data, ~id, ~v, time = time, ..., draws = draws, seed = 1))
}

# The same effects in JAGS, as `own[area, period]` and `walk[period]`, from dense roots.
structure_code <- "
  sd_area ~ dt(0, unit^-2, 3) T(0, )
  sd_time ~ dt(0, unit^-2, 3) T(0, )
  sd_area_time ~ dt(0, unit^-2, 3) T(0, )
  root_share ~ dunif(0, 1)
  spatial_share <- root_share^2
  autocorrelation ~ dunif(0, 1)
  walk[1] <- 0
  for (t in 2:4) { walk[t] ~ dnorm(walk[t - 1], sd_time^-2 / gap[t - 1]) }
  for (i in 1:14) {
    z[i] ~ dnorm(0, 1)
    e[i] ~ dnorm(0, 1)
    nu[i] <- sd_area * (root_share * inprod(root[i, ], z) + sqrt(1 - spatial_share) * e[i])
    own[i, 1] ~ dnorm(nu[i], sd_area_time^-2)
    for (t in 2:4) {
      own[i, t] ~ dnorm(
        nu[i] + autocorrelation^gap[t - 1] * (own[i, t - 1] - nu[i]),
        sd_area_time^-2 / (1 - autocorrelation^(2 * gap[t - 1]))
      )
    }
    d[i] ~ dnorm(0, 1)
  }
  sd_bias ~ dt(0, unit^-2, 3) T(0, )
  nonprob_slope ~ dnorm(1, 16)
  for (t in 1:4) { shift[t] ~ dnorm(0, 1e-3) }
  b0 ~ dnorm(0, 1e-3)
"

structure_data <- function(unit) {
  list(unit = unit, root = spatial_root(), gap = diff(small_times))
}

structure_names <- c(
  "sd_area", "spatial_share", "sd_time", "sd_area_time", "autocorrelation", "sd_bias",
  "nonprob_slope"
)
