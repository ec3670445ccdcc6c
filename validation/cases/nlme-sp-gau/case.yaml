title: SP(GAU) against gls with corGaus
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
  covariance: SP(GAU)
  coordinates:
  - YEARS
  df: residual
