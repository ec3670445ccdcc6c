# Cases whose answers need no mixed model: t.test, lm, manova and aov give them exactly.

source("common.R")
case <- function(name, title, ...) {
  write_case(name, title, paste("Closed form,", software()), "closed-form.R", ...,
             exact = TRUE, shows = "closed form")
}
un <- list(visit = "AVISIT", covariance = "UN", df = "kenward-roger")

data <- trial("complete.csv", list(TRTP = "High", AVISIT = c("Baseline", "Week 12")))
test <- t.test(data$AVAL[data$visit == 2], data$AVAL[data$visit == 1], paired = TRUE)
case("closed-paired-t", "Two visits under UN are the paired t-test", data, AVAL ~ AVISIT, un, rbind(
  rows("differences", "AVISIT", "AVISIT=Week 12", "AVISIT=Baseline", estimate = test$estimate,
       se = test$stderr, df = test$parameter, t = test$statistic, p = test$p.value,
       lower = test$conf.int[1], upper = test$conf.int[2]),
  test_rows("AVISIT", test$statistic^2, 1, test$parameter)
))

data <- trial("parallel.csv", list(AVISIT = "Week 12"))
formula <- CHG ~ TRTP + BASE + SITE
fit <- lm(formula, data)
tests <- drop1(fit, test = "F")[-1, ]
case("closed-ancova", "One visit is the analysis of covariance", data, formula,
     un, rbind(
  rows("fit", minus2_loglik = -2 * c(logLik(fit, REML = TRUE)), n_observations = nobs(fit)),
  covariance_rows(c(`UN(1,1)` = sigma(fit)^2)),
  test_rows(rownames(tests), tests$`F value`, tests$Df, fit$df.residual),
  mean_rows(emmeans(fit, ~TRTP))
))

formula <- CHG ~ TRTP + SITE + TRTP:SITE
fit <- lm(formula, data)
in_order <- anova(fit)[1:3, ]
each_last <- rbind(anova(lm(CHG ~ SITE * TRTP, data))[2, ], in_order[2:3, ])
case("closed-two-way", "An unbalanced two-way layout has the classical Type I and II tests", data,
     formula, list(covariance = "VC", df = "residual"), rbind(
  test_rows(rownames(in_order), in_order$`F value`, in_order$Df, fit$df.residual, "type1"),
  test_rows(rownames(in_order), each_last$`F value`, each_last$Df, fit$df.residual, "type2")
))

data <- trial("complete.csv", list(TRTP = c("High", "Placebo"), AVISIT = VISITS))
scores <- matrix(data$AVAL, ncol = 4, byrow = TRUE)
arm <- data$TRTP[data$visit == 1]
changes <- scores[, 1:3] - scores[, 4]
residual_df <- nrow(scores) - 2
hotelling <- summary(manova(changes ~ arm), test = "Hotelling-Lawley", intercept = TRUE)$stats[1:2, ]
overall <- anova(lm(rowMeans(scores) ~ arm))
pooled <- crossprod(residuals(lm(scores ~ arm))) / residual_df
by_visit <- lapply(1:4, function(visit) t.test(scores[, visit] ~ arm, var.equal = TRUE))
case("closed-manova", "Complete data under UN give Hotelling's exact F tests", data,
     AVAL ~ TRTP * AVISIT, un, rbind(
  covariance_rows(triangle(pooled)),
  rows("covariance", names(triangle(pooled)),
       se = triangle(sqrt((pooled^2 + tcrossprod(diag(pooled))) / residual_df))),
  test_rows("TRTP", overall$`F value`[1], 1, residual_df),
  test_rows(c("AVISIT", "TRTP:AVISIT"), hotelling[, "approx F"], hotelling[, "num Df"],
            hotelling[, "den Df"]),
  estimate_rows("differences", "TRTP:AVISIT", paste0("TRTP=High;AVISIT=", VISITS),
                paste0("TRTP=Placebo;AVISIT=", VISITS),
                sapply(by_visit, function(test) -diff(test$estimate)),
                sapply(by_visit, `[[`, "stderr"), residual_df)
))

data <- trial("complete.csv", list(AVISIT = VISITS))
strata <- summary(aov(AVAL ~ TRTP * AVISIT + Error(USUBJID), data))
between <- strata[[1]][[1]]
within <- strata[[2]][[1]]
components <- c((between$`Mean Sq`[2] - within$`Mean Sq`[3]) / 4, within$`Mean Sq`[3])
arm_means <- tapply(data$AVAL, data$TRTP, mean)
visit_means <- tapply(data$AVAL, data$AVISIT, mean)
split_plot <- rbind(
  test_rows("TRTP", between$`F value`[1], 2, between$Df[2]),
  test_rows(c("AVISIT", "TRTP:AVISIT"), within$`F value`[1:2], within$Df[1:2], within$Df[3]),
  estimate_rows("differences", "TRTP", c("TRTP=High", "TRTP=Low"), "TRTP=Placebo",
                arm_means[1:2] - arm_means[3], sqrt(2 * between$`Mean Sq`[2] / (nrow(data) / 3)),
                between$Df[2]),
  estimate_rows("differences", "AVISIT", "AVISIT=Week 12", "AVISIT=Week 2",
                visit_means[4] - visit_means[1], sqrt(2 * components[2] / (nrow(data) / 4)),
                within$Df[3])
)
case("closed-split-plot", "A random subject effect gives the split-plot analysis of variance",
     data, AVAL ~ TRTP * AVISIT,
     list(covariance = "VC", random = list(random(c("TRTP", "USUBJID"))), df = "containment"),
     rbind(covariance_rows(c(Residual = components[2])), split_plot))
case("closed-split-plot-cs", "Compound symmetry gives the split-plot analysis of variance",
     data, AVAL ~ TRTP * AVISIT, list(visit = "AVISIT", covariance = "CS", df = "between-within"),
     rbind(covariance_rows(setNames(components, c("CS", "Residual"))), split_plot))
