# A poverty map from a simulated census of 25 million households that stays in PostgreSQL, and how
# far thinning moves estimates from those of the whole census. Run it beside a throwaway server:
#
#   ../../tools/with-postgres.sh Rscript speed-database.R [households]
source("tools.R")

households <- as.double(c(commandArgs(TRUE), 25e6)[1])
areas <- round(households / 25000)

connect <- function() {
  DBI::dbConnect(
    RPostgreSQL::PostgreSQL(), host = "127.0.0.1", port = Sys.getenv("SAEFUSE_POSTGRES_PORT"),
    dbname = "postgres", user = "saefuse", password = Sys.getenv("SAEFUSE_POSTGRES_PASSWORD")
  )
}

# The server makes the census. Its areas differ tenfold in size, and its columns are those of a
# Mexican household survey, which all follow a household's `wealth`. `surface` is continuous.
simulate_census <- function(connection, households, areas) {
  statements <- c(
    "SET seed TO 0.1",
    sprintf(
      "CREATE UNLOGGED TABLE census AS
       SELECT id, lpad(place::text, 5, '0') AS area,
         1 + floor(-2.6 * ln(1 - 0.99 * random()))::int AS people,
         1 + floor(4 * random() ^ (1 + place %% 3))::int AS locality,
         1 + floor(2 * wealth + 2 * random())::int AS stratum,
         1 + floor(1.5 * wealth + 1.5 * random())::int AS floor,
         1 + floor(4 * wealth + 5 * random() ^ 2)::int AS rooms,
         (random() < wealth)::int AS internet, floor(3 * wealth * random())::int AS cars,
         floor(2.5 * wealth * random())::int AS computers,
         (random() < 0.3 + 0.6 * wealth)::int AS washer, (random() < 0.5 * wealth)::int AS card,
         exp(3 + wealth + random() + random()) AS surface
       FROM (
         SELECT id, place, random() ^ exp(0.6 * sin(place)) AS wealth
         FROM generate_series(0, %1$.0f - 1) AS id,
           LATERAL (SELECT floor(%2$.0f * log(1 + 9 * id::float / %1$.0f))::int AS place) AS places
       ) AS homes",
      households, areas
    ),
    "CREATE INDEX ON census (area)", "ANALYZE census"
  )
  for (statement in statements) DBI::dbExecute(connection, statement)
}

# About 15 households of each area, with incomes.
draw_survey <- function(connection) {
  sizes <- DBI::dbGetQuery(
    connection, "SELECT area, min(id) AS first, count(*) AS size FROM census GROUP BY 1 ORDER BY 1"
  )
  ids <- rep(sizes$first, each = 15) - 1 + as.vector(sapply(sizes$size, sample.int, 15))
  survey <- DBI::dbGetQuery(connection, paste0(
    "SELECT * FROM census WHERE id IN (", toString(sprintf("%.0f", ids)), ") ORDER BY id"
  ))
  area <- match(survey$area, sizes$area)
  level <- eval(envir = survey, quote({
    7.5 - 0.55 * log(people) - 0.06 * locality + 0.1 * stratum + 0.05 * floor + 0.05 * rooms +
      0.2 * internet + 0.2 * cars + 0.15 * computers + 0.08 * washer + 0.25 * card +
      0.2 * log(surface)
  }))
  noise <- stats::rnorm(nrow(sizes), 0, 0.15)[area] + stats::rnorm(nrow(survey), 0, 0.55)
  cbind(survey, income = exp(level + noise), w = sizes$size[area] / 15)
}

categories <- income ~ log(people) + factor(locality) + factor(stratum) + factor(floor) + rooms +
  internet + cars + computers + washer + card
formulas <- list(categories = categories, continuous = update(categories, ~ . + log(surface)))

poverty_map <- function(formula, survey, census, ...) {
  fit <- sae_unit(
    formula, survey, ~area, ~w, population = census, transform = "log", seed = 1, threads = 1, ...
  )
  line <- 0.6 * stats::median(survey$income)
  list(fit = fit, table = estimates(fit, c("below", "gap", "gini"), threshold = line))
}

owner <- connect()
set.seed(1)
simulate_census(owner, households, areas)
survey <- draw_survey(owner)

costs <- lapply(formulas, function(formula) {
  eval(bquote(in_fresh_process(
    {
      connection <- .(connect)()
      DBI::dbExecute(connection, "SET default_transaction_read_only TO on")
      census <- suppressWarnings(dplyr::tbl(connection, "census"))
    },
    .(poverty_map)(.(formula), .(survey), census, progress = TRUE)
  )))
})
show(paste(households / 1e6, "million households"), do.call(rbind, costs))

# Forty areas of all sizes fit in memory. They are thinned as much as each of 1,000 areas is.
chosen <- unique(survey$area)[unique(round(seq(1, areas, length.out = 40)))]
part <- dplyr::filter(suppressWarnings(dplyr::tbl(owner, "census")), area %in% chosen)
whole <- dplyr::collect(part)
options(saefuse.max_rows = round(1e6 * length(chosen) / 1000))
errors <- lapply(formulas, function(formula) {
  maps <- lapply(
    list(whole, part), poverty_map, formula = formula, survey = survey[survey$area %in% chosen, ],
    draws = 8000
  )
  error <- abs(maps[[2]]$table$estimate - maps[[1]]$table$estimate) / maps[[1]]$table$sd
  data.frame(
    rows = nrow(whole), kept = length(maps[[2]]$fit$population$area),
    mean = t(tapply(error, maps[[1]]$table$statistic, mean)),
    largest = t(tapply(error, maps[[1]]$table$statistic, max))
  )
})
show("Differences from the data frame, in posterior standard deviations", do.call(rbind, errors))
invisible(DBI::dbDisconnect(owner))
