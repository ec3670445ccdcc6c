# Prints R's side of ../known-differences.csv.

source("common.R")
suppressMessages(library(lmerTest))
data <- trial("parallel.csv", list(AVISIT = VISITS))
data$USUBJID <- factor(data$USUBJID)
formula <- CHG ~ TRTP * AVISIT + BASE + SITE
last <- function(fit) summary(pairs(emmeans(fit, ~TRTP, at = list(AVISIT = "Week 12"))))[2, ]
show <- function(name, value) cat(name, format(value, digits = 6), "\n")

un <- function(...) mmrm::mmrm(update(formula, ~ . + us(AVISIT | USUBJID)), data, optimizer = "nlminb", ...)
show("mmrm, default Kenward-Roger, se", last(un(method = "Kenward-Roger"))$SE)
show("mmrm, bias-reduced sandwich, se", last(un(vcov = "Empirical-Bias-Reduced"))$SE)

fit <- nlme::gls(formula, data, nlme::corSymm(form = ~ visit | USUBJID),
                 nlme::varIdent(form = ~ 1 | AVISIT), method = "ML")
show("gls, ML, se of BASE", sqrt(vcov(fit)["BASE", "BASE"]))

fit <- lmer(CHG ~ TRTP + AVISIT + BASE + (1 | USUBJID), data)
show("pbkrtest, df", summary(pairs(emmeans(fit, ~TRTP, lmer.df = "kenward-roger")))$df[2])
show("lmerTest, denominator df of AVISIT", anova(fit)["AVISIT", "DenDF"])
