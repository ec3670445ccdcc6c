title: A random intercept, serial correlation and measurement error against lme
source:
  software: R 4.2.2, nlme 3.1-162
  origin: nlme.R
data: ../../data/irregular.csv
model:
  formula: AVAL ~ TRTP * YEARS
  factors:
    TRTP:
    - High
    - Placebo
  subject: USUBJID
  method: REML
  covariance: SP(EXP)
  local: true
  random:
  - terms: '1'
    subject:
    - USUBJID
    covariance: VC
  coordinates:
  - YEARS
  df: residual
