# What the scripts in this folder share: the trials, and the layout of a case.
# Run each script from this folder, as in `Rscript nlme.R`.

suppressMessages(library(emmeans))
options(contrasts = c("contr.SAS", "contr.poly"), warn = 1)
emm_options(msg.interaction = FALSE)

VISITS <- c("Week 2", "Week 4", "Week 8", "Week 12")
LEVELS <- list(
  TRTP = c("High", "Low", "Placebo"), AVISIT = c("Baseline", VISITS),
  SITE = c("North", "South", "West"), SEQUENCE = c("HP", "PH"),
  APERIOD = c("Period 1", "Period 2"), ATPT = paste("Hour", 1:4)
)

# The rows of a trial that pass `where`, with `visit` as their position among the visits kept.
trial <- function(file, where = NULL) {
  data <- read.csv(file.path("..", "data", file))
  for (name in names(where)) data <- data[data[[name]] %in% where[[name]], ]
  data <- data[!is.na(data$AVAL), ]
  for (name in intersect(names(LEVELS), names(data))) {
    data[[name]] <- droplevels(factor(data[[name]], LEVELS[[name]]))
  }
  if (!is.null(data$AVISIT)) data$visit <- as.integer(data$AVISIT)
  structure(data, file = file, where = where)
}

software <- function(...) {
  versions <- vapply(c(...), function(name) packageDescription(name)$Version, "")
  paste(c(paste("R", getRversion()), paste(c(...), versions)), collapse = ", ")
}

# Rows of expected.csv. Each further argument is a statistic.
rows <- function(.table, .term = "", .level = "", .versus = "", ...) {
  values <- list(...)
  do.call(rbind, lapply(names(values), function(statistic) {
    data.frame(table = .table, term = .term, level = .level, versus = .versus, statistic,
               value = as.numeric(values[[statistic]]))
  }))
}

estimate_rows <- function(table, term, level, versus, estimate, se, df = NULL, confidence = 0.95) {
  if (is.null(df)) return(rows(table, term, level, versus, estimate = estimate, se = se))
  half <- qt((1 + confidence) / 2, df) * se
  rows(table, term, level, versus, estimate = estimate, se = se, df = df, t = estimate / se,
       p = 2 * pt(-abs(estimate / se), df), lower = estimate - half, upper = estimate + half)
}

test_rows <- function(term, f, num_df, den_df, table = "type3") {
  rows(table, term, num_df = num_df, den_df = den_df, f = f,
       p = pf(f, num_df, den_df, lower.tail = FALSE))
}

covariance_rows <- function(values, level = "") {
  rows("covariance", names(values), level, estimate = values)
}

# The lower triangle of a matrix under SAS's labels.
triangle <- function(matrix, label = "UN") {
  at <- which(upper.tri(matrix, diag = TRUE), arr.ind = TRUE)[, 2:1, drop = FALSE]
  setNames(matrix[at], sprintf("%s(%d,%d)", label, at[, 1], at[, 2]))
}

numbered <- function(values, label, from = 1) {
  setNames(values, sprintf("%s(%d)", label, seq_along(values) + from - 1))
}

cell_names <- function(grid) {
  do.call(paste, c(Map(paste0, names(grid), "=", grid), sep = ";"))
}

# The LS-means of an emmeans grid, and each arm minus placebo. `infer` takes their coefficient
# rows and returns estimate, se and perhaps df; by default emmeans does that itself.
mean_rows <- function(means, infer = NULL, df = TRUE) {
  grid <- means@grid[names(means@levels)]
  names <- cell_names(grid)
  active <- which(grid$TRTP != "Placebo")
  control <- match(cell_names(transform(grid, TRTP = "Placebo")), names)[active]
  unit <- diag(nrow(grid))
  part <- function(table, weights, level, versus) {
    made <- contrast(means, as.data.frame(t(weights)), by = NULL)
    result <- if (is.null(infer)) with(summary(made), list(estimate, SE, df)) else infer(made@linfct)
    estimate_rows(table, paste(names(grid), collapse = ":"), level, versus,
                  result[[1]], result[[2]], if (df) result[[3]])
  }
  rbind(
    part("lsmeans", unit, names, ""),
    part("differences", unit[active, , drop = FALSE] - unit[control, , drop = FALSE],
         names[active], names[control])
  )
}

# The Type III hypothesis of each effect, for coefficients in SAS's coding. With every cell
# filled, it says that the effect's coefficients are zero when they are coded to sum to zero.
type3_hypotheses <- function(formula, data) {
  factors <- intersect(all.vars(formula), names(Filter(is.factor, data)))
  summed <- model.matrix(formula, data, sapply(factors, function(x) "contr.sum", simplify = FALSE))
  change <- qr.solve(summed, model.matrix(formula, data))
  effects <- attr(terms(formula), "term.labels")
  setNames(lapply(seq_along(effects), function(effect) {
    change[attr(summed, "assign") == effect, , drop = FALSE]
  }), effects)
}

write_expected <- function(expected, path, digits) {
  key <- do.call(paste, expected[setdiff(names(expected), c("statistic", "value"))])
  expected <- expected[order(match(key, key)), ]
  expected$value <- sprintf("%.*g", digits, expected$value)
  rounded <- !grepl("^(n|rows|subjects|num_df)($|_)", expected$statistic)
  # Trailing zeros stay, since a tolerance counts from the last digit printed.
  expected$value[rounded] <- sprintf("%#.*g", digits, as.numeric(expected$value[rounded]))
  expected$term <- sub("(.*,.*)", '"\\1"', expected$term)
  write.csv(expected, path, row.names = FALSE, quote = FALSE)
}

# `exact` marks values that are known to many more digits than another optimiser would give.
# `shows` names what a case is evidence of, beyond what its model says.
write_case <- function(name, title, made_with, script, data, formula, model, expected,
                       exact = FALSE, shows = NULL) {
  named <- c(all.vars(formula), model$visit, model$group)
  model <- c(
    list(formula = paste(deparse(formula, 500), collapse = "")),
    list(factors = lapply(Filter(is.factor, data[intersect(names(data), named)]),
                          function(column) as.list(levels(column)))),
    modifyList(list(subject = "USUBJID", method = "REML"), model)
  )
  case <- list(
    title = title, source = list(software = made_with, origin = script),
    data = file.path("..", "..", "data", attr(data, "file")),
    where = lapply(attr(data, "where"), as.list), model = model
  )
  if (!length(case$where)) case$where <- NULL
  if (!length(model$factors)) case$model$factors <- NULL
  if (length(shows)) case$shows <- as.list(shows)
  if (exact) case$tolerance <- "exact"
  dir.create(name, showWarnings = FALSE)
  yaml::write_yaml(case, file.path(name, "case.yaml"), handlers = list(
    logical = function(x) structure(tolower(x), class = "verbatim")
  ))
  write_expected(expected, file.path(name, "expected.csv"), if (exact) 10 else 8)
}

random <- function(subject, terms = "1", covariance = "VC") {
  list(terms = terms, subject = as.list(subject), covariance = covariance)
}
