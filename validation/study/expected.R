# The expected results of plan.yaml. Run it from this folder.

source("../cases/common.R")
source("../cases/textbook.R")
suppressMessages({
  library(nlme)
  library(lmerTest)
})
KR <- "kenward-roger"
subjects <- subset(read.csv("../data/subjects.csv"), FASFL == "Y")
analysed <- function(where) subset(trial("parallel.csv", where), USUBJID %in% subjects$USUBJID)
cell <- function(arm, visit) paste0("TRTP=", arm, ";AVISIT=", visit)
counts <- function(data) {
  rows("fit", n_observations = nrow(data), n_subjects_used = length(unique(data$USUBJID)))
}
estimates <- function(fit, table, level, versus, l, term = "TRTP:AVISIT", ...) {
  result <- textbook_estimates(fit, l, KR)
  estimate_rows(table, term, level, versus, result[[1]], result[[2]], result[[3]], ...)
}

# MMRM
data <- analysed(list(AVISIT = VISITS))
formula <- CHG ~ TRTP * AVISIT + BASE * AVISIT + SITE
fit <- textbook_fit(model.matrix(formula, data), data$CHG, repeated(data, unstructured(4)),
                    triangle(10 + diag(10, 4)))
means <- emmeans(lm(formula, data), ~ TRTP * AVISIT)
l <- `rownames<-`(means@linfct, cell_names(means@grid[1:2]))
first <- c("Low", "High", "High")
second <- c("Placebo", "Placebo", "Low")
between <- function(visit) l[cell(first, visit), ] - l[cell(second, visit), ]
differences <- lapply(setNames(VISITS, VISITS), function(visit) {
  estimates(fit, "differences", cell(first, visit), cell(second, visit), between(visit))
})
mmrm <- rbind(
  counts(data), rows("fit", minus2_loglik = fit$f), covariance_rows(fit$theta),
  textbook_test_rows(fit, type3_hypotheses(formula, data), KR),
  subset(estimates(fit, "lsmeans", rownames(l), "", l), statistic %in% c("estimate", "se")),
  do.call(rbind, differences),
  rows("differences", "TRTP:AVISIT", cell(first, "Week 12"), cell(second, "Week 12"),
       p_adjusted = p.adjust(subset(differences$`Week 12`, statistic == "p")$value, "holm")),
  estimates(fit, "differences", cell(first, "Late"), cell(second, "Late"),
            (between("Week 8") + between("Week 12")) / 2),
  estimates(fit, "contrasts", "", "", t(colMeans(between("Week 12")[1:2, ])), "Both doses at Week 12")
)
last <- subset(data, AVISIT == "Week 12")
mmrm <- rbind(mmrm, rows("observed", "response", cell(levels(last$TRTP), "Week 12"),
                         n = table(last$TRTP), mean = tapply(last$CHG, last$TRTP, mean),
                         sd = tapply(last$CHG, last$TRTP, sd)))

# cLDA: one mean at baseline, and one for each arm at each later visit.
data <- analysed(NULL)
data$cell <- factor(ifelse(data$WEEK == 0, "Baseline", cell(data$TRTP, data$AVISIT)))
fit <- textbook_fit(model.matrix(~ 0 + cell + SITE, data), data$AVAL,
                    repeated(data, unstructured(5)), triangle(25 + diag(20, 5)))
l <- `rownames<-`(emmeans(lm(AVAL ~ 0 + cell + SITE, data), ~cell)@linfct, levels(data$cell))
ends <- cell(LEVELS$TRTP, "Week 12")
gaps <- l[ends[1:2], ] - l[ends[c(3, 3)], ]
inferior <- textbook_estimates(fit, gaps, KR)
statistic <- (inferior[[1]] - 1.5) / inferior[[2]]
clda <- rbind(
  counts(data), rows("fit", minus2_loglik = fit$f),
  estimates(fit, "lsmeans", ends, "", l[ends, ], confidence = 0.9),
  estimates(fit, "changes", ends, "", l[ends, ] - l[rep("Baseline", 3), ], confidence = 0.9),
  subset(estimates(fit, "differences", ends[1:2], ends[3], gaps, confidence = 0.9),
         !statistic %in% c("t", "p")),
  rows("differences", "TRTP:AVISIT", ends[1:2], ends[3], t = statistic, p = pt(statistic, inferior[[3]]))
)

