# Shared by the other scripts: the data, and how output is stored.
cohort <- read.csv("cohort.csv", stringsAsFactors = TRUE)
store <- function(output, name, packages) {
  output$versions <- c(list(R = as.character(getRversion())),
                       sapply(packages, function(p) as.character(packageVersion(p)), simplify = FALSE))
  jsonlite::write_json(output, paste0(name, ".json"), digits = I(14), auto_unbox = TRUE, na = "null")
}
