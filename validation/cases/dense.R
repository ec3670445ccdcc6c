# Cases from the direct likelihood in textbook.R.

source("common.R")
source("textbook.R")

data <- trial("parallel.csv", list(AVISIT = VISITS))
formula <- CHG ~ TRTP * AVISIT + BASE + SITE
means <- emmeans(lm(formula, data), ~ TRTP * AVISIT)
lag <- abs(outer(1:4, 1:4, "-"))
spread <- sigma(lm(formula, data))^2

case <- function(name, title, model, block, start, methods) {
  fit <- textbook_fit(model.matrix(formula, data), data$CHG, repeated(data, block), start)
  for (suffix in names(methods)) {
    method <- methods[[suffix]]
    expected <- rbind(
      rows("fit", minus2_loglik = fit$f, aic = fit$f + 2 * length(start),
           bic = fit$f + log(length(unique(data$USUBJID))) * length(start)),
      rows("covariance", names(start), estimate = fit$theta, se = sqrt(diag(fit$w))),
      if (method != "satterthwaite") textbook_test_rows(fit, type3_hypotheses(formula, data), method),
      subset(mean_rows(means, function(l) textbook_estimates(fit, l, method)), grepl("Week 12", level))
    )
    write_case(paste("dense", name, suffix, sep = "-"), paste0(title, "; ", method),
               paste("Direct likelihood,", software("numDeriv", "emmeans")), "dense.R, textbook.R",
               data, formula, c(list(visit = "AVISIT", df = method, stopping = "exact"), model),
               expected, exact = TRUE)
  }
}
KR <- list(kr = "kenward-roger")
BOTH_KR <- c(KR, list(krlin = "kenward-roger-linear"))

start <- triangle(spread * 0.3^lag)
case("un", "UN with dropout", list(covariance = "UN"), unstructured(4), start,
     c(KR, list(satt = "satterthwaite")))
case("un-banded", "UN with two bands", list(covariance = "UN(2)"), unstructured(4, 2),
     start[triangle(lag) < 2], KR)
case("ar1", "AR(1)", list(covariance = "AR(1)"), function(theta) theta[2] * theta[1]^lag,
     c(`AR(1)` = 0.4, Residual = spread), BOTH_KR)
case("ante1", "ANTE(1)", list(covariance = "ANTE(1)"), function(theta) {
  path <- cumprod(c(1, theta[5:7]))
  correlation <- matrix(path[pmax(row(lag), col(lag))] / path[pmin(row(lag), col(lag))], 4)
  correlation * outer(sqrt(theta[1:4]), sqrt(theta[1:4]))
}, c(numbered(rep(spread, 4), "Var"), numbered(rep(0.4, 3), "Rho")), BOTH_KR)
case("fa0", "One factor for the subject's visits, and independent errors",
     list(covariance = "VC", random = list(random("USUBJID", "0 + AVISIT", "FA0(1)"))),
     function(theta) outer(theta[1:4], theta[1:4]) + theta[5] * diag(4),
     c(setNames(rep(sqrt(spread / 2), 4), sprintf("FA(%d,1)", 1:4)), Residual = spread / 2),
     list(satt = "satterthwaite"))
