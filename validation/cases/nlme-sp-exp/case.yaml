title: SP(EXP) against gls with corExp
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
  coordinates:
  - YEARS
  df: residual
