title: A random intercept and slope, balanced; Kenward-Roger
source:
  software: R 4.2.2, lme4 1.1-31, pbkrtest 0.5.2, emmeans 1.8.4-1
  origin: lme4.R
data: ../../data/complete.csv
model:
  formula: AVAL ~ TRTP * WEEK
  factors:
    TRTP:
    - High
    - Low
    - Placebo
  subject: USUBJID
  method: REML
  covariance: VC
  random:
  - terms: 1 + WEEK
    subject:
    - USUBJID
    covariance: UN
  df: kenward-roger
