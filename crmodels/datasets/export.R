# Writes the CSV files in this folder from R's packages: Rscript export.R
data(abortion, package = "etm")
mgus2 <- transform(survival::mgus2,
                   time = ifelse(pstat == 1, ptime, futime),
                   cause = ifelse(pstat == 1, 1, 2 * death))
tables <- list(mgus2 = mgus2, melanoma = boot::melanoma, abortion = abortion)
for (name in names(tables))
  write.csv(tables[[name]], paste0(name, ".csv"), row.names = FALSE, quote = FALSE, na = "")
