# Random effects from lme4, with Satterthwaite df from lmerTest and Kenward-Roger from pbkrtest.
# pbkrtest uses the expected information where SAS uses the observed, so its cases are balanced:
# there the two are equal.

source("common.R")
suppressMessages(library(lmerTest))
TIGHT <- lmerControl("bobyqa", optCtrl = list(rhobeg = 0.02, rhoend = 1e-11, maxfun = 1e5))

case <- function(name, title, data, fixed, bars, effects, labels, df, by, method = "REML", ...) {
  formula <- as.formula(paste(deparse(fixed), "+", bars))
  fit <- do.call(lmer, list(formula, data, REML = method == "REML", control = TIGHT))
  stopifnot(!isSingular(fit))
  components <- unlist(lapply(VarCorr(fit)[names(labels)], triangle))
  expected <- rbind(
    rows("fit", minus2_loglik = -2 * c(logLik(fit)), n_observations = nobs(fit)),
    covariance_rows(setNames(c(components, sigma(fit)^2), c(unlist(labels), "Residual"))),
    mean_rows(emmeans(fit, by, lmer.df = df))
  )
  # Satterthwaite's df for several rows depend on the basis, and lmerTest's is not SAS's.
  tests <- anova(fit, type = 3, ddf = if (df == "satterthwaite") "Satterthwaite" else "Kenward-Roger")
  tests <- tests[df == "kenward-roger" | tests$NumDF == 1, ]
  if (nrow(tests)) {
    expected <- rbind(expected, test_rows(rownames(tests), tests$`F value`, tests$NumDF, tests$DenDF))
  }
  helper <- if (df == "satterthwaite") "lmerTest" else "pbkrtest"
  write_case(paste0("lme4-", name), title, software("lme4", helper, "emmeans"), "lme4.R", data, fixed,
             list(covariance = "VC", random = effects, df = df, method = method), expected, ...)
}
UN2 <- list(USUBJID = c("UN(1,1)", "UN(2,1)", "UN(2,2)"))

data <- trial("parallel.csv", list(AVISIT = VISITS))
case("intercept", "A random intercept with dropout; Satterthwaite df", data,
     CHG ~ TRTP + AVISIT + BASE, "(1 | USUBJID)", list(random("USUBJID")),
     list(USUBJID = "Intercept"), "satterthwaite", ~TRTP)
case("coefficients-ml", "A random intercept and slope with dropout, by ML; Satterthwaite df", data,
     CHG ~ TRTP * WEEK + BASE, "(WEEK | USUBJID)", list(random("USUBJID", "1 + WEEK", "UN")),
     UN2, "satterthwaite", ~TRTP, "ML")

data <- trial("complete.csv")
case("coefficients", "A random intercept and slope, balanced; Kenward-Roger", data,
     AVAL ~ TRTP * WEEK, "(WEEK | USUBJID)", list(random("USUBJID", "1 + WEEK", "UN")),
     UN2, "kenward-roger", ~TRTP)

data <- trial("crossover.csv")
case("nested", "Periods nested in subjects, balanced; Kenward-Roger", data,
     AVAL ~ SEQUENCE + APERIOD + TRTP * ATPT, "(1 | USUBJID) + (1 | USUBJID:APERIOD)",
     list(random("USUBJID"), random(c("USUBJID", "APERIOD"))),
     list(USUBJID = "USUBJID", `USUBJID:APERIOD` = "USUBJID*APERIOD"), "kenward-roger", ~ TRTP * ATPT,
     shows = "nested")
case("crossed", "Subjects crossed with raters; Satterthwaite df", data,
     AVAL ~ APERIOD + TRTP + ATPT, "(1 | USUBJID) + (1 | RATER)",
     list(random("USUBJID"), random("RATER")),
     list(USUBJID = "USUBJID", RATER = "RATER"), "satterthwaite", ~TRTP, shows = "crossed")
