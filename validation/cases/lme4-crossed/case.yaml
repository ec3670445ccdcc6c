title: Subjects crossed with raters; Satterthwaite df
source:
  software: R 4.2.2, lme4 1.1-31, lmerTest 3.1-3, emmeans 1.8.4-1
  origin: lme4.R
data: ../../data/crossover.csv
model:
  formula: AVAL ~ APERIOD + TRTP + ATPT
  factors:
    APERIOD:
    - Period 1
    - Period 2
    TRTP:
    - High
    - Placebo
    ATPT:
    - Hour 1
    - Hour 2
    - Hour 3
    - Hour 4
  subject: USUBJID
  method: REML
  covariance: VC
  random:
  - terms: '1'
    subject:
    - USUBJID
    covariance: VC
  - terms: '1'
    subject:
    - RATER
    covariance: VC
  df: satterthwaite
shows:
- crossed
