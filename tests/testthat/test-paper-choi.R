source(system.file("papers", "choi.R", package = "saefuse"), local = TRUE)

# Each of the paper's values is within `allowed` of ours. For estimates, four of our Monte Carlo
# errors come on top: an sd's is smaller than a mean's, and a limit's is about three times as large.
expect_printed <- function(paper, ours, keys, allowed) {
  both <- merge(paper, ours, keys, suffixes = c("_paper", ""))
  expect_equal(nrow(both), nrow(paper))
  for (name in names(allowed)) {
    noise <- 4 * (both[["mcse"]] %||% 0) * if (name %in% c("lower", "upper")) 3 else 1
    expect_lte(max(abs(both[[paste0(name, "_paper")]] - both[[name]]) - noise), allowed[[name]])
  }
}

fit_counts <- function(pooled) {
  sae_selection(
    cbind(limited, n - limited) ~ 1, activity_limitation, ~domain, method = "ignorable",
    pooled = pooled, draws = 20000, seed = 1
  )
}

test_that("the counts give the ignorable results of Tables 4.2 and 4.3", {
  paper <- split(choi_table("ignorable"), ~pooled)
  allowed <- c(estimate = 0.004, sd = 0.004)
  expect_printed(paper$`TRUE`, estimates(fit_counts(TRUE)), "area", allowed)
  unpooled <- estimates(fit_counts(FALSE))
  expect_printed(paper$`FALSE`[paper$`FALSE`$area != "LFB", ], unpooled, "area", allowed)
  expect_equal(unpooled$estimate[unpooled$area == "LFB"], 10 / 42, tolerance = 0.01)
})

test_that("rebuilt records have Table 4.1's counts", {
  for (model in c("homogeneous", "heterogeneous")) {
    counts <- with(choi_records(model)$sample, table(area, y))
    counts <- counts[as.character(activity_limitation$domain), ]
    expect_equal(unname(rowSums(counts)), activity_limitation$n)
    expect_equal(unname(counts[, "1"]), activity_limitation$limited)
  }
})

test_that("rebuilt records give the homogeneous model's Tables 4.3, 4.5 and 4.6", {
  paper <- choi_table("nonignorable")
  paper <- paper[paper$model == "homogeneous", ]
  theta <- subset(choi_table("theta"), area == "all")
  a <- subset(choi_table("a"), area == "all")
  summaries <- lapply(c(published = "published", weak = "weak"), function(prior) {
    fit <- choi_fit(choi_records("homogeneous"), "homogeneous", prior, draws = 10000, seed = 1)
    allowed <- c(estimate = 0.002, sd = 0.002, lower = 0.005, upper = 0.005)
    expect_printed(paper, estimates(fit, interval = "equal"), "area", allowed)
    own <- selection_summary(fit)
    expect_printed(theta, own$theta, c("outcome", "bin"), c(estimate = 0.004))
    expect_printed(a, own$a, "outcome", c(estimate = 1e-6))
    own
  })
  # Only the weak prior gives the printed uncertainty.
  expect_printed(theta, summaries$weak$theta, c("outcome", "bin"), c(sd = 0.005))
  expect_printed(a, summaries$weak$a, "outcome", c(sd = 5e-7))
  expect_lt(summaries$published$theta$sd[6], theta$sd[6] / 4)
})

test_that("Table 4.7's ratios give Table 4.3's heterogeneous means", {
  paper <- subset(choi_table("nonignorable"), pooled & model == "heterogeneous")
  fit <- fit_counts(TRUE)
  ours <- estimates(fit)
  ours$estimate <- choi_by_ratios(fit)[as.character(ours$area)]
  expect_printed(paper, ours, "area", c(estimate = 0.003))
})

test_that("the stored study gives Table 4.11's absolute bias, and the package gives the study", {
  rows <- function(table) table[table$design == "homogeneous" & table$area == "all", ]
  study <- rows(subset(choi_table("study"), prior == "published"))
  keys <- c("areas", "correlation", "model")
  expect_printed(rows(choi_table("simulation")), study, keys, c(bias = 0.01))

  withr::local_seed(1)
  worlds <- replicate(10, choi_world(0.7), simplify = FALSE)
  stored <- study[study$areas == 12 & study$correlation == "high", ]
  for (model in stored$model) {
    scores <- sapply(worlds, function(world) colMeans(choi_scores(world, model, draws = 1000)))
    error <- apply(scores, 1, stats::sd) * sqrt(1 / 10 + 1 / 100)
    difference <- rowMeans(scores) - unlist(stored[stored$model == model, rownames(scores)])
    expect_lt(max(abs(difference) / error), 4)
  }
})

test_that("samples from the paper's strongest design have a medium correlation", {
  withr::local_seed(1)
  worlds <- replicate(10, choi_world(0.7), simplify = FALSE)
  own <- vapply(worlds, function(world) world$correlation[["sample"]], 1)
  expect_true(mean(own) > 0.3 && mean(own) < 0.6)
  expect_equal(selection_check(y ~ 1, worlds[[1]]$sample, ~area, ~w)$correlation, own[1])
  expect_equal(tabulate(worlds[[1]]$sample$area), rep(50, 12))
})
