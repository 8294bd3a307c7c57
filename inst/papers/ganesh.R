# A simulated stand-in for the Food Allergy Survey of Ganesh, Pineau, Chakraborty and Dennis (2017),
# whose records are not public. The sample sizes, domains and prevalences are the paper's, and the
# weights' spread follows from its intervals. Every other number here is our assumption.

ganesh_printed <- utils::read.csv(
  system.file("extdata", "ganesh-table-1.csv", package = "saefuse"), comment.char = "#"
)
ganesh_outcomes <- unique(ganesh_printed$outcome)

# One column of Table 1, as proportions.
ganesh_column <- function(method, part = "estimate") {
  stats::setNames(ganesh_printed[ganesh_printed$method == method, part] / 100, ganesh_outcomes)
}

# Rows of five standard normals, with a correlation of 0.5 between any two.
ganesh_normals <- function(rows) {
  sqrt(0.5) * (stats::rnorm(rows) + matrix(stats::rnorm(5 * rows), rows))
}

# The 48 `domains`, their true prevalences `truth`, and the records of the `survey` and the `panel`.
# An outcome is a normal liability over a threshold. The panel's threshold is lower, which is its
# bias. If `matched`, the thresholds give each sample the printed prevalences, and there is no
# truth. Otherwise they give them to the population that each sample is drawn from.
ganesh_samples <- function(matched = TRUE) {
  domains <- expand.grid(
    age = c("18-34", "35-49", "50-64", "65+"), education = c("no degree", "degree"),
    race = c("Hispanic", "Black", "other"), sex = c("male", "female")
  )
  x <- stats::model.matrix(~., domains)[, -1]
  share <- c(0.3, 0.25, 0.25, 0.2)[domains$age] * c(0.69, 0.31)[domains$education] *
    c(0.16, 0.12, 0.72)[domains$race] / 2
  domains[c("domain", "N")] <- list(1:48, 2.4e8 * share)
  means <- 0.1 * (x %*% ganesh_normals(ncol(x)) + ganesh_normals(48))
  threshold <- function(k, p) {
    gap <- function(cut) sum(share * stats::pnorm(means[, k] - cut)) - p[k]
    stats::uniroot(gap, c(-5, 5), tol = 1e-8)$root
  }
  draw <- function(n, method) {
    p <- ganesh_column(method)
    effect <- stats::median(n * (ganesh_column(method, "margin") / 1.96)^2 / (p * (1 - p)))
    domain <- sample.int(48, n, replace = TRUE, prob = share)
    weight <- stats::rlnorm(n, 0, sqrt(log(effect)))
    # Scaling to the domains' sizes stands in for raking.
    weight <- weight * domains$N[domain] / stats::ave(weight, domain, FUN = sum)
    liability <- means[domain, ] + ganesh_normals(n)
    outcomes <- lapply(stats::setNames(1:5, ganesh_outcomes), function(k) {
      own <- liability[, k]
      if (!matched) {
        return(as.double(own > threshold(k, p)))
      }
      ranked <- order(-own)
      as.double(own >= own[ranked[which.min(abs(cumsum(weight[ranked]) / sum(weight) - p[k]))]])
    })
    data.frame(nation = "all", domain, weight, outcomes)
  }
  cuts <- vapply(1:5, threshold, 1, ganesh_column("probability"))
  truth <- stats::pnorm(sweep(means, 2, cuts))
  colnames(truth) <- ganesh_outcomes
  list(
    domains = domains, truth = if (!matched) truth, survey = draw(7218, "probability"),
    panel = draw(33331, "nonprob")
  )
}

# The domains with both samples' weighted shares, and their effective sizes n / (1 + CV^2). The
# panel's columns start with `np_`. `direct_estimates()` gives the same, one outcome at a time.
ganesh_table <- function(samples) {
  summarise <- function(rows, prefix) {
    w <- rows$weight
    sums <- rowsum(w * cbind(1, w, as.matrix(rows[ganesh_outcomes])), rows$domain)
    own <- data.frame(sums[, -(1:2)] / sums[, 1], n_eff = sums[, 1]^2 / sums[, 2])
    stats::setNames(own, paste0(prefix, names(own)))
  }
  cbind(
    samples$domains, n = tabulate(samples$survey$domain, 48), summarise(samples$survey, ""),
    summarise(samples$panel, "np_")
  )
}

# The paper's two estimators, for one `outcome` of such a `table`.
ganesh_fit <- function(table, outcome, model = "fay_herriot", linearise = FALSE) {
  factors <- c("age", "education", "race", "sex")
  fit <- function(terms, ...) {
    saefuse::sae_area(
      stats::reformulate(terms, outcome), table, ~domain, n_eff = ~n_eff, transform = "arcsine",
      estimator = "ml", select = TRUE, smooth = FALSE, linearise = linearise, ...
    )
  }
  if (model == "fay_herriot") {
    return(fit(c(factors, paste0("np_", ganesh_outcomes))))
  }
  fit(
    factors, method = "bivariate", nonprob = paste0("np_", outcome), nonprob_n_eff = ~np_n_eff,
    bias = stats::reformulate(factors)
  )
}
