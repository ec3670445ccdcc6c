title: A random intercept and slope with dropout, by ML; Satterthwaite df
source:
  software: R 4.2.2, lme4 1.1-31, lmerTest 3.1-3, emmeans 1.8.4-1
  origin: lme4.R
data: ../../data/parallel.csv
where:
  AVISIT:
  - Week 2
  - Week 4
  - Week 8
  - Week 12
model:
  formula: CHG ~ TRTP * WEEK + BASE
  factors:
    TRTP:
    - High
    - Low
    - Placebo
  subject: USUBJID
  method: ML
  covariance: VC
  random:
  - terms: 1 + WEEK
    subject:
    - USUBJID
    covariance: UN
  df: satterthwaite
