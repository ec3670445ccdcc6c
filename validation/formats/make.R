# Writes ../data/complete.csv in the formats that R can write. make.py writes the rest.
# Run it from this folder.

trial <- read.csv("../data/complete.csv")
haven::write_xpt(trial, "trial.xpt", version = 5)
haven::write_xpt(trial, "trial.v8xpt", version = 8, name = "trial")
haven::write_sas(trial, "trial.sas7bdat")
haven::write_sav(trial, "trial.sav")
haven::write_sav(trial, "trial.zsav", compress = "zsav")
write.csv2(trial, "trial.csv", row.names = FALSE)
write.table(trial, "trial.tsv", sep = "\t", row.names = FALSE, quote = FALSE, na = ".")

header <- list(
  datasetJSONVersion = "1.1.0", itemGroupOID = "IG.TRIAL", records = nrow(trial), name = "TRIAL",
  label = "Validation trial",
  columns = data.frame(itemOID = paste0("IT.", names(trial)), name = names(trial), label = names(trial),
                       dataType = ifelse(sapply(trial, is.numeric), "double", "string"), row.names = NULL)
)
json <- function(x) jsonlite::toJSON(x, auto_unbox = TRUE, dataframe = "rows", na = "null", digits = NA)
records <- lapply(seq_len(nrow(trial)), function(row) unname(as.list(trial[row, ])))
writeLines(json(c(header, list(rows = records))), "trial.json")
lines <- c(json(header), sapply(records, json))
writeLines(lines, "trial.ndjson")
writeBin(memCompress(paste(lines, collapse = "\n"), "gzip"), "trial.dsjc")
