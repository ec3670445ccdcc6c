# One timed fit by an R package:  Rscript peers.R TASK DATA.csv
# Prints the package's version, the CPU seconds, the peak kilobytes and the numbers to compare.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2], stringsAsFactors = TRUE)
model <- CHG ~ ARM * AVISIT + BASE * AVISIT + SITE

# Each arm minus the first at each visit, as rows that multiply the coefficients.
differences <- function() {
  grid <- expand.grid(ARM = levels(data$ARM), AVISIT = levels(data$AVISIT))
  grid$BASE <- 0
  grid$SITE <- data$SITE[1]
  x <- model.matrix(delete.response(terms(model)), grid)
  first <- which(grid$ARM == levels(data$ARM)[1])
  (x - x[rep(first, each = nlevels(data$ARM)), ])[-first, , drop = FALSE]
}

tasks <- list(
  mmrm = list("mmrm", function() {
    fit <- mmrm(update(model, ~ . + us(AVISIT | USUBJID)), data,
      method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
    tests <- apply(differences(), 1, function(row) unlist(df_1d(fit, row)[c("est", "se", "df")]))
    c(-2 * logLik(fit), t(tests))
  }),
  # These two have no Kenward-Roger, so they are timed only up to the estimates.
  gls = list("nlme", function() {
    fit <- gls(model, data, corSymm(form = ~ AVISITN | USUBJID), varIdent(form = ~ 1 | AVISIT))
    c(-2 * logLik(fit), differences() %*% coef(fit))
  }),
  glmmTMB = list("glmmTMB", function() {
    # UN absorbs any small fixed residual variance. At the default one, the search stops short.
    fit <- glmmTMB(update(model, ~ . + us(0 + AVISIT | USUBJID)), data, dispformula = ~0, REML = TRUE,
      control = glmmTMBControl(zerodisp_val = log(0.01)))
    c(-2 * logLik(fit), differences() %*% fixef(fit)$cond)
  }),
  diggle = list("nlme", function() {
    -2 * logLik(lme(lnfev ~ age + over160 + ht, data, ~ 1 | id, method = "ML",
      correlation = corExp(form = ~ age | id, nugget = TRUE)))
  }),
  crossover = list("nlme", function() {
    -2 * logLik(lme(AVAL ~ factor(APERIOD) * factor(ADY) + TRTP * factor(ATPTN), data,
      ~ 1 | USUBJID / APERIOD, correlation = corAR1(form = ~ ATPTN | USUBJID / APERIOD / ADY)))
  })
)

package <- tasks[[arguments[1]]][[1]]
if (!suppressMessages(require(package, character.only = TRUE))) quit(status = 3)
if (!is.null(data$AVISITN)) data$AVISIT <- reorder(data$AVISIT, data$AVISITN)
# As for us, a quick fit is repeated and its best time kept, which leaves out loading.
seconds <- c()
while (length(seconds) < 3 && sum(seconds) < 10) {
  time <- system.time(numbers <- tasks[[arguments[1]]][[2]]())
  seconds <- c(seconds, time[["user.self"]] + time[["sys.self"]])
}
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
values <- sprintf("%.15g", c(min(seconds), peak, numbers))
writeLines(c("RESULT", packageDescription(package)$Version, values, "END"))
