title: SP(POW) against gls with corCAR1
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
  covariance: SP(POW)
  coordinates:
  - YEARS
  df: residual
