title: A random intercept with dropout; Satterthwaite df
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
  formula: CHG ~ TRTP + AVISIT + BASE
  factors:
    TRTP:
    - High
    - Low
    - Placebo
    AVISIT:
    - Week 2
    - Week 4
    - Week 8
    - Week 12
  subject: USUBJID
  method: REML
  covariance: VC
  random:
  - terms: '1'
    subject:
    - USUBJID
    covariance: VC
  df: satterthwaite