# The fallback to TOEP takes the sandwich.
data <- analysed(list(AVISIT = VISITS, APARTFL = "Y"))
fit <- gls(CHG ~ TRTP * AVISIT, data, corARMA(form = ~ visit | USUBJID, p = 3))
sandwich <- as.matrix(clubSandwich::vcovCR(fit, cluster = data$USUBJID, type = "CR0"))
means <- emmeans(qdrg(~ TRTP * AVISIT, data, coef(fit), sandwich, df = Inf), ~ TRTP * AVISIT)
fallback <- rbind(counts(data), rows("fit", minus2_loglik = -2 * c(logLik(fit))),
                  subset(mean_rows(means, df = FALSE), grepl("Week 12", level)))

TIGHT <- lmerControl("bobyqa", optCtrl = list(rhobeg = 0.02, rhoend = 1e-11))
data <- analysed(list(AVISIT = VISITS))
fit <- lmer(CHG ~ TRTP * WEEK + BASE + (1 | USUBJID), data, control = TIGHT)
custom <- rbind(counts(data), mean_rows(
  emmeans(fit, ~ TRTP * WEEK, at = list(WEEK = 12), lmer.df = "satterthwaite")
))

data <- trial("crossover.csv")
fit <- lmer(AVAL ~ SEQUENCE + APERIOD + TRTP * ATPT + (1 | USUBJID / APERIOD), data, control = TIGHT)
crossover <- rbind(counts(data), rows("fit", minus2_loglik = -2 * c(logLik(fit))),
                   subset(mean_rows(emmeans(fit, ~ TRTP * ATPT, lmer.df = KR)), grepl("Hour 4", level)),
                   mean_rows(emmeans(fit, ~TRTP, lmer.df = KR)))

# Dunnett's method, subgroups and the covariance comparison
data <- transform(analysed(list(AVISIT = VISITS)), SEX = factor(SEX))
at_week_12 <- function(formula, by) {
  means <- emmeans(lm(formula, data), c("TRTP", by), at = list(AVISIT = "Week 12"))
  list(l = contrast(means, "trt.vs.ctrlk", by = by)@linfct, fit = textbook_fit(
    model.matrix(formula, data), data$CHG, repeated(data, unstructured(4)), triangle(10 + diag(10, 4))
  ))
}
whole <- at_week_12(CHG ~ TRTP * AVISIT, NULL)
tested <- textbook_estimates(whole$fit, whole$l, KR)
correlation <- cov2cor(whole$l %*% whole$fit$covariance[[KR]] %*% t(whole$l))
# pmvt takes only whole df, so the normal probability is integrated over the chi-square.
dunnett <- function(t, df) {
  1 - integrate(Vectorize(function(chi2) {
    limits <- rep(abs(t) * sqrt(chi2 / df), 2)
    dchisq(chi2, df) * mvtnorm::pmvnorm(-limits, limits, corr = correlation)
  }), 0, 10 * df, rel.tol = 1e-9)$value
}
split <- at_week_12(CHG ~ TRTP * AVISIT * SEX, "SEX")
sex <- paste0(";SEX=", rep(levels(data$SEX), each = 2))
interaction <- textbook_test(split$fit, split$l[1:2, ] - split$l[3:4, ], KR)
simpler <- sapply(list(CS = corCompSymm, `AR(1)` = corAR1), function(structure) {
  -2 * c(logLik(gls(CHG ~ TRTP * AVISIT, data, structure(0.3, ~ visit | USUBJID))))
})
sensitivity <- rbind(
  rows("differences", "TRTP:AVISIT", ends[1:2], ends[3],
       p_adjusted = mapply(dunnett, tested[[1]] / tested[[2]], tested[[3]])),
  estimates(split$fit, "subgroups", paste0(ends[1:2], sex), paste0(ends[3], sex), split$l, "SEX"),
  test_rows("SEX", interaction[["f"]], 2, interaction[["den_df"]], "subgroup_tests"),
  rows("comparison", names(simpler), minus2_loglik = simpler, aic = simpler + 4),
  rows("comparison_tests", names(simpler), "", "UN", chi2 = simpler - whole$fit$f, df = 8,
       p = pchisq(simpler - whole$fit$f, 8, lower.tail = FALSE))
)

analyses <- mget(c("mmrm", "clda", "fallback", "custom", "crossover", "sensitivity"))
write_expected(do.call(rbind, Map(cbind, analysis = names(analyses), analyses)), "expected.csv", 8)
