# Saves the two published tables, credited in R/help-data.R. Run from the repository's root.
for (name in c("activity_limitation", "vaccine_hesitancy")) {
  assign(name, utils::read.csv(file.path("data-raw", paste0(name, ".csv"))))
  save(list = name, file = file.path("data", paste0(name, ".rda")), compress = "xz")
}
